"""Which columns of a text file are pixels, and which hold times, frame numbers or notes."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from bamstream.messages import MIN_PIXELS, Floats
from bamstream.storage import cells
from bamstream.storage.frames.formats.coordinates import (
    JUDGED_COLUMNS,
    MAX_COORDINATES,
    count_coordinates,
    is_counter,
    is_unix_time,
)
from bamstream.storage.frames.formats.dialect import Dialect
from bamstream.storage.frames.stored import Request
from bamstream.storage.frames.times import names_time, words

_COUNTER_WORDS = {"frame", "frames", "index", "idx", "seq", "row", "n", "no", "nr", "num", "number"}
_COUNTER_WORDS |= {"id", "i", "shot", "sample", "scan", "unnamed"}
_JUDGED_ROWS = 200


@dataclass
class Columns:
    """Places in a row. A date and a clock time may be two `time` columns."""

    pixels: list[int]
    time: list[int] = field(default_factory=list)
    channel: int | None = None
    side_by_side: bool = False


def classify(request: Request, dialect: Dialect) -> Columns:
    """Sort the columns by their names, and those at either edge by their values too."""
    columns = Columns(list(range(dialect.width)))
    spelled = _by_spelling(dialect, columns)
    named = _by_name(request, dialect, columns)
    chosen = _chosen_time(request, dialect)
    if chosen in columns.pixels:
        columns.pixels.remove(chosen)
    has_times = bool(spelled or named) or chosen is not None
    guessed = _by_values(request, dialect, columns, quiet=has_times)
    if chosen is not None and chosen not in spelled:
        columns.time = [chosen]
    else:
        columns.time = _one_time(dialect, spelled, chosen) or named[:1] or guessed[:1]
    if not columns.pixels:
        raise request.refusal("it has no columns of numbers")
    if len(columns.pixels) < MIN_PIXELS <= len(dialect.rows):
        _choose_spectrum(request, dialect, columns)
    names = [dialect.header[place] for place in columns.pixels]
    columns.side_by_side = _counts_twice(names)
    if not columns.side_by_side and (odd := _out_of_step(names)):
        request.note(
            f"its columns are read in the file's order, though {odd[:40]!r} is out of step"
        )
    return columns


def _choose_spectrum(request: Request, dialect: Dialect, columns: Columns) -> None:
    """A spectrometer may save its dark, its reference and their ratio beside the spectrum."""
    layout = request.layout
    if layout.dataset is not None and (place := _find(dialect, layout.dataset)) is not None:
        columns.pixels = [place]
    elif len(columns.pixels) > 2 and not (layout.fringe_axis or layout.axes):
        listed = (
            f"{dialect.header[p][:80] or str(p + 1)!r} [column {p + 1}]" for p in columns.pixels
        )
        raise request.refusal(
            "it has several columns; if each is a frame give --fringe-axis y, or else "
            f"choose with --dataset: {', '.join(listed)}"
        )
    elif layout.dataset is not None and len(columns.pixels) > 1:
        raise request.refusal(f"it has no column {layout.dataset!r} for --dataset")


def _find(dialect: Dialect, wanted: str | int) -> int | None:
    """A column by its number from 1, or by its name with or without its unit."""
    wanted = str(wanted).strip().lower()
    if wanted.isdecimal() and 1 <= int(wanted) <= dialect.width:
        return int(wanted) - 1
    for place, name in enumerate(dialect.header):
        if wanted in (name.lower(), re.split(r"\s*[(\[]", name.lower())[0]):
            return place
    return None


def _counts_twice(names: list[str]) -> bool:
    """Whether the pixel numbers in the names start again half way: a0, a1, b0, b1."""
    numbers = [(re.findall(r"\d+", name) or [""])[-1] for name in names]
    half = len(numbers) // 2
    return numbers[:half] == numbers[half:] and len(set(numbers)) == half >= MIN_PIXELS


def _out_of_step(names: list[str]) -> str | None:
    """The first name that breaks the count of pixels, as p10 does after p1 in a sorted table."""
    found = [re.fullmatch(r"\D*(\d{1,9})\D*", name) for name in names]
    numbers = [int(one[1]) for one in found if one]
    if len(numbers) < max(len(names), MIN_PIXELS):
        return None
    steps = np.diff(numbers)
    odd = np.flatnonzero(steps != np.median(steps))
    return names[odd[0] + 1] if len(odd) and abs(np.median(steps)) == 1 else None


def _column(dialect: Dialect, place: int) -> list[str]:
    return [row[place] for row in dialect.rows if place < len(row) and row[place].strip()]


def _is_at_edge(dialect: Dialect, place: int) -> bool:
    return not MAX_COORDINATES <= place < dialect.width - MAX_COORDINATES


def _by_spelling(dialect: Dialect, columns: Columns) -> list[int]:
    """Take out columns of text, and return those that are dates or clock times."""
    times = []
    for place in list(columns.pixels):
        sample = _column(dialect, place)[:5]
        odd = [cell for cell in sample if not cells.is_number(cell)]
        if 2 * len(odd) > len(sample) and (_is_at_edge(dialect, place) or dialect.header[place]):
            columns.pixels.remove(place)
            named = names_time(dialect.header[place])
            if named or cells.is_time(odd[0]) or odd[0].strip().lower() in ("am", "pm"):
                times.append(place)
    return times


def _one_time(dialect: Dialect, spelled: list[int], chosen: int | None) -> list[int]:
    """The first, or the chosen, time column, with a clock time that follows its date."""
    places = [place for place in spelled if chosen is None or place >= chosen]
    for count, place in enumerate(places[1:], 1):
        cell = _column(dialect, place)[0]
        has_clock = any(":" in _column(dialect, earlier)[0] for earlier in places[:count])
        if cell.strip().lower() not in ("am", "pm") and (has_clock or not cells.is_clock(cell)):
            return places[:count]
    return places


def _by_name(request: Request, dialect: Dialect, columns: Columns) -> list[int]:
    """Take out columns that are named unlike the pixels, and return those named as times."""
    families = {place: _family(dialect.header[place]) for place in columns.pixels}
    sizes = Counter(families.values())
    has_series = any("0" in family and size >= MIN_PIXELS for family, size in sizes.items())
    times = []
    for place, family in families.items():
        name, said = dialect.header[place], words(dialect.header[place])
        if sizes[family] >= MIN_PIXELS / 2 or not (has_series or _is_at_edge(dialect, place)):
            continue
        counts = name in ("", "#") or (said and _COUNTER_WORDS.issuperset(said))
        if names_time(name) or (has_series and is_unix_time(_values(dialect, place))):
            times.append(place)
        elif said in (["channel"], ["chan"], ["ch"]) and has_series:
            columns.channel = place
        elif has_series and not counts:
            request.note(f"left out column {place + 1}, {name[:40]!r}")
        elif not (counts and (name or has_series)):
            continue
        columns.pixels.remove(place)
    return times


def _chosen_time(request: Request, dialect: Dialect) -> int | None:
    if request.layout.time_column is None or request.layout.ignores_times:
        return None
    if (place := _find(dialect, request.layout.time_column)) is not None:
        return place
    raise request.refusal(f"it has no column {request.layout.time_column!r} for --time-column")


def _by_values(request: Request, dialect: Dialect, columns: Columns, quiet: bool) -> list[int]:
    """Take out coordinates at either edge, and return those that are not frame numbers."""
    times = []
    families = [_family(dialect.header[place]) for place in columns.pixels]
    if len(families) >= MIN_PIXELS and len(set(families)) == 1 and words(families[0]):
        return []  # Each is named as a pixel.
    for direction in (1, -1):
        inward = columns.pixels[::direction][:JUDGED_COLUMNS]
        if len(inward) < 2:
            break
        table = np.column_stack([_values(dialect, place) for place in inward])
        for place, values in zip(inward[: count_coordinates(table)], table.T, strict=False):
            columns.pixels.remove(place)
            meaning = f"a frame number; if it is seconds, give --time-column {place + 1}"
            if not is_counter(values):
                times.append(place)
                meaning = "a time or position"
            if len(columns.pixels) < MIN_PIXELS:
                meaning = "the axis"
            if not quiet:
                request.note(f"column {place + 1} is taken for {meaning}")
    return times


def _family(name: str) -> str:
    """A name with 0 for every number in it, which all the pixels of a header share."""
    return re.sub(r"[-+]?\d+([.,]\d+)?", "0", name)


def _values(dialect: Dialect, place: int) -> Floats:
    """A column's first values, with NaN for whatever is not a number."""
    column = [row[place] if place < len(row) else "" for row in dialect.rows[:_JUDGED_ROWS]]
    try:
        return cells.to_numbers(column, dialect.decimal)
    except ValueError:
        mark = cells.proven_decimal_mark(column) or dialect.decimal
        return cells.to_numbers([c if cells.is_number(c, mark) else "" for c in column], mark)
