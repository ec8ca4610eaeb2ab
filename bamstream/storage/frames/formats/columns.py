"""Which columns of a text file are pixels, and which hold times, frame numbers or notes."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from bamstream.messages import MIN_PIXELS, Floats
from bamstream.storage import cells
from bamstream.storage.frames.formats.dialect import Dialect
from bamstream.storage.frames.stored import Request
from bamstream.storage.frames.times import names_time, words

_COUNTER_WORDS = {"frame", "frames", "index", "idx", "seq", "row", "n", "no", "nr", "num", "number"}
_COUNTER_WORDS |= {"id", "i", "shot", "sample", "scan", "unnamed"}
_NEIGHBOURS = 8
_EDGE = 3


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
    spelled, counted = _by_spelling(dialect, columns), _by_name(request, dialect, columns)
    chosen = _chosen_time(request, dialect)
    if chosen in columns.pixels:
        columns.pixels.remove(chosen)
    guessed = _by_values(
        request, dialect, columns, quiet=bool(spelled or counted) or chosen is not None
    )
    if chosen is not None and chosen not in spelled:
        columns.time = [chosen]
    else:
        columns.time = _one_time(dialect, spelled, chosen) or counted[:1] or guessed[:1]
    if not columns.pixels:
        raise request.refusal("it has no columns of numbers")
    numbers = [re.findall(r"\d+", dialect.header[place])[-1:] for place in columns.pixels]
    half = len(numbers) // 2
    columns.side_by_side = numbers[:half] == numbers[half:] and numbers[:1] != numbers[1:2]
    return columns


def _column(dialect: Dialect, place: int) -> list[str]:
    return [row[place] for row in dialect.rows if place < len(row) and row[place].strip()]


def _by_spelling(dialect: Dialect, columns: Columns) -> list[int]:
    """Take out columns of text, and return those that are dates or clock times."""
    times = []
    for place in list(columns.pixels):
        sample = _column(dialect, place)[:5]
        odd = [cell for cell in sample if not cells.is_number(cell)]
        at_edge = not _EDGE <= place < dialect.width - _EDGE
        if 2 * len(odd) > len(sample) and (at_edge or dialect.header[place]):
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
    families = {
        place: re.sub(r"[-+]?\d+([.,]\d+)?", "0", dialect.header[place]) for place in columns.pixels
    }
    sizes = Counter(families.values())
    has_series = any("0" in family and size >= MIN_PIXELS for family, size in sizes.items())
    times = []
    for place, family in families.items():
        name, said = dialect.header[place], words(dialect.header[place])
        if sizes[family] >= MIN_PIXELS / 2:
            continue
        is_counter = name in ("", "#") or (said and _COUNTER_WORDS.issuperset(said))
        if names_time(name) or (has_series and _is_unix_time(_values(dialect, place))):
            times.append(place)
        elif said in (["channel"], ["chan"], ["ch"]) and has_series:
            columns.channel = place
        elif has_series and not is_counter:
            request.notes.append(f"{request.path}: left out column {place + 1}, {name[:40]!r}")
        elif not (is_counter and (name or has_series)):
            continue
        columns.pixels.remove(place)
    return times


def _chosen_time(request: Request, dialect: Dialect) -> int | None:
    if request.layout.time_column is None or request.layout.ignores_times:
        return None
    wanted = str(request.layout.time_column).lower()
    if wanted.isdecimal() and 1 <= int(wanted) <= dialect.width:
        return int(wanted) - 1
    for place, name in enumerate(dialect.header):
        if wanted in (name.lower(), re.split(r"\s*[(\[]", name.lower())[0]):
            return place
    raise request.refusal(f"it has no column {request.layout.time_column!r} for --time-column")


def _by_values(request: Request, dialect: Dialect, columns: Columns, quiet: bool) -> list[int]:
    """Take out columns at the edges that keep rising, and return those that are not counters."""
    times = []
    for edge in (0, -1):
        while len(columns.pixels) > 1:
            inward = columns.pixels if edge == 0 else columns.pixels[::-1]
            values = [_values(dialect, place) for place in inward[: _EDGE + _NEIGHBOURS]]
            if not _is_coordinate(values[0], values[_EDGE:] or values[1:]):
                break
            place = columns.pixels.pop(edge)
            counts = values[0][0] < 1e8 and np.median(np.diff(values[0])) == 1
            if not counts:
                times.append(place)
            if not quiet:
                advice = f"a frame number; if it is seconds, give --time-column {place + 1}"
                meaning = advice if counts else "a time or position"
                request.notes.append(f"{request.path}: column {place + 1} is taken for {meaning}")
    return times


def _values(dialect: Dialect, place: int) -> Floats:
    column = [cell for cell in _column(dialect, place) if cells.is_number(cell, dialect.decimal)]
    values = cells.to_numbers(column, dialect.decimal)
    return values[np.isfinite(values)]


def _rises(values: Floats) -> bool:
    """Noise rises six times running once in 5,000 columns; fewer steps must be even as well."""
    steps = np.diff(values)
    ups, downs = int((steps > 0).sum()), int((steps < 0).sum())
    return (ups >= 6 and ups >= 10 * downs) or _is_even(values) or _is_unix_time(values)


def _is_unix_time(values: Floats) -> bool:
    return len(values) > 1 and values[-1] > values[0] > 1e9 and bool((np.diff(values) >= 0).all())


def _is_even(values: Floats) -> bool:
    steps = np.diff(values)
    return len(steps) >= 2 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)


def _is_coordinate(values: Floats, neighbours: list[Floats]) -> bool:
    """Whether a column rises in a way that the pixels beside it do not."""
    neighbours = [other for other in neighbours if len(other)]
    if not neighbours or not _rises(values):
        return False
    # Without noise, or while a laser warms up, pixels also move one way for many frames.
    if 4 * sum(_rises(other) or _rises(-other) for other in neighbours) <= len(neighbours):
        return len(values) > 6 or _is_even(values) or not _is_among(values, neighbours)
    if _is_even(values) and not any(map(_is_even, neighbours)):
        return True
    return not _is_among(values, neighbours)


def _is_among(values: Floats, neighbours: list[Floats]) -> bool:
    """Whether a column has the level of its neighbours and moves no more than they do."""
    low, high = min(map(np.min, neighbours)), max(map(np.max, neighbours))
    level = low - (high - low) <= values.min() and values.max() <= high + (high - low)
    return bool(level and np.ptp(values) <= 5 * max(map(np.ptp, neighbours)))
