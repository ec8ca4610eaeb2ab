"""The rows of a text file as numbers: plain ones by NumPy's parser, and the others one by one."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bamstream.messages import Floats
from bamstream.storage import cells
from bamstream.storage.frames.formats.columns import Columns
from bamstream.storage.frames.formats.dialect import Dialect, filled, is_comment, split
from bamstream.storage.frames.stored import Request

# A run of lines that NumPy refuses is halved, down to this many, to find the odd ones.
_FEWEST_LINES = 16


@dataclass
class Rows:
    """Parses lines into pixels, and gathers the `times` and `channels` that stand beside them."""

    request: Request
    dialect: Dialect
    columns: Columns
    times: list[Floats | list[str]] = field(default_factory=list)
    channels: list[str] = field(default_factory=list)

    def parse(self, lines: list[str], first: int) -> Iterator[Floats]:
        """The pixels of a run of lines, of which the first has the number `first`."""
        if (table := self._plain(lines)) is not None:
            if self.columns.time:
                self.times.append(table[:, self.columns.time[0]].copy())
            yield table.take(self.columns.pixels, axis=1)
        elif len(lines) > _FEWEST_LINES and self._has_plain_sample(lines):
            # Most often it is a closing remark that is odd.
            cut = len(lines) - _FEWEST_LINES
            cut = len(lines) // 2 if self._plain(lines[cut:]) is not None else cut
            yield from self.parse(lines[:cut], first)
            yield from self.parse(lines[cut:], first + cut)
        else:
            yield self._one_by_one(lines, first)

    def _has_plain_sample(self, lines: list[str]) -> bool:
        middle = len(lines) // 3
        return self._plain(lines[middle : middle + _FEWEST_LINES // 2]) is not None

    def _plain(self, lines: list[str]) -> Floats | None:
        """The whole table, if it is nothing but plainly spelled numbers."""
        separator = self.dialect.separator
        if self.columns.channel is not None or len(self.columns.time) > 1:
            return None
        text = "\n".join(lines)
        if not text.isascii() or not text.strip():
            return None
        if self.dialect.decimal == ",":
            if "." in text or separator == ",":
                return None
            lines = text.replace(",", ".").split("\n")
        if lines[0].endswith(separator) and not lines[0].isspace():
            lines = [line.rstrip(separator) for line in lines]
        try:
            table = np.loadtxt(
                lines, delimiter=separator.strip(" ") or None, comments=None, ndmin=2
            )
        except (ValueError, TypeError):
            return None
        return table if table.shape[1] == self.dialect.width else None

    def _one_by_one(self, lines: list[str], first: int) -> Floats:
        dialect, columns = self.dialect, self.columns
        pixels, times = [], []
        for number, line in enumerate(lines, first):
            row = [] if is_comment(line) else split(line, dialect.separator)
            if _is_aside(row, dialect):
                continue
            if not dialect.width <= len(row) or filled(row) > dialect.width:
                found = min(len(row), max(filled(row), dialect.width))
                raise self.request.refusal(
                    f"line {number} has {found} cells, and other rows {dialect.width}"
                )
            pixels.append(self._pixels(number, row))
            times.append(" ".join(row[place].strip() for place in columns.time))
            if columns.channel is not None:
                self.channels.append(row[columns.channel].strip())
        if columns.time and times:
            self.times.append(times)
        return np.array(pixels).reshape(-1, len(columns.pixels))

    def _pixels(self, number: int, row: list[str]) -> Floats:
        places, decimal = self.columns.pixels, self.dialect.decimal
        try:
            return cells.to_numbers([row[place] for place in places], decimal)
        except ValueError:
            place = next(place for place in places if not cells.is_number(row[place], decimal))
            hint = "; see --decimal" if cells.is_number(row[place]) else ""
            raise self.request.refusal(
                f"line {number}, column {place + 1}: {row[place][:40]!r} is not a number{hint}"
            ) from None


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
