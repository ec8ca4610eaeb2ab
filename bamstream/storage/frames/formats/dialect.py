"""How a text file is written, found from its first lines: separator, header and decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

from bamstream.storage import cells
from bamstream.storage.frames.stored import Request

_SEPARATORS = ("\t", ";", "|", ",", " ", ":")
_COMMENT = re.compile(r'[\s"]*(#(?!N/|NV|NUM|VALUE|DIV)|%|//|!)')
_END_COMMENT = re.compile(r"\s(#|%|//)(\s|[a-z]).*")
_JUDGED_ROWS, _JUDGED_CELLS = 9, 40


@dataclass(frozen=True)
class Dialect:
    """`rows` are the first rows of data, of which the first is line number `start`, from 0."""

    separator: str
    decimal: str
    width: int
    start: int
    header: list[str]
    rows: list[list[str]]


def is_comment(line: str) -> bool:
    """Whether the line is a comment."""
    return bool(_COMMENT.match(line))


def split(line: str, separator: str) -> list[str]:
    """A line's cells. A space stands for any run of blanks."""
    line = line.rstrip("\n\x1a\0")
    if "#" in line or "%" in line or "//" in line:
        line = _END_COMMENT.sub("", line)
    if '"' not in line:
        return line.split(separator) if separator != " " else re.findall(r"[^ \t]+", line)
    line = line.strip().replace("\t", " ") if separator == " " else line
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def filled(row: Sequence[str]) -> int:
    """The length of a row without its trailing empty cells."""
    return next((len(row) - n for n, cell in enumerate(reversed(row)) if cell.strip()), 0)


def is_data(row: Sequence[str], width: int) -> bool:
    """Whether a row reaches over half the table and is mostly numbers and times."""
    if 2 * filled(row) <= width or cells.is_summary(row):
        return False
    return _share_of_values(row) > (0.5 if width > 2 else 0.99)


def sniff(request: Request, lines: Sequence[str]) -> Dialect:
    """Work out the dialect from the file's first lines."""
    content = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    if not content or any("\0" in line.rstrip("\0") for line in content):
        raise request.refusal("it is not a table of numbers, nor in any other known format")
    separator = request.layout.delimiter or _separator(request, content)
    table = [[] if is_comment(line) else split(line, separator) for line in lines]
    lengths = Counter(filled(row) for row in table if _share_of_values(row) >= 0.5)
    # Weighted by cells, so that a preamble of "name, value" lines cannot outvote the table.
    width = max(lengths, key=lambda length: length * lengths[length], default=0)
    numbers = [number for number, row in enumerate(table) if is_data(row, width)]
    if not numbers:
        raise request.refusal("it holds no rows of numbers; if it should, give --separator")
    decimal = request.layout.decimal or _decimal(request, separator, [table[n] for n in numbers])
    if len(numbers) > 1 and _numbers_the_columns([table[n] for n in numbers[:3]], decimal):
        numbers.pop(0)
    rows = [table[number] for number in numbers]
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    width = max(width, *(filled(row) for row in rows if len(row) == usual))
    header = _header(lines[: numbers[0]], separator, width)
    return Dialect(separator, decimal, width, _start(table, numbers[0], width), header, rows)


def _start(table: Sequence[Sequence[str]], first: int, width: int) -> int:
    """Step back over first frames that have lost most of their pixels."""
    while first and len(row := table[first - 1]) >= width and 2 < filled(row) <= width / 2:
        if all(map(cells.is_missing, row)) or not all(
            cells.is_number(cell) or cells.is_time(cell) for cell in row
        ):
            break
        first -= 1
    return first


def _share_of_values(row: Sequence[str]) -> float:
    judged = [cell for cell in row[:_JUDGED_CELLS] if not cells.is_missing(cell)]
    return sum(cells.is_number(c) or cells.is_time(c) for c in judged) / max(len(judged), 1)


