"""A log's output file while it is written, through rotation by moving or by copy and truncation."""

import contextlib
import logging
import os
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from bamstream.programs.log.file import note_marks, open_log
from bamstream.programs.log.forms import Form, text_of
from bamstream.storage.atomic import is_at
from bamstream.wire.envelope import Envelope

_RECENT_BYTES = 8 * 2**20  # more than is written between the end of a copy and the truncation
_COMPARED_BYTES = 256  # the end of a line, with its number, or of two

log = logging.getLogger(__name__)


class RotatingLog:
    """It looks at the file before and after each write, so it needs no signal.

    Rows that are written between a copy and the truncation are in neither file. So the latest are
    kept, and those that the copy lacks are written again.
    """

    def __init__(self, path: Path, new_form: Callable[[], Form], topics: Sequence[str]) -> None:
        self._path, self._new_form, self._topics = path, new_form, topics
        self._form = new_form()
        self._file, self.progress = open_log(path, self._form, topics)
        self._marks = dict(self.progress.marks)
        self._regular, self._size = path.is_file(), self._size_now()
        self._recent: deque[tuple[int, bytes]] = deque()  # where each write began, and its rows

    def write(self, batch: Sequence[Envelope]) -> None:
        if self._regular and not is_at(self._file.fileno(), self._path):
            self._reopen()
        elif self._regular and self._size_now() < self._size:
            self._begin_again(written=0)
        if batch:
            self._marks.update((each.series, each.mark) for each in batch if each.series)
            written = self._append(text_of(self._form, batch))
            if self._regular and (size := self._size_now()) < self._size:
                self._begin_again(written if size == written else 0)

    def close(self) -> None:
        self._file.close()

    def _size_now(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def _append(self, text: bytes) -> int:
        self._file.write(text)
        self._file.flush()
        self._recent.append((self._size, text))
        self._size += len(text)
        while self._recent[0][0] < self._size - len(text) - _RECENT_BYTES:
            self._recent.popleft()
        return len(text)

    def _reopen(self) -> None:
        log.info("%s was moved or deleted: beginning it anew", self._path)
        self._file.close()
        self._form = self._new_form()
        self._file, _ = open_log(self._path, self._form, self._topics)
        self._begin(self._form.header() if not self._size_now() else b"")

    def _begin_again(self, written: int) -> None:
        """After a truncation. `written` bytes came after it, and so lack their header."""
        log.info("%s was truncated: beginning it anew", self._path)
        start = self._recent[0][0] if self._recent else self._size
        recent = b"".join(text for _, text in self._recent)
        copied = self._copied(start, recent)
        rows = recent[len(recent) - written if copied is None else copied :]
        if self._size_now() > written:  # only part of it was cut off
            self._begin(b"")
            return
        self._file.truncate(0)
        header = self._form.header()
        self._begin(header + rows.removeprefix(header))

    def _begin(self, text: bytes) -> None:
        self._recent.clear()
        self._size = self._size_now()
        self._append(text)
        note_marks(self._path, self._marks)

    def _copied(self, start: int, recent: bytes) -> int | None:
        """How much of the recent rows a copy beside the file holds, if there is one."""
        lengths = []
        for other in self._path.parent.iterdir():
            with contextlib.suppress(OSError):
                length = other.stat().st_size - start if other.is_file() else -1
                if other.name != self._path.name and 0 < length <= len(recent):
                    ending = recent[max(length - _COMPARED_BYTES, 0) : length]
                    with other.open("rb") as file:
                        file.seek(start + length - len(ending))
                        if file.read(len(ending)) == ending:
                            lengths.append(recent.rfind(b"\n", 0, length) + 1)
        return max(lengths, default=None)
