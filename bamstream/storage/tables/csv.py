"""Tables as CSV: a header and rows. Reading allows for a trip through a spreadsheet."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np

from bamstream.errors import InputError
from bamstream.messages import Columns, Floats
from bamstream.storage import cells as spelling
from bamstream.storage.frames.times import named_unit, names_time, unit_seconds
from bamstream.storage.tables.lines import csv_block, csv_line, unguarded
from bamstream.storage.tables.schema import Plan, Schema, Write
from bamstream.text import as_text

FORM = "CSV"

_MAX_TITLE_LINES = 1000
_CHUNK_LINES = 2048
_TIME_UNITS = ("ns", "us", "ms", "s", "min", "h")  # Days may count from any of several dates.
_TRUE = {"true", "1", "yes", "y", "wahr", "vrai", "vero", "verdadero", "verdadeiro", "waar", "sant"}


@contextmanager
def writer(file: BinaryIO, plan: Plan) -> Iterator[Write]:
    """Write the header, then each block as it comes. CSV has no room for a description."""
    file.write(csv_line(plan.schema.kinds).encode())
    yield lambda columns: file.write(csv_block(columns, plan.schema.kinds))


def read(path: Path, schema: Schema, names: Sequence[str]) -> Iterator[Columns]:
    """The file's rows in chunks."""
    with path.open("rb") as file, as_text(file) as text:
        header, unit_s, separator, passed = _find_header(path, text, schema)
        present = schema.present(path, names, header)
        decimal = None
        while lines := _next_lines(text):
            numbers, cells = _split(path, schema, header, separator, lines, passed)
            passed += len(lines)
            if not numbers:
                continue
            decimal = decimal or spelling.proven_decimal_mark(cells)
            columns = {}
            for name in present:
                column = cells[header.index(name) :: len(header)]
                mark = spelling.proven_decimal_mark(column[:20]) or decimal or "."
                try:
                    columns[name] = _convert(schema, name, column, mark)
                except ValueError:
                    raise _blame(path, schema, name, column, numbers, mark) from None
            if unit_s != 1 and _is_number(cells[header.index("time")], decimal or "."):
                columns["time"] *= unit_s
            yield columns


def _name(cell: str) -> str:
    return "_".join(cell.strip(" \t\xa0\ufeff#\"'").lower().split())


def _find_header(path: Path, text: TextIO, schema: Schema) -> tuple[list[str], float, str, int]:
    """The column names, the unit of time in seconds, the separator and the header's line number."""
    for number, line in enumerate(islice(text, _MAX_TITLE_LINES), 1):
        for separator in ",;\t|":
            header = [_name(cell) for cell in next(csv.reader([line], delimiter=separator))]
            unit_s = 1.0 if "time" in header else _rename_time(header)
            if set(schema.required) <= set(header) and len(schema.kinds.keys() & header) > 1:
                return header, unit_s, separator, number
    raise InputError(
        f"{path} is not a table of {schema.name}: no line names {', '.join(schema.required)}"
        " and another of its columns"
    )


def _rename_time(header: list[str]) -> float:
    """Take the only column with a name such as `time_ms` for the time. Returns its unit."""
    timed = [name for name in header if names_time(name) and named_unit(name) in _TIME_UNITS]
    if len(timed) != 1:
        return 1.0
    header[header.index(timed[0])] = "time"
    return unit_seconds(timed[0])


def _is_number(cell: str, decimal: str) -> bool:
    try:
        spelling.to_numbers([cell], decimal)
    except ValueError:
        return False
    return True


def _next_lines(text: TextIO) -> list[str]:
    """A chunk of lines that does not end inside a quoted cell."""
    lines = list(islice(text, _CHUNK_LINES))
    quotes = "".join(lines).count('"')
    while quotes % 2 and len(lines) < 2 * _CHUNK_LINES and (line := text.readline()):
        lines.append(line)
        quotes += line.count('"')
    return lines


def _split(
    path: Path, schema: Schema, header: list[str], separator: str, lines: list[str], passed: int
) -> tuple[Sequence[int], list[str]]:
    """The line numbers of the rows of data, and all their cells in one list."""
    text, width = "".join(lines), len(header)
    if '"' not in text and "#" not in text and "topic" not in header:
        cells = text.removesuffix("\n").replace("\n", separator).split(separator)
        regular = {line.count(separator) for line in lines} == {width - 1}
        if regular and all(time[:1].isdigit() for time in cells[header.index("time") :: width]):
            return range(passed + 1, passed + len(lines) + 1), cells
    numbers, cells = [], []
    last_known = max(place for place, name in enumerate(header) if name in schema.kinds)
    reader = csv.reader(lines, delimiter=separator)
    for row in reader:
        number = passed + reader.line_num
        if not _is_data(schema, dict(zip(header, row, strict=False)), row):
            continue
        if len(row) <= last_known or any(cell.strip() for cell in row[width:]):
            raise InputError(f"{path}, line {number}: {len(row)} cells under {width} column names")
        numbers.append(number)
        cells += row[:width] + [""] * (width - len(row))
    return numbers, cells


def _is_data(schema: Schema, named: dict[str, str], row: list[str]) -> bool:
    """Whether a row is more than a blank, a note, units, a total or the header again."""
    time = named.get("time", "").strip()
    if not named.get("topic", schema.topic).startswith(schema.topic):
        return False
    if time[:1].isdigit():
        return True
    has_numbers = sum(any(map(str.isdigit, cell)) for cell in row) > 1
    is_note = not has_numbers or row[0].startswith("#") or spelling.is_summary(row)
    return not is_note and _name(time) != "time"


def _convert(schema: Schema, name: str, cells: list[str], decimal: str) -> Any:
    kind = schema.kinds[name]
    if kind in ("text", "flag"):
        meanings = {cell: _meaning(name, cell) for cell in set(cells)}
        return [meanings[cell] for cell in cells]
    if name == "time":
        return _times(cells, decimal)
    numbers = spelling.to_numbers(cells, decimal)
    if kind != "integer":
        return numbers
    if not (np.abs(numbers) <= 2.0**63).all() or (numbers % 1).any():
        raise ValueError
    return [int(cell) for cell in cells] if np.abs(numbers).max() >= 2**53 else numbers


def _meaning(name: str, cell: str) -> str | bool:
    if name == "replayed":
        return cell.strip().lower() in _TRUE
    if name in ("status", "name", "state", "cause"):
        return unguarded(cell.strip()).lower()
    return unguarded(cell.strip())


def _times(cells: list[str], decimal: str) -> Floats:
    try:
        times = spelling.to_numbers(cells, decimal)
    except ValueError:
        order = spelling.proven_date_order(cells)
        times = np.array([spelling.to_time(cell, order) for cell in cells])
    if np.isnan(times).any():
        raise ValueError
    return times


def _blame(
    path: Path, schema: Schema, name: str, cells: list[str], lines: Sequence[int], decimal: str
) -> InputError:
    for line, cell in zip(lines, cells, strict=True):
        try:
            _convert(schema, name, [cell], decimal)
        except spelling.AmbiguousDateError as error:
            advice = "save times as Unix seconds or ISO 8601"
            return InputError(f"{path}, line {line}: in {cell!r} {error}; {advice}")
        except ValueError:
            return InputError(f"{path}, line {line}: {cell[:40]!r} is not a value of {name}")
    return InputError(f"{path}: the column {name} is spelled in more than one way")
