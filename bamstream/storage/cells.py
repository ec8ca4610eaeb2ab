"""Numbers and times as people and spreadsheets spell them in delimited text."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
from pydantic_core import from_json

from bamstream.messages import Floats

DAY_S = 86_400.0

_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "none", "nil"}
_MISSING |= {"#n/a", "#nv", "#n/d", "#num!", "#value!", "#div/0!", "-nan(ind)", "1.#qnan", "\\n"}
_SUMMARIES = {"total", "totals", "sum", "summe", "mean", "average", "mittelwert", "moyenne"}
_SUMMARIES |= {"median", "min", "max", "std", "stdev", "count"}
_PLAIN = {mark: f"0123456789+-eE; {mark}".encode() for mark in ".,"}
_SIMPLE = {mark: re.compile(rf" *-?[0-9]+([{mark}][0-9]+)?([eE][-+]?[0-9]+)?") for mark in ".,"}
_SPACERS = " '\u2019"
_GROUPED = {
    decimal: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other}{_SPACERS}]\d{{2,3}})*[{other}{_SPACERS}]\d{{3}}"
        rf"([{decimal}]\d*)?"
    )
    for decimal, other in (".,", ",.")
}
_GROUP_MARKS = {".": re.compile(f"[,{_SPACERS}]"), ",": re.compile(f"[.{_SPACERS}]")}

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?<![\d:])(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:([-+])(\d\d?):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")


class AmbiguousDateError(ValueError):
    """A date such as 01/02/2024, met without knowing whether day or month comes first."""


def to_number(cell: str, decimal: str = ".") -> float:
    """Read one number; an empty cell or a marker such as #N/A is NaN. Raises `ValueError`."""
    text = cell.strip().strip("\ufeff\u200b\"'").removeprefix('="').replace("−", "-")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    if text.lower() in _MISSING:
        return math.nan
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    if _GROUPED[decimal].fullmatch(text):
        text = _GROUP_MARKS[decimal].sub("", text)
    if "_" in text or (decimal == "," and "." in text):
        raise ValueError(f"{cell!r} is not a number")
    return float(re.sub(r"(?<=\d)[dD](?=[-+]\d)", "e", text).replace(decimal, "."))


def to_numbers(cells: Sequence[str], decimal: str = ".") -> Floats:
    """`to_number` of every cell, and many times quicker when all are plainly spelled."""
    joined = ";".join(cells)
    if not joined.encode("ascii", "replace").translate(None, _PLAIN[decimal]):
        listed = f",{joined.replace(',', '.').replace(';', ',')},"
        if ",," in listed:
            listed = listed.replace(",,", ",NaN,").replace(",,", ",NaN,")
        # pydantic's JSON parser is the quickest exact one at hand, but refuses "+1" and ".5".
        with suppress(ValueError, OverflowError):
            return np.array(from_json(f"[{listed[1:-1]}]"), float).reshape(len(cells))
    if decimal == "." and "_" not in joined:
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in cells])
    return np.array([to_number(cell, decimal) for cell in cells])


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or a dash that stands for nothing."""
    return not cell.strip(" \t\xa0\x1a\0-–—")


def is_summary(row: Sequence[str]) -> bool:
    """Whether a row is a total or a mean that was added under a table."""
    return row[0].strip(" :").lower() in _SUMMARIES


def is_number(cell: str, decimals: str = ".,") -> bool:
    """Whether the cell is a number, or marks a missing one, with any of these decimal marks."""
    for decimal in decimals:
        if _SIMPLE[decimal].fullmatch(cell):
            return True
        try:
            to_number(cell, decimal)
        except ValueError:
            continue
        return True
    return False


def proven_decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark shown by the first cell that has only one reading: 0,5 does, and 1,234 does not."""
    for cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark in ".," if is_number(cell, mark)]
            if len(marks) == 1:
                return marks[0]
    return None


def to_time(cell: str, date_order: str | None = None) -> float:
    """Unix seconds of a date and time, in UTC unless it has an offset; or seconds of a bare clock.

    `date_order` is "dmy" or "mdy". Raises `ValueError`.
    """
    text = cell.strip().lstrip("'")
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        text = text.lower()
    if is_lap(text):
        minutes, seconds = text.split(":")
        return int(minutes) * 60 + to_number(seconds.replace(",", "."))
    if not (clock := _CLOCK.search(text)):
        return _midnight(text, date_order)
    date = text[: clock.start()].rstrip("t_, ").removesuffix(" at")
    return _seconds(clock) + (_midnight(date, date_order) if date else 0.0)


def is_time(cell: str) -> bool:
    """Whether the cell spells a date or a clock time."""
    try:
        to_time(cell)
    except ValueError as error:
        return isinstance(error, AmbiguousDateError)
    return not is_number(cell)


def is_clock(cell: str) -> bool:
    """Whether the cell is a time of day with no date."""
    return is_lap(cell) or bool(_CLOCK.match(cell.strip().lower()))


def is_lap(cell: str) -> bool:
    """Whether the cell is minutes and seconds, as a spreadsheet shows a time with a fraction."""
    return bool(re.fullmatch(r"\d\d?:\d\d[.,]\d+", cell.strip()))


def proven_date_order(cells: Iterable[str]) -> str | None:
    """The order shown by the first date with a day past the twelfth."""
    for cell in cells:
        if found := re.match(r"\s*(\d\d?)[/-](\d\d?)[/-]\d\d", cell):
            first, second = map(int, found.groups())
            if max(first, second) > 12:
                return "dmy" if first > 12 else "mdy"
    return None


def _seconds(clock: re.Match[str]) -> float:
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = clock.groups("")
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    offset = int(sign + (zone_hours or "0")) * 3600 + int(sign + (zone_minutes or "0")) * 60
    return hour * 3600 + int(minutes) * 60 - offset + float(seconds.replace(",", ".") or 0)


def _midnight(date: str, order: str | None) -> float:
    parts = re.findall(r"\d+|[a-z]{3,}", _WEEKDAY.sub("", date))
    if len(parts) != 3 or max(map(len, parts)) > 9:
        raise ValueError(f"{date!r} is not a date")
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif _day_comes_first(parts[0], parts[1], "dmy" if "." in date else order):
        day, month, year = parts
    else:
        month, day, year = parts
    month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    century = 0 if len(year) > 2 else 2000 if int(year) < 69 else 1900
    return datetime(century + int(year), month_number, int(day), tzinfo=UTC).timestamp()


def _day_comes_first(first: str, second: str, order: str | None) -> bool:
    if not (first.isdigit() and second.isdigit()):
        return first.isdigit()
    if order:
        return order == "dmy"
    if max(int(first), int(second)) <= 12 and int(first) != int(second):
        raise AmbiguousDateError("either the day or the month may come first")
    return int(first) > 12
