"""Delimited text. It is parsed once, into a scratch file if it is large, so it costs no memory."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import TextIO

import numpy as np

from bamstream.errors import InputError
from bamstream.messages import MIN_PIXELS, Floats
from bamstream.storage import cells
from bamstream.storage.frames.arrays import Array, Mapped, scratch_file, whole
from bamstream.storage.frames.formats.columns import Columns, classify
from bamstream.storage.frames.formats.dialect import Dialect, is_comment, is_data, sniff, split
from bamstream.storage.frames.formats.rows import Rows
from bamstream.storage.frames.scales import is_scale
from bamstream.storage.frames.stored import Request, Stamps, Stored
from bamstream.text import as_text

MAX_LINE_CHARACTERS = 2**24
_SAMPLE_LINES, _FEWEST_SAMPLE_LINES = 1000, 32
_RUN_CHARACTERS = 2**20
# Programs pad a header with NUL, and binary data has it between other bytes.
_PADDING = re.compile(r"\0{2,}|\0(?=\s|$)")


@dataclass(frozen=True)
class _Precedent:
    """How the first file of a series was written. That takes longer to find than to parse."""

    dialect: Dialect
    columns: Columns
    head: list[str]
    marks: set[str]
    outline: list[int]
    axis: Floats


def read(request: Request) -> Stored:
    """The pixel columns as an array of rows, with the time column beside it."""
    with request.local.open("rb") as file, as_text(file, request.layout.encoding) as text:
        runs = _runs(request, text)
        lines = next(runs, [])
        while len(lines) < _FEWEST_SAMPLE_LINES and (run := next(runs, None)):
            lines += run
        following = next(runs, None)
        if following is None and (stored := _as_before(request, lines)):
            return stored
        dialect = sniff(request, [_PADDING.sub("", line) for line in lines[:_SAMPLE_LINES]])
        rows = Rows(request, dialect, classify(request, dialect))
        rest = [] if following is None else chain([following], runs)
        stored = _parse(rows, chain([lines[dialect.start :]], rest), in_memory=following is None)
    if following is None and __name__ not in request.learnt:
        head, marks = lines[: dialect.start], _marks(lines[dialect.start :])
        request.learnt[__name__] = _Precedent(
            dialect, rows.columns, head, marks, _outline(stored.array), _axis(rows)
        )
    return stored


def _runs(request: Request, text: TextIO) -> Iterator[list[str]]:
    """The lines, a megabyte at a time."""
    while run := text.read(_RUN_CHARACTERS):
        if len(end := text.readline(MAX_LINE_CHARACTERS)) >= MAX_LINE_CHARACTERS:
            raise request.refusal(f"it is not text, or a line is over {MAX_LINE_CHARACTERS} long")
        yield (run + end).replace("\ufeff", "").removesuffix("\n").split("\n")


def _as_before(request: Request, lines: list[str]) -> Stored | None:
    """A file that is written like the first of its series, and gives an array like its own."""
    if not (first := request.learnt.get(__name__)):
        return None
    start = 0
    for line in lines:
        row = [] if line in first.head or is_comment(line) else split(line, first.dialect.separator)
        if row and is_data(row, first.dialect.width):
            break
        start += 1
    if not _marks(lines[start:]) <= first.marks:
        return None
    rows = Rows(request, replace(first.dialect, start=start), first.columns)
    with suppress(InputError):
        stored = _parse(rows, [lines[start:]], in_memory=True)
        if _outline(stored.array) == first.outline:
            if not np.array_equal(_axis(rows), first.axis):
                request.note("its axis is not the first file's; pixels are matched by their place")
            return stored
    return None


def _outline(array: Array) -> list[int]:
    """The shape, and which of a spectrum's columns only rise or fall, as a swapped axis would."""
    is_spectrum = len(array.shape) == 2 and array.shape[1] < MIN_PIXELS
    return [*array.shape, *(map(is_scale, whole(array).T) if is_spectrum else ())]


def _marks(lines: list[str]) -> set[str]:
    """Which of the possible decimal marks occur."""
    text = "".join(lines)
    return {mark for mark in ".," if mark in text}


def _axis(rows: Rows) -> Floats:
    """The wavelengths or positions beside a spectrum, if it has any."""
    if len(rows.columns.pixels) >= MIN_PIXELS or not rows.times:
        return np.empty(0)
    values = _stamps("", rows.times, rows.dialect).values
    return values if isinstance(values, np.ndarray) else np.empty(0)


def _parse(rows: Rows, runs: Iterable[list[str]], in_memory: bool) -> Stored:
    dialect, columns = rows.dialect, rows.columns

    def tables() -> Iterator[Floats]:
        number = dialect.start + 1
        for run in runs:
            yield from rows.parse(run, number)
            number += len(run)

    array: Array
    if in_memory:
        table = np.concatenate(list(tables()))
        array = table.reshape(_shape(rows, len(table)))
    else:
        scratch, count = scratch_file(rows.request.resources), 0
        for table in tables():
            scratch.write(table.tobytes())
            count += len(table)
        scratch.flush()
        array = Mapped(scratch, 0, _shape(rows, count), np.dtype(float))

    def stamps(axis: int) -> Stamps | None:
        if axis:
            return _header_stamps(dialect, columns)
        if not columns.time:
            return None
        found = _stamps(dialect.header[columns.time[0]], rows.times, dialect)
        return replace(found, values=found.values[:: 2 if len(set(rows.channels)) > 1 else 1])

    return Stored(array, stamps)


def _shape(rows: Rows, count: int) -> tuple[int, ...]:
    width, channels = len(rows.columns.pixels), rows.channels
    if len(set(channels)) <= 1:
        return (count, 2, width // 2) if rows.columns.side_by_side else (count, width)
    if channels != sorted(channels[:2]) * (count // 2):
        raise rows.request.refusal(
            "its channel column must alternate between two channels, in order"
        )
    return count // 2, 2, width


def _stamps(label: str, parts: list[Floats | list[str]], dialect: Dialect) -> Stamps:
    """Times from runs of rows, of which the plain ones are numbers already."""
    texts = [text for part in parts if isinstance(part, list) for text in part]
    for decimal in (dialect.decimal, cells.proven_decimal_mark(texts) or "."):
        with suppress(ValueError):
            numbers = [cells.to_numbers(p, decimal) if isinstance(p, list) else p for p in parts]
            return Stamps(label, np.concatenate(numbers))
    return Stamps(label, [str(cell) for part in parts for cell in part])


def _header_stamps(dialect: Dialect, columns: Columns) -> Stamps | None:
    """Where each column is a frame, the header may hold their times."""
    names = [dialect.header[place] for place in columns.pixels]
    if all(map(cells.is_time, names)) or (columns.time and all(map(cells.is_number, names))):
        return _stamps(dialect.header[0], [names], dialect) if all(names) else None
    return None
