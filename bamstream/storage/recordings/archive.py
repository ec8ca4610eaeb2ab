"""A directory of numbered recordings that rotate, stop short of a full disk and have one writer."""

import contextlib
import json
import logging
import re
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bamstream.errors import ResourceError
from bamstream.settings.service import Archiving
from bamstream.storage.atomic import sync_folder
from bamstream.storage.locks import FolderLock
from bamstream.storage.recordings.file import RecordingFile
from bamstream.storage.recordings.writer import RecordingWriter
from bamstream.wire.envelope import Envelope, Mark, Packed

_NAME = re.compile(r"archive-(\d+)\.mcap")
_RETRY_S = 2.0
_MAX_COMMITS = 20_000  # a file's index is in memory until the file is finished
_HEADROOM = 1.1

log = logging.getLogger(__name__)


class Position(NamedTuple):
    """A place between two chunks."""

    file: int
    offset: int


class Fault(NamedTuple):
    """Why nothing is being stored."""

    cause: str
    detail: str


def archive_files(folder: Path) -> dict[int, Path]:
    """The archive's files by number, oldest first."""
    named = ((_NAME.fullmatch(path.name), path) for path in folder.iterdir())
    return dict(sorted((int(match[1]), path) for match, path in named if match))


def heads_before(file: RecordingFile) -> dict[str, Mark]:
    """The last message of each series before a file of an archive began."""
    try:
        noted = json.loads(file.metadata().get("after", "{}"))
        return {series: Mark(*mark) for series, mark in noted.items() if mark}
    except (json.JSONDecodeError, TypeError, AttributeError):
        return {}


def free_mb(path: Path) -> float:
    return shutil.disk_usage(path).free / 1e6


class Archive:
    """`heads` gives the last message of each series before now, which each new file notes."""

    def __init__(
        self,
        lock: FolderLock,
        policy: Archiving,
        settings: Mapping[str, Any],
        heads: Callable[[], Mapping[str, Mark | None]],
        first_file: int = 1,
    ) -> None:
        self.fault: Fault | None = None
        self.vanished: Path | None = None
        """An open file that was deleted, moved or cut short. For the owner to reset."""
        self.free_mb = 0.0
        self._lock, folder = lock, lock.folder
        self._folder, self._policy, self._settings, self._heads = folder, policy, settings, heads
        self._number = max(first_file, max(archive_files(folder), default=0) + 1)
        self._writer: RecordingWriter | None = None
        self._opened_at, self._commits, self._retry_at = 0.0, 0, 0.0

    @property
    def position(self) -> Position:
        """Everything stored from now on comes at or after this."""
        return Position(self._number, self._writer.size_bytes if self._writer else 0)

    def space(self) -> str:
        return f"{self.free_mb:.0f} MB are free, and the floor is {self._policy.min_free_mb:.0f} MB"

    def commit(self, frames: Sequence[Packed | Envelope], others: Sequence[Packed]) -> bool:
        """Store frames, and then the others in one chunk, and wait for the disk.

        False if that failed: `fault` says why, and a later commit tries again in a new file.
        """
        self.check()
        if self.fault and (self.fault.cause == "low_space" or time.monotonic() < self._retry_at):
            return False
        try:
            writer = self._writer or self._open()
            writer.write_batch(frames, others)
            writer.sync()
        except (OSError, ResourceError) as error:
            self._fail(error)
            return False
        self._commits += 1
        self.fault = None
        return True

    def check(self) -> None:
        """Look at the folder and its free space, and finish a file that is big or old enough."""
        try:
            if self._writer and not self._writer.is_intact:
                self.vanished = self._writer.path
                self.close()
            self._lock.renew()
            self.free_mb = free_mb(self._folder)
        except (OSError, ResourceError) as error:
            self._fail(error)
            return
        floor_mb = self._policy.min_free_mb
        if self.free_mb < floor_mb:
            self.close()
            self.fault = Fault("low_space", "the disk is nearly full")
        elif self.fault and self.fault.cause == "low_space":
            self.fault = None if self.free_mb >= floor_mb * _HEADROOM else self.fault
        elif self._writer and self._is_full(self._writer):
            self.close()

    def close(self) -> None:
        """Finish the open file. A later commit starts another."""
        if self._writer:
            try:
                self._writer.close()
            except OSError as error:
                log.warning("%s is left without its index: %s", self._writer.path, error.strerror)
            self._writer = None
            self._number += 1

    def _is_full(self, writer: RecordingWriter) -> bool:
        return (
            writer.size_bytes >= self._policy.rotate_mb * 1e6
            or time.monotonic() >= self._opened_at + self._policy.rotate_hours * 3600
            or self._commits >= _MAX_COMMITS
        )

    def _open(self) -> RecordingWriter:
        self._delete_oldest()
        self._opened_at, self._commits = time.monotonic(), 0
        while (path := self._folder / f"archive-{self._number:06d}.mcap").exists():
            self._number += 1
        self._writer = RecordingWriter(path, self._settings, after=self._heads())
        sync_folder(self._folder)
        return self._writer

    def _fail(self, error: Exception) -> None:
        self.fault = Fault("write_failed", f"cannot write in {self._folder}: {error}")
        self._retry_at = time.monotonic() + _RETRY_S
        if self._writer:
            with contextlib.suppress(OSError):
                self._writer.abandon()
                if not self._commits:
                    self._writer.path.unlink()
            self._writer = None
            self._number += 1

    def _delete_oldest(self) -> None:
        """Keep to `keep_mb`, but never delete the newest file: a checkpoint may lean on it."""
        if self._policy.keep_mb is None:
            return
        kept_bytes = 0
        for age, path in enumerate(reversed(archive_files(self._folder).values())):
            kept_bytes += path.stat().st_size
            if age and kept_bytes > self._policy.keep_mb * 1e6:
                path.unlink()
                log.info("deleted %s, to keep to %g MB", path, self._policy.keep_mb)