def _separator(request: Request, lines: Sequence[str]) -> str:
    """The first separator that cuts the longest lines into values."""
    longest = sorted(lines, key=len)[-_JUDGED_ROWS:]
    longest = [line for line in longest if 4 * len(line) > len(longest[-1])]
    if len(lines) > _JUDGED_ROWS and len(sorted(lines, key=len)[len(lines) // 2]) < 80:
        longest = list(lines[len(lines) // 2 :][:_JUDGED_ROWS])
    scores = {}
    for separator in _SEPARATORS:
        rows = [split(line, separator) for line in longest]
        shares = sorted(_share_of_values(row) * (filled(row) > 1) for row in rows)
        scores[separator] = round(shares[len(shares) // 2], 1)
    best = max(scores, key=lambda separator: min(scores[separator], 0.9))
    single = not scores[best] or (best == "," and _is_one_column(request, lines))
    return "\t" if single else best


def _is_one_column(request: Request, lines: Sequence[str]) -> bool:
    """Whether lines such as 12,05 are one number each. No whole number starts with a zero."""
    pairs = [found[1] for line in lines if (found := re.fullmatch(r"\s*-?\d+,(\d+)\s*", line))]
    padded = any(re.match(r"0\d", tail) for tail in pairs)
    proven = (
        request.layout.decimal == "," or padded or any(line.strip().isdigit() for line in lines)
    )
    return 2 * len(pairs) > len(lines) and proven


def _decimal(request: Request, separator: str, rows: Sequence[Sequence[str]]) -> str:
    # The first cells have the least say, since a time may be spelled unlike the pixels.
    if proven := cells.proven_decimal_mark(chain.from_iterable(row[2:] or row for row in rows)):
        return proven
    # What is left is whole numbers, and numbers such as 1,234 that can be read either way.
    numbers = [cell.strip() for row in rows for cell in row[2:] or row]
    doubtful = [cell for cell in numbers if re.fullmatch(r"-?\d+[.,]\d{3}", cell)]
    if not doubtful:
        return cells.proven_decimal_mark(chain.from_iterable(row[:2] for row in rows)) or "."
    mark = doubtful[0][-4]
    native = "," if separator == ";" else "."
    if mark == native and (separator == "," or not any(map(str.isdigit, numbers))):
        return mark
    raise request.refusal(
        f"{doubtful[0]} may have a decimal or a thousands mark: give --decimal . or --decimal ,"
    )


def _numbers_the_columns(rows: Sequence[Sequence[str]], decimal: str) -> bool:
    """Whether the first row, unlike the next, only rises: pixel numbers, positions or times."""

    def rises(row: Sequence[str]) -> bool:
        labels = row[1 : filled(row)]
        if all(map(cells.is_time, labels)):
            return True
        values = [
            cells.to_number(cell, decimal) for cell in labels if cells.is_number(cell, decimal)
        ]
        return len(values) >= 8 and all(a < b for a, b in pairwise(values))

    return filled(rows[0]) > 8 and rises(rows[0]) and not any(map(rises, rows[1:]))


def _header(lines: Sequence[str], separator: str, width: int) -> list[str]:
    """The column names, joined with their units if those are on a second line."""
    header = [""] * width
    for line in [line for line in lines if line.strip()][-2:]:
        # A "#" followed by a separator is the name of a column of frame numbers.
        if is_comment(line) and (separator == " " or line[1:2] != separator):
            line = _COMMENT.sub("", line, count=1)
        if separator == " ":
            line = re.sub(r"\s+(?=[(\[])", "", line)
        row = split(line, separator)
        if len(row) == width - 1 and not cells.is_number(row[-1]) and separator != " ":
            row = ["", *row]  # R leaves out the name of its column of row names.
        is_units = any(header) and len(row) >= width
        if is_units or width - 1 <= filled(row) <= width <= len(row):
            header = [f"{a} {b.strip()}".strip() for a, b in zip(header, row, strict=False)]
    return header
