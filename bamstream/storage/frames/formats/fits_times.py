"""The times of a FITS header or column in UTC, by section 9 of the FITS Standard 4.0."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import Floats
from bamstream.storage import cells
from bamstream.storage.cells import DAY_S
from bamstream.storage.extras import require
from bamstream.storage.frames.stored import Request, Stamps
from bamstream.storage.frames.times import (
    JD_OF_1970,
    MJD_OF_1970,
    named_unit,
    to_seconds,
    unit_seconds,
)

# Each time scale as astropy's name for it, and the seconds by which it runs behind that.
_SCALES = {name: (name.lower(), 0.0) for name in ("UTC", "TAI", "TT", "TDB", "TCG", "TCB")}
_SCALES |= {"GMT": _SCALES["UTC"], "IAT": _SCALES["TAI"], "GPS": ("tai", 19.0)}
_SCALES |= {"TDT": _SCALES["TT"], "ET": _SCALES["TT"]}
# Leap seconds began in 1972. A count from an earlier zero, such as Unix time, leaves them out.
_FIRST_LEAP = datetime(1972, 1, 1, tzinfo=UTC).timestamp()
# An MJD written to four decimals is this far from its date, and does not contradict it.
_ROUNDING_S = 10.0
# Julian years and centuries in days. Tropical and Besselian years change in length.
_YEARS = {"a": 365.25, "yr": 365.25, "cy": 36_525.0}
_UNEVEN_YEARS = ("ta", "Ba")


@dataclass(frozen=True)
class Clock:
    """One HDU's time keywords. Those that it lacks come from the primary header."""

    request: Request
    header: Any
    primary: Any

    def taken(self) -> str | None:
        """When this HDU's image was taken, in UTC: its middle if that is given."""
        for kind in ("AVG", "OBS", "BEG"):
            if date := self._moment(kind):
                return date
        start, zero = _number(self.header.get("TSTART")), self._reference()
        if start is None or zero is None:
            return None
        stamps = self.stamps("TSTART", "", np.array([start]))
        return _spelled(to_seconds(stamps, self.request.layout, self.request.path)[0])

    def _moment(self, kind: str) -> str | None:
        date, mjd = self._date(kind), _number(self.header.get(f"MJD-{kind}"))
        reading = (mjd - MJD_OF_1970) * DAY_S if mjd and _is_mjd(mjd) else None
        if date and reading is not None and _contradicts(date, reading):
            self.request.note(f"DATE-{kind} and MJD-{kind} disagree; the MJD is used")
        elif date and (self._scale()[0] == "utc" or not cells.is_time(date)):
            return date
        elif date:
            reading = cells.to_time(date, self.request.layout.date_order)
        return None if reading is None else _spelled(self._to_utc(None, reading, np.zeros(1))[0])

    def along(self, shape: tuple[int, ...], axis: int) -> Stamps | None:
        """The times along an image's axis, if its world coordinate is time."""
        n = len(shape) - axis
        kind = _bare(self.header.get(f"CTYPE{n}", ""))
        keywords = (f"CD{n}_{n}", f"CDELT{n}", f"PC{n}_{n}", f"CRPIX{n}", f"CRVAL{n}")
        matrix, step, factor, pixel, value = (_number(self.header.get(key)) for key in keywords)
        step = matrix or (step or 0.0) * (factor or 1.0)
        if not step or (kind != "TIME" and kind not in _SCALES):
            return None
        counts = (value or 0.0) + (np.arange(1, shape[axis] + 1) - (pixel or 0.0)) * step
        unit = self.header.get(f"CUNIT{n}") or self._get("TIMEUNIT") or "s"
        stamps = self._counted(f"axis {n} of the image", unit, counts, kind)
        return replace(stamps, nominal=True)

    def stamps(self, name: str, unit: str, values: NDArray[Any], column: int = 0) -> Stamps:
        """The times in a table's column, or in an image of one row."""
        kind = _bare(self.header.get(f"TCTYP{column}", ""))
        if values.dtype.kind in "SU" or named_unit(name) in ("mjd", "jd"):
            return Stamps(name, values, to_unix=partial(self._to_utc, kind, 0.0))
        unit = self.header.get(f"TCUNI{column}") or unit or named_unit(name) or ""
        return self._counted(name, unit or self._get("TIMEUNIT") or "", values, kind)

    def _counted(self, name: str, unit: str, counts: NDArray[Any], kind: str) -> Stamps:
        """Times counted from the reference, if there is one."""
        if unit.strip() in _YEARS:
            counts, unit = counts * _YEARS[unit.strip()], "d"
        elif unit.strip() in _UNEVEN_YEARS:
            raise self.request.refusal(
                f"{name} is in {unit!r}, a year of no fixed length; give --time-column none"
            )
        zero, known = self._reference(), named_unit(unit)
        if known in ("mjd", "jd"):
            return Stamps(name, counts, known, to_unix=partial(self._to_utc, kind, 0.0))
        if zero is None and known == "d" and _is_mjd(counts.flat[0]):
            zero = -MJD_OF_1970 * DAY_S
        if zero is None:
            return Stamps(name, counts, known)
        offset = _number(self._get("TIMEOFFS")) or _number(self._get("TIMEZERO")) or 0.0
        zero += offset and offset * unit_seconds(self._get("TIMEUNIT") or "s")
        convert = partial(self._to_utc, kind, zero, leaps=known != "d" and zero >= _FIRST_LEAP)
        return Stamps(name, counts, known or "s", to_unix=convert)

    def _reference(self) -> float | None:
        """The zero of counted times, as seconds from 1970 on the file's own scale."""
        for name, epoch in (("MJDREF", MJD_OF_1970), ("JDREF", JD_OF_1970)):
            whole, part, both = (_number(self._get(name + end)) for end in ("I", "F", ""))
            if both is not None and None in (whole, part):
                whole, part = both, 0.0
            if whole is not None:
                return (whole - epoch) * DAY_S + (part or 0.0) * DAY_S
        date = str(self._get("DATEREF"))
        return cells.to_time(date) if cells.is_time(date) else None

    def _to_utc(
        self, kind: str | None, zero: float, seconds: Floats, leaps: bool = False
    ) -> Floats:
        scale, lag = self._scale(kind)
        if not np.isfinite(seconds).all() or (scale == "utc" and not leaps):
            return zero + seconds
        return _unix(scale, zero + lag, seconds)

    def _scale(self, kind: str | None = None) -> tuple[str, float]:
        system = kind if kind in _SCALES else self._system()
        if system not in _SCALES:
            doubt = "is within 0.9 s of" if system.startswith("UT") else "has no known offset from"
            self.request.note(f"its time scale, {system}, {doubt} UTC, and is read as UTC")
        return _SCALES.get(system or "", _SCALES["UTC"])

    def _system(self) -> str:
        return _bare(self._get("TIMESYS") or "UTC")

    def _get(self, keyword: str) -> Any:
        return self.header.get(keyword, self.primary.get(keyword))

    def _date(self, kind: str) -> str | None:
        date = str(self.header.get(f"DATE-{kind}") or "")
        if date and ":" not in date:
            clock = self.header.get(f"TIME-{kind}")
            return f"{date} {clock}" if clock else None
        return date or None


