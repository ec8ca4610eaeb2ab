"""Rows as lines of CSV or JSON, one at a time or a block at a time, with the same spelling.

Floats take the shortest text that reads back to the same bits. pydantic's encoder writes it
several times faster than `repr`.
"""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from bamstream.messages import Columns, Message
from bamstream.storage.tables.schema import Kind

_FORMULA = re.compile(r"[\s']*[=+\-@]")
_NEEDS_QUOTES = re.compile(r'[",;\t\n]|^\s|\s$')
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def csv_line(cells: Iterable[object]) -> str:
    """One CSV row or header, with its line end. None and NaN are empty cells."""
    return ",".join(map(_csv_cell, cells)) + "\n"


def json_line(row: Message) -> str:
    """One row of JSON Lines, with its line end. NaN, infinity and binary data are null."""
    return _json(row) + "\n"


def csv_block(columns: Columns, kinds: Mapping[str, Kind]) -> bytes:
    """`csv_line` of every row."""
    cells = []
    for kind, names in groupby(kinds, kinds.__getitem__):
        if kind == "real":
            cells.append(_csv_reals([columns[name] for name in names]))
        else:
            cells += [_cells(columns[name], kind, _csv_cell) for name in names]
    return b"\n".join([*map(b",".join, zip(*cells, strict=True)), b""])


def json_block(columns: Columns, kinds: Mapping[str, Kind]) -> bytes:
    """`json_line` of every row."""
    cells = [_cells(columns[name], kind, _json) for name, kind in kinds.items()]
    line = ("{" + ",".join(f'"{name}":%b' for name in kinds) + "}\n").encode()
    return b"".join(map(line.__mod__, zip(*cells, strict=True)))


def unguarded(cell: str) -> str:
    """A text cell without the apostrophe that kept a spreadsheet from running it."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _cells(column: NDArray[Any], kind: Kind, spell: Callable[[object], str]) -> list[bytes]:
    if not len(column):
        return []
    if kind == "text":
        texts = column.tolist()
        spelled = {text: spell(text or None).encode() for text in set(texts)}
        return [spelled[text] for text in texts]
    odd = np.flatnonzero(~np.isfinite(column))
    if len(odd) == len(column) and np.isnan(column).all():
        return [spell(None).encode()] * len(column)
    plain = np.nan_to_num(column, posinf=0, neginf=0) if len(odd) else column
    text = to_json((plain.astype(np.int64) if kind == "count" else plain).tolist())
    cells = text[1:-1].split(b",")
    for row in odd.tolist():
        cells[row] = spell(float(column[row])).encode()
    return cells


def _csv_reals(columns: list[NDArray[Any]]) -> list[bytes]:
    """Each row's part of adjacent columns. One call for them all spares a string for each cell."""
    table = np.column_stack(columns)
    text = to_json(table.tolist(), inf_nan_mode="constants")
    if np.isnan(table).any():
        text = text.translate(None, b"Na")  # No other number has these letters.
    if np.isinf(table).any():
        text = text.replace(b"Infinity", b"inf")
    return text[2:-2].split(b"],[") if len(table) else []


def _csv_cell(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float) and math.isinf(value):
        return repr(value)
    if isinstance(value, int | float):
        return _json(value)
    text = value if isinstance(value, str) else _json(value)
    text = _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _json(value: object) -> str:
    match value:
        case float() if not math.isfinite(value):
            return "null"
        case int() | float():
            return to_json(value).decode()
        case dict():
            pairs = (f"{json.dumps(str(key))}:{_json(item)}" for key, item in value.items())
            return "{" + ",".join(pairs) + "}"
        case list() | tuple():
            return "[" + ",".join(map(_json, value)) + "]"
        case np.ndarray() | np.generic():
            return _json(value.tolist())
    return json.dumps(value, default=lambda _: None)
