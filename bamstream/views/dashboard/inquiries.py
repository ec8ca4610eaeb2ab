"""Evidence is gathered on one thread, one alarm at a time, so that no page waits for it."""

import logging
import threading
from collections import OrderedDict

from bamstream.errors import BamstreamError
from bamstream.messages import Message
from bamstream.views.dashboard.evidence import Evidence, Sender, gather

_MOST_UNCOLLECTED = 4

log = logging.getLogger(__name__)


class Inquiries:
    """A page asks again and again, until its alarm's turn has come and the work is done."""

    def __init__(self, send: Sender) -> None:
        self._send = send
        self._done: OrderedDict[object, Evidence | str] = OrderedDict()
        self._worker: threading.Thread | None = None

    def collect(self, alarm: Message) -> Evidence | str | None:
        """The evidence, or why there is none. None means not yet."""
        busy = self._worker is not None and self._worker.is_alive()
        if (found := self._done.pop(_key(alarm), None)) or busy:
            return found
        # A daemon, since compiling the estimators must not hold up the program's exit.
        self._worker = threading.Thread(target=self._work, args=[alarm], daemon=True)
        self._worker.start()
        return None

    def _work(self, alarm: Message) -> None:
        found: Evidence | str
        try:
            found = gather(self._send, alarm)
        except BamstreamError as error:
            found = str(error)
        except Exception as error:  # or the page would ask again for ever
            found = "the processor's reply cannot be used"
            log.warning("%s: %r", found, error)
        self._done[_key(alarm)] = found
        if len(self._done) > _MOST_UNCOLLECTED:
            self._done.popitem(last=False)


def _key(alarm: Message) -> str:
    """Numbers begin again in a new data directory."""
    return f"{alarm['number']} {alarm.get('time')}"
