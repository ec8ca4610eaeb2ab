"""Results and alarms as tables, in the format that a file's extension names.

Each format is a module with a `writer` and a `read`. Both work a block of rows at a time.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from bamstream.errors import InputError
from bamstream.messages import ALARM_COLUMNS, RESULT_COLUMNS, Alarm, Columns
from bamstream.settings.declare import Group
from bamstream.storage.atomic import atomic_write, check_writable
from bamstream.storage.faults import reading
from bamstream.storage.tables import csv, fits, jsonl, npz, parquet
from bamstream.storage.tables.lines import csv_line, json_line
from bamstream.storage.tables.schema import ALARMS, RESULTS, Plan, Schema, Write

__all__ = [
    "AlarmsWriter",
    "ResultsWriter",
    "check_output",
    "csv_line",
    "json_line",
    "open_alarms",
    "open_results",
    "read_alarms",
    "read_results",
]

_WRITTEN = {".csv": csv, ".jsonl": jsonl, ".npz": npz, ".parquet": parquet, ".fits": fits}
_READ = _WRITTEN | {".tsv": csv, ".txt": csv, ".ndjson": jsonl, ".fit": fits}

StoredSettings = Group | Mapping[str, object] | None


@dataclass(frozen=True)
class ResultsWriter:
    """An open table of results."""

    _write: Write

    def write(self, columns: Columns) -> None:
        """Add rows. A column that is left out is filled with missing values."""
        if len(columns["seq"]):
            self._write(RESULTS.completed(columns, RESULT_COLUMNS))


@dataclass(frozen=True)
class AlarmsWriter:
    """An open table of alarms."""

    _write: Write

    def write(self, alarms: Iterable[Alarm]) -> None:
        """Add rows."""
        if rows := [alarm.row() for alarm in alarms]:
            self._write(ALARMS.from_rows(rows, ALARM_COLUMNS))


def check_output(path: Path) -> None:
    """Refuse a table that could not be written, before any work is spent on it."""
    _format(path, _WRITTEN)
    check_writable(path)


@contextmanager
def open_results(
    path: Path, settings: StoredSettings = None, rows: int | None = None
) -> Iterator[ResultsWriter]:
    """Write results. The file appears only if the block ends without an exception.

    `rows`, if given, is exactly how many there will be. It makes an .npz file quicker to write.
    """
    with _open(path, RESULTS, settings, rows) as write:
        yield ResultsWriter(write)


@contextmanager
def open_alarms(path: Path, settings: StoredSettings = None) -> Iterator[AlarmsWriter]:
    """Write alarms. The file appears only if the block ends without an exception."""
    with _open(path, ALARMS, settings, None) as write:
        yield AlarmsWriter(write)


def read_results(path: Path, names: Sequence[str] | None = None) -> Iterator[Columns]:
    """All columns, or those named, in chunks.

    Only `time` must be in the file. Without `seq` the rows are numbered, and any other column
    that is not there holds missing values.
    """
    return _read(Path(path), RESULTS, RESULT_COLUMNS if names is None else names)


def read_alarms(path: Path) -> list[Alarm]:
    """Every alarm of a table."""
    return [
        Alarm(**{name: _field(name, cell) for name, cell in zip(chunk, row, strict=True)})
        for chunk in _read(Path(path), ALARMS, ALARM_COLUMNS)
        for row in zip(*(column.tolist() for column in chunk.values()), strict=True)
    ]


@contextmanager
def _open(
    path: Path, schema: Schema, settings: StoredSettings, rows: int | None
) -> Iterator[Write]:
    module = _format(Path(path), _WRITTEN)
    plan = Plan(schema, asdict(settings) if isinstance(settings, Group) else settings or {}, rows)
    with atomic_write(Path(path), durable=False) as file, module.writer(file, plan) as write:
        yield write


def _read(path: Path, schema: Schema, names: Sequence[str]) -> Iterator[Columns]:
    module = _format(path, _READ)
    with reading(path, module.FORM):
        passed = 0
        for chunk in module.read(path, schema, names):
            rows = np.arange(passed, passed := passed + len(chunk["time"]))
            yield schema.completed({"seq": rows} | chunk if schema is RESULTS else chunk, names)


def _format(path: Path, known: Mapping[str, ModuleType]) -> ModuleType:
    if path.suffix.lower() not in known:
        raise InputError(f"{path}: the name of a table must end in one of {', '.join(_WRITTEN)}")
    return known[path.suffix.lower()]


def _field(name: str, cell: Any) -> Any:
    if name != "message" and (cell != cell or cell == ""):
        return None
    return int(cell) if ALARMS.kinds[name] == "count" else cell
