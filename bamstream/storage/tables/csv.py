"""Tables as CSV: a header and rows. Reading allows for a trip through a spreadsheet."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np

from bamstream.errors import InputError
from bamstream.messages import Columns, Floats
from bamstream.storage import cells as spelling
from bamstream.storage.tables.lines import csv_block, csv_line, unguarded
from bamstream.storage.tables.schema import CHUNK_ROWS, Schema
from bamstream.text import as_text

FORM = "CSV"

_MAX_TITLE_LINES = 1000
_TRUE = {"true", "1", "yes", "y", "wahr", "vrai", "vero", "verdadero", "verdadeiro", "waar", "sant"}


@contextmanager
def writer(file: BinaryIO, schema: Schema, about: str) -> Iterator[Callable[[Columns], object]]:
    """Write the header, then each block as it comes. CSV has no room for `about`."""
    file.write(csv_line(schema.kinds).encode())
    yield lambda columns: file.write(csv_block(columns, schema.kinds))


def read(path: Path, schema: Schema, names: Sequence[str]) -> Iterator[Columns]:
    """The file's rows in chunks."""
    with path.open("rb") as file, as_text(file) as text:
        header, separator, skipped = _find_header(text, schema)
        places = {name: header.index(name) for name in schema.present(path, names, header)}
        rows = _rows(path, schema, csv.reader(text, delimiter=separator), header, skipped)
        decimal = None
        while chunk := list(islice(rows, CHUNK_ROWS)):
            lines, table = zip(*chunk, strict=True)
            decimal = decimal or spelling.proven_decimal_mark(chain.from_iterable(table))
            columns = {}
            for name, place in places.items():
                cells = [row[place] for row in table]
                try:
                    columns[name] = _convert(schema, name, cells, decimal or ".")
                except ValueError:
                    raise _blame(path, schema, name, cells, lines, decimal or ".") from None
            yield columns


def _name(cell: str) -> str:
    return "_".join(cell.strip(" \t\xa0\ufeff#\"'").lower().split())


def _find_header(text: TextIO, schema: Schema) -> tuple[list[str], str, int]:
    """The column names, the separator and the header's line number."""
    best: list[str] = []
    for number, line in enumerate(islice(text, _MAX_TITLE_LINES), 1):
        for separator in ",;\t|":
            header = [_name(cell) for cell in next(csv.reader([line], delimiter=separator))]
            if set(schema.required) <= set(header):
                return header, separator, number
            best = max(best, header, key=lambda names: len(schema.kinds.keys() & names))
    return best, ",", 0


def _rows(
    path: Path, schema: Schema, reader: Any, header: list[str], skipped: int
) -> Iterator[tuple[int, list[str]]]:
    """Each row of data with its line number, past blank rows, notes and repeated headers."""
    time = header.index("time")
    width = max(place for place, name in enumerate(header) if name) + 1
    topic = header.index("topic") if "topic" in header else None
    for row in reader:
        line = skipped + reader.line_num
        if len(row) <= time or not row[time][:1].isdigit():
            filled = sum(bool(cell.strip(" \t\x1a\0")) for cell in row)
            repeated = len(row) > time and _name(row[time]) == "time"
            if filled <= 1 or repeated or row[0].startswith("#"):
                continue
        if len(row) > len(header) and any(cell.strip() for cell in row[len(header) :]):
            raise InputError(f"{path}, line {line}: {len(row)} cells under {width} column names")
        row += [""] * (width - len(row))
        if topic is None or row[topic].startswith(schema.topic):
            yield line, row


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
