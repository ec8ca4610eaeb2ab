"""What the notifier remembers of one destination through its own restarts."""

import json
import logging
from pathlib import Path
from typing import Any

from bamstream.errors import ResourceError
from bamstream.programs.notify.outbox import Outbox
from bamstream.settings.notify import NotifySettings
from bamstream.storage.atomic import atomic_write
from bamstream.storage.locks import FolderLock
from bamstream.wire.envelope import Mark

FORMAT_VERSION = 1

log = logging.getLogger(__name__)


class Memory:
    """The outbox and the last alarm message that went into it, which are saved together.

    `begun` is false until the first start has learnt where the processor's alarms stand.
    """

    def __init__(self, folder: Path, settings: NotifySettings) -> None:
        self._lock = FolderLock(folder)
        self._path = folder / "state.json"
        self._saved: dict[str, Any] | None = None
        self._failing = False
        self.begun, self.outbox = False, Outbox(settings)
        self.mark: Mark | None = None
        try:
            saved = json.loads(self._path.read_bytes())
            if saved["format_version"] > FORMAT_VERSION:
                raise ResourceError(f"{self._path} was written by a later release of bamstream")
            mark, outbox = saved["mark"] and Mark(*saved["mark"]), Outbox(settings, saved)
            self.begun, self.mark, self.outbox = saved["begun"], mark, outbox
        except FileNotFoundError:
            pass
        except (ValueError, KeyError, TypeError):
            log.warning("%s is damaged: starting from the alarms that are listed now", self._path)

    def save(self) -> None:
        """Write what has changed. A full disk is when messages matter, so it stops nothing."""
        state = {"format_version": FORMAT_VERSION, "begun": self.begun, "mark": self.mark}
        if (state := state | self.outbox.save()) == self._saved:
            return
        try:
            self._lock.renew()
            with atomic_write(self._path) as file:
                file.write(json.dumps(state).encode())
        except (OSError, ResourceError) as error:
            if not self._failing:
                log.error("cannot save what was sent, so a restart may repeat it: %s", error)
            self._failing = True
        else:
            self._saved, self._failing = state, False

    def close(self) -> None:
        self._lock.close()
