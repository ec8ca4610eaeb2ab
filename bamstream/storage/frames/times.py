"""The times of frames, from whatever a file calls them and however it counts them."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.errors import InputError
from bamstream.messages import Floats
from bamstream.settings.layout import Layout
from bamstream.storage import cells
from bamstream.storage.cells import DAY_S
from bamstream.storage.frames.stored import Stamps

MJD_OF_1970, JD_OF_1970 = 40_587.0, 2_440_587.5

# Each unit as seconds in one count and the count at the Unix epoch.
_UNITS = {
    "s": (1.0, 0.0),
    "ms": (1e-3, 0.0),
    "us": (1e-6, 0.0),
    "ns": (1e-9, 0.0),
    "ps": (1e-12, 0.0),
    "min": (60.0, 0.0),
    "h": (3600.0, 0.0),
    "d": (DAY_S, 0.0),
    "mjd": (DAY_S, MJD_OF_1970),
    "jd": (DAY_S, JD_OF_1970),
    "excel": (DAY_S, 25_569.0),
    "datenum": (DAY_S, 719_529.0),
}
_UNIT_WORDS = {
    "mjd": "mjd",
    "jd": "[bh]?jd",
    "datenum": "datenum",
    "ms": "ms|msecs?|millis(econds?)?",
    "us": "[uµμ]s|usecs?|micros(econds?)?",
    "ns": "ns|nanos(econds?)?",
    "ps": "ps|picos(econds?)?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
    "s": "s|secs?|seconds?|sekunden?",
}
_TIME_WORDS = re.compile(
    r"t|ts|(date|unix|posix|epoch|frame|obs|rel)?time(stamp)?s?|stamps?|dates?|utc|epoch|unix"
    r"|elapsed|clock|(uhr)?zeit(stempel)?|datum|temps|heure|tiempo|tempo|fecha|hora|tijd|tid"
    r"|mjd|[bh]?jd|datenum|seconds|secs?|minutes|hours"
)
_DURATION_WORDS = {"exposure", "exp", "integration", "dead", "delta", "live", "zone"}
# Dates from about 1955 to 2120 when counted in days: a spreadsheet's or MJD, MATLAB's, and JD.
_DAY_COUNTS = ((20_000, 95_000), (714_000, 775_000), (2_435_000, 2_496_000))
_LONGEST_STEP_DAYS = 0.05


def words(label: str) -> list[str]:
    """The words of a name such as `elapsedTime (ms)`, in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower())


def names_time(label: str) -> bool:
    """Whether a column or array of this name holds the times of frames."""
    said = words(label)
    return any(map(_TIME_WORDS.fullmatch, said)) and _DURATION_WORDS.isdisjoint(said)


def to_seconds(stamps: Stamps, layout: Layout, origin: object) -> Floats:
    """Unix seconds, or seconds from the file's own zero. `origin` is named in errors."""
    values = stamps.values
    if isinstance(values, np.ndarray) and values.dtype.kind in "OSU":
        values = [cell.decode() if isinstance(cell, bytes) else str(cell) for cell in values.flat]
    if not isinstance(values, np.ndarray):
        seconds = _from_text(values, layout, origin)
    elif values.dtype.kind in "Mm":
        seconds = (values - np.zeros((), values.dtype)).ravel() / np.timedelta64(1, "s")
    else:
        seconds = _from_numbers(values.ravel(), stamps, layout, origin)
    if len(missing := np.flatnonzero(~np.isfinite(seconds))):
        raise InputError(
            f"{origin}: frame {missing[0]} has no time; fill it in, or give --time-column none"
        )
    return stamps.to_unix(seconds)


def dated(count: int, taken: Callable[[int], str | None]) -> Callable[[int], Stamps | None]:
    """The times of stacked files or HDUs, if each has a date of its own."""

    def stamps(axis: int) -> Stamps | None:
        if axis or not ((first := taken(0)) and cells.is_time(first)) or first == taken(count - 1):
            return None
        return Stamps("the headers' dates", [taken(number) or "" for number in range(count)])

    return stamps


def unit_seconds(name: str) -> float:
    """The length of a unit of time. Raises `ValueError`."""
    if not (unit := named_unit(name)):
        raise ValueError(f"{name!r} is not a known unit of time")
    return _UNITS[unit][0]


def _from_text(texts: Sequence[str], layout: Layout, origin: object) -> Floats:
    order = layout.date_order or cells.proven_date_order(texts)
    seconds = np.empty(len(texts))
    for frame, text in enumerate(texts):
        try:
            seconds[frame] = cells.to_time(text, order) if text.strip() else np.nan
        except cells.AmbiguousDateError as error:
            raise InputError(
                f"{origin}: in {text!r} {error}; give --date-order dmy or mdy"
            ) from None
        except (ValueError, OverflowError):
            raise InputError(
                f"{origin}: {text[:40]!r}, at frame {frame}, is not a time; "
                "use ISO 8601 or seconds, or give --time-column none"
            ) from None
    if cells.is_clock(texts[0]):
        # A clock with no date starts again at midnight, or every hour if it shows mm:ss.0.
        lap = 3600.0 if cells.is_lap(texts[0]) else DAY_S
        seconds += lap * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -lap / 2)
    return seconds


def _from_numbers(counts: NDArray[Any], stamps: Stamps, layout: Layout, origin: object) -> Floats:
    unit = layout.time_unit or stamps.unit or named_unit(stamps.label)
    unit = unit or _evident_unit(counts, origin)
    scale, epoch = _UNITS[unit]
    elapsed: Floats = counts.astype(float) - epoch
    return elapsed * scale if scale >= 1 else elapsed / round(1 / scale)


def named_unit(label: str) -> str | None:
    """The unit of time that a label such as `Time (ms)` names."""
    said = words(label)
    for unit, spellings in _UNIT_WORDS.items():
        if any(re.fullmatch(spellings, word) for word in said):
            return unit
    return None


def _evident_unit(counts: NDArray[Any], origin: object) -> str:
    """Seconds, unless the size of the numbers says otherwise."""
    first = float(counts[0])
    for unit, least in (("ns", 1e17), ("us", 1e14), ("ms", 1e11)):
        if first > least:
            return unit
    step = (float(counts[-1]) - first) / max(len(counts) - 1, 1)
    if 0 < step < _LONGEST_STEP_DAYS and any(low < first < high for low, high in _DAY_COUNTS):
        raise InputError(
            f"{origin}: times such as {first} may be seconds or days; "
            "give --time-unit s, excel, mjd, jd or datenum"
        )
    return "s"
