"""Recordings: one MCAP file, or a directory of them, read as frames, results or alarms."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.errors import InputError
from bamstream.messages import ALARM_COLUMNS, RESULT_COLUMNS, Alarm, Columns, FrameBlock, Message
from bamstream.storage.recordings.file import RecordingFile, StoredMessage
from bamstream.wire.envelope import Envelope, stack_frames
from bamstream.wire.results import decode_alike

_BLOCK_BYTES = 4 * 2**20
_ROWS, _FEW_ROWS = 4096, 256

log = logging.getLogger(__name__)


def is_recording(path: Path) -> bool:
    """Whether a path is an MCAP file, a directory of them or a processor's data directory."""
    if path.is_dir():
        return any(path.glob("*.mcap")) or (path / "checkpoints").is_dir()
    return path.suffix.lower() == ".mcap"


class Recording:
    """Reads what is there, finished or not. What had to be skipped is logged and in `damage`.

    `start` and `end` are Unix times, both included.
    """

    def __init__(self, path: Path, start: float | None = None, end: float | None = None) -> None:
        paths = sorted(path.glob("*.mcap"), key=_natural_order) if path.is_dir() else [path]
        if not path.exists():
            raise InputError(f"{path} does not exist")
        if not paths:
            raise InputError(f"{path} holds no recording (*.mcap)")
        self.path = path
        self.files = [RecordingFile(each, self._note_damage) for each in paths]
        self.damage: list[str] = []
        self._malformed = 0
        self._start = -math.inf if start is None else start
        self._end = math.inf if end is None else end

    def messages(self, topics: Sequence[str] = ("",)) -> Iterator[Envelope]:
        """The messages whose topic starts with any of `topics`, in the order they were stored."""
        for file in self._each_file():
            yield from self._opened(file.records(tuple(topics)))

    def frames(self) -> Iterator[FrameBlock]:
        """The frames, a few megabytes at a time."""
        batch, size = [], 0
        for envelope in self.messages(["frame"]):
            if envelope.topic == "frame":
                batch.append(envelope)
                if (size := size + len(envelope.body)) >= _BLOCK_BYTES:
                    yield from stack_frames(batch)
                    batch, size = [], 0
        yield from stack_frames(batch)

    def results(self, names: Sequence[str] | None = None) -> Iterator[Columns]:
        """The stored results, some thousands of rows at a time; by default every column."""
        for file in self._each_file():
            records = (record for record in file.records(("bav",)) if record.topic == "bav")
            while batch := list(islice(records, _ROWS)):
                try:
                    columns = self._tabulated(batch, names or RESULT_COLUMNS)
                except (TypeError, ValueError, OverflowError):
                    raise InputError(
                        f"{self.path} has `bav` messages that are not results"
                    ) from None
                yield columns

    def alarms(self) -> list[Alarm]:
        """Every stored change of an alarm's state."""
        return [alarm_from(envelope.message) for envelope in self.messages(["alarm."])]

    def _each_file(self) -> Iterator[RecordingFile]:
        for file in self.files:
            self._malformed = 0
            yield file
            if self._malformed:
                self._note_damage(f"{file.path}: skipped {self._malformed} malformed messages")

    def _opened(self, records: Iterable[StoredMessage]) -> Iterator[Envelope]:
        for record in records:
            if (envelope := record.open()) is None:
                self._malformed += 1
            elif self._start <= envelope.time <= self._end:
                yield envelope

    def _tabulated(self, batch: list[StoredMessage], names: Sequence[str]) -> Columns:
        """Results that are not all alike are halved until they are, or are few."""
        first = batch[0].open()
        numbers = first and decode_alike(first.message, [record.body for record in batch])
        if first and numbers and np.isfinite(time := numbers.get("time", math.nan)).all():
            rows = np.flatnonzero((self._start <= time) & (time <= self._end))
            return {
                name: numbers[name][rows].astype(cell.dtype)
                if name in numbers
                else cell.repeat(len(rows))
                for name, cell in _result_columns([first.message], names).items()
            }
        if len(batch) <= _FEW_ROWS:
            return _result_columns([each.message for each in self._opened(batch)], names)
        halves = batch[: len(batch) // 2], batch[len(batch) // 2 :]
        one, other = (self._tabulated(half, names) for half in halves)
        return {name: np.concatenate([one[name], other[name]]) for name in names}

    def _note_damage(self, text: str) -> None:
        if text not in self.damage:
            self.damage.append(text)
            log.warning("%s", text)


def _result_columns(rows: Sequence[Message], names: Sequence[str]) -> Columns:
    return {name: _column(name, _cells(rows, name)) for name in names}


def alarm_from(message: Message) -> Alarm:
    """An `alarm.*` message as an `Alarm`."""
    known: Message = {name: message.get(name) for name in ALARM_COLUMNS}
    known["replayed"] = bool(known["replayed"])
    return Alarm(**known)


def _cells(rows: Sequence[Message], name: str) -> list[Any]:
    try:
        return list(map(itemgetter(name), rows))
    except KeyError:
        return [row.get(name) for row in rows]


def _column(name: str, cells: Iterable[Any]) -> NDArray[Any]:
    if name in ("stream", "status"):
        return np.array([cell or "" for cell in cells], str)
    return np.array(cells, {"seq": np.int64, "replayed": np.bool_}.get(name, np.float64))


def _natural_order(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]