def _unix(scale: str, zero: float, seconds: Floats) -> Floats:
    """Unix times of `seconds` elapsed since a clock on that scale read `zero` seconds from 1970."""
    time, iers = require("astropy.time", "FITS"), require("astropy.utils.iers", "FITS")
    # Some releases of astropy would fetch a table of leap seconds, and warn of their own's age.
    with (
        iers.conf.set_temp("auto_download", False),
        warnings.catch_warnings(action="ignore"),
    ):
        days, rest = divmod(zero, DAY_S)
        midnight = time.Time(MJD_OF_1970 + days, format="mjd", scale=scale)
        # By the calendar, since astropy's own Unix time stretches a day that has a leap second.
        utc = (midnight + time.TimeDelta(rest, seconds, format="sec")).utc.ymdhms
    months = ((utc["year"] - 1970) * 12 + utc["month"] - 1).astype("M8[M]")
    days = months.astype("M8[D]").astype(int) + utc["day"] - 1
    return np.asarray(days * DAY_S + utc["hour"] * 3600 + utc["minute"] * 60 + utc["second"])


def _bare(system: object) -> str:
    """A time scale without its realisation: TT of TT(TAI)."""
    return re.sub(r"\(.*", "", str(system)).strip().upper()


def _number(value: Any) -> float | None:
    with suppress(TypeError, ValueError):
        return float(value)
    return None


def _is_mjd(days: float) -> bool:
    """Whether a count of days is a date from 1900 to 2200."""
    return 15_020 < days < 124_593


def _contradicts(date: str, reading: float) -> bool:
    with suppress(ValueError):
        return abs(cells.to_time(date) - reading) > _ROUNDING_S
    return True


def _spelled(unix: float) -> str:
    return (datetime.fromtimestamp(0, UTC) + timedelta(seconds=unix)).isoformat()
