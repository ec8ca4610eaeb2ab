"""Delimited text. It is parsed once, into a scratch file, so its size costs no memory."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO

import numpy as np

from bamstream.messages import Floats
from bamstream.storage import cells
from bamstream.storage.frames.arrays import Mapped, scratch_file
from bamstream.storage.frames.formats.columns import Columns, classify
from bamstream.storage.frames.formats.dialect import Dialect, filled, is_comment, sniff, split
from bamstream.storage.frames.stored import Request, Stamps, Stored
from bamstream.text import as_text

MAX_LINE_CHARACTERS = 2**24
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 1000, 2**20


def read(request: Request) -> Stored:
    """The pixel columns as an array of rows, with the time column beside it."""
    with request.local.open("rb") as file, as_text(file, request.layout.encoding) as text:
        lines = _lines(request, iter(lambda: text.readline(MAX_LINE_CHARACTERS), ""))
        sample = _sample(lines)
        dialect = sniff(request, sample)
        columns = classify(request, dialect)
        numbered = islice(enumerate(chain(sample, lines), 1), dialect.start, None)
        scratch = scratch_file(request.resources)
        count, times = _parse(request, dialect, columns, numbered, scratch)
    shape: tuple[int, ...] = (count, len(columns.pixels))
    if columns.channel is not None:
        shape, times = (count // 2, 2, shape[1]), times[::2]
    elif columns.side_by_side:
        shape = (count, 2, shape[1] // 2)

    def stamps(axis: int) -> Stamps | None:
        if axis:
            return _header_stamps(dialect, columns)
        return _stamps(dialect.header[columns.time[0]], times, dialect) if columns.time else None

    return Stored(Mapped(scratch, 0, shape, np.dtype(float)), stamps)


def _lines(request: Request, lines: Iterable[str]) -> Iterator[str]:
    for line in lines:
        if len(line) >= MAX_LINE_CHARACTERS:
            raise request.refusal(f"it is not text, or a line is over {MAX_LINE_CHARACTERS} long")
        yield line.replace("\ufeff", "")


def _sample(lines: Iterator[str]) -> list[str]:
    sample, size = [], 0
    for line in islice(lines, _SAMPLE_LINES):
        sample.append(line)
        size += len(line)
        if size > _SAMPLE_CHARACTERS and len(sample) > 32:
            break
    return sample


def _parse(
    request: Request,
    dialect: Dialect,
    columns: Columns,
    lines: Iterable[tuple[int, str]],
    scratch: IO[bytes],
) -> tuple[int, list[str]]:
    """Write the pixels of every row to `scratch`. Returns the count of rows and their times."""
    count, times, channels = 0, [], []
    for number, line in lines:
        row = [] if is_comment(line) else split(line, dialect.separator)
        if _is_aside(row, dialect):
            continue
        if not dialect.width <= len(row) or filled(row) > dialect.width:
            found = min(len(row), max(filled(row), dialect.width))
            raise request.refusal(
                f"line {number} has {found} cells, and other rows {dialect.width}"
            )
        scratch.write(_pixels(request, dialect, columns, number, row).data)
        if columns.time:
            times.append(" ".join(row[place].strip() for place in columns.time))
        if columns.channel is not None:
            channels.append(row[columns.channel].strip())
        count += 1
    scratch.flush()
    if len(set(channels)) == 1:
        columns.channel = None
    elif channels != sorted(channels[:2]) * (len(channels) // 2):
        raise request.refusal("its channel column must alternate between two channels, in order")
    return count, times


def _is_aside(row: list[str], dialect: Dialect) -> bool:
    """Whether a row is blank, a closing remark, a total or a repeat of the header."""
    length = filled(row)
    if length == dialect.width and cells.is_number(row[length - 1]) and cells.is_number(row[0]):
        return False
    if not length or cells.is_summary(row) or (length > 1 and _repeats_header(row, dialect)):
        return True
    is_value = cells.is_number(row[0]) or cells.is_time(row[0])
    return not is_value and (
        2 * length <= dialect.width or not any(map(cells.is_number, row[:length]))
    )


def _repeats_header(row: list[str], dialect: Dialect) -> bool:
    return all(cell.strip() == name for cell, name in zip(row, dialect.header, strict=False))


def _pixels(
    request: Request, dialect: Dialect, columns: Columns, number: int, row: list[str]
) -> Floats:
    try:
        return cells.to_numbers([row[place] for place in columns.pixels], dialect.decimal)
    except ValueError:
        place = next(p for p in columns.pixels if not cells.is_number(row[p], dialect.decimal))
        hint = "; see --decimal" if cells.is_number(row[place]) else ""
        raise request.refusal(
            f"line {number}, column {place + 1}: {row[place][:40]!r} is not a number{hint}"
        ) from None


def _stamps(label: str, texts: list[str], dialect: Dialect) -> Stamps:
    for decimal in (dialect.decimal, cells.proven_decimal_mark(texts) or "."):
        try:
            return Stamps(label, cells.to_numbers(texts, decimal))
        except ValueError:
            continue
    return Stamps(label, texts)


def _header_stamps(dialect: Dialect, columns: Columns) -> Stamps | None:
    """Where each column is a frame, the header may hold their times."""
    names = [dialect.header[place] for place in columns.pixels]
    if all(map(cells.is_time, names)) or (columns.time and all(map(cells.is_number, names))):
        return _stamps(dialect.header[0], names, dialect) if all(names) else None
    return None
