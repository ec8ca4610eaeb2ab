"""Results gathered in memory and in order of time, with the angle that is to be analysed."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.analysis.noise import Flags
from bamstream.analysis.timeline import order_rows
from bamstream.errors import InputError
from bamstream.messages import DEFAULT_CADENCE_S, STATUSES, Columns, Floats

BAV = "bav_uas"
_ANGLES = (BAV, "los1_uas", "los2_uas")
_OWN_UNITS = {"path1_nm": "nm", "phase1_rad": "rad"}
_QUANTITIES = (*_ANGLES, *_OWN_UNITS)
_EXACT = ("seq", "time", *_QUANTITIES, "path2_nm", "bav_ct_uas", "bav_mc_uas")
_ROUNDED = (
    *("bav_sigma_uas", "los1_sigma_uas", "los2_sigma_uas", "lock_losses"),
    *("phase1_sigma_rad", "phase2_sigma_rad"),
    *("chi2_1", "chi2_2", "chi2_limit_1", "chi2_limit_2", "flux_1", "flux_2"),
)
COLUMNS = ("stream", "status", *_EXACT, *_ROUNDED)
"""The columns that the analysis reads."""

# No angle is larger than a turn, and no clock of ours runs outside the years 1 to 9999.
_TURN_UAS = 1.296e12
_CALENDAR = (-62_135_000_000.0, 253_402_000_000.0)
# Times are Unix times in a smaller unit if that puts them in the years 1973 to 2286.
_SMALL_UNITS = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_OUR_ERA = (1e8, 1e10)
# The least correlation of two columns that give one motion in two units.
_IN_PROPORTION = 0.9
# Fewer rows than this between two restarts tell little but their own zero point.
_LEAST_STRETCH = 8


@dataclass(frozen=True)
class Series:
    """`stream` and `status` are places in `streams` and `STATUSES`; a missing number is NaN."""

    columns: Columns
    streams: list[str]
    left_out: dict[str, int]
    time_unit: str  # in which the table gave its times

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    @property
    def time(self) -> Floats:
        return self.columns["time"]

    @cached_property
    def cadence_s(self) -> float:
        return float(np.median(np.diff(self.time))) if len(self) > 1 else DEFAULT_CADENCE_S

    @cached_property
    def quantity(self) -> str:
        """The BAV or, where there is none, the only channel's line of sight, path or phase."""
        return next(filter(self.has, _QUANTITIES), BAV)

    @cached_property
    def unit(self) -> tuple[str, float]:
        """The unit that the record's readers think in, and how many of it `quantity` counts as 1.

        A path is in nm, and the phase of a lone channel in radians. Anything else is an angle.
        """
        if self.quantity in _OWN_UNITS:
            return _OWN_UNITS[self.quantity], 1.0
        for name, unit in _OWN_UNITS.items():
            both = np.isfinite(self[name]) & np.isfinite(self["los1_uas"])
            if (unit == "nm" or self.quantity != BAV) and np.count_nonzero(both) > 1:
                (angle, shared), (_, own) = np.cov(self["los1_uas"][both], self[name][both])
                if shared > _IN_PROPORTION * np.sqrt(angle * own):
                    return unit, float(shared / angle)
        return "µas", 1.0

    @cached_property
    def values(self) -> Floats:
        """What is analysed, in the unit of `quantity`.

        A report in nm or radians is of the phase. Unless the fringes are rigid, an angle is only
        that phase over a fitted period, and has the period's error too.
        """
        unit, per_uas = self.unit
        if unit == "µas":
            return self[self.quantity]
        own = self["path1_nm" if unit == "nm" else "phase1_rad"]
        if self.quantity == BAV:
            own = own - self["path2_nm"]
        return np.where(np.isfinite(own), own / per_uas, self[self.quantity])

    @cached_property
    def usable(self) -> Flags:
        """The `ok` rows; but where most rows are warming or suspect, those too."""
        measured: Flags = np.isfinite(self.values) & ~self.with_status("no_signal")
        ok = measured & self.with_status("ok")
        rows = ok if 2 * np.count_nonzero(ok) >= np.count_nonzero(measured) else measured
        stretch = np.searchsorted(sorted(self.restarts()), self.time, side="right")
        return np.asarray(rows & (np.bincount(stretch, rows) >= _LEAST_STRETCH)[stretch])

    def has(self, name: str) -> bool:
        return bool(np.isfinite(self[name]).any())

    def with_status(self, status: str) -> Flags:
        return np.asarray(self["status"] == STATUSES.index(status))

    def stated_sigma(self) -> Floats | None:
        """The photon limit of each usable row of `values`, where the results give one."""
        name = "_sigma_".join(self.quantity.split("_"))
        sigma = self.columns.get(name, np.full(len(self), np.nan))
        if self.unit[0] != "µas":
            of_phase = self._phase_sigma()
            sigma = np.where(np.isfinite(of_phase), of_phase, sigma)
        sigma = sigma[self.usable].astype(float)
        known = (sigma > 0) & (sigma < _TURN_UAS)
        return np.where(known, sigma, np.median(sigma[known])) if known.any() else None

    def restarts(self) -> dict[float, str]:
        """The times from which the zero point may differ, each with its cause."""
        counted = np.flatnonzero(np.isfinite(self["lock_losses"]))
        lost = counted[1:][np.diff(self["lock_losses"][counted]) != 0]
        new = 1 + np.flatnonzero(np.diff(self["stream"]))
        return {
            **dict.fromkeys(self.time[lost].tolist(), "lock_loss"),
            **dict.fromkeys(self.time[new].tolist(), "new_stream"),
        }

    def _phase_sigma(self) -> Floats:
        """The error of the phase behind `values`, in their unit."""
        unit, per_uas = self.unit
        sigma: Floats = self["phase1_sigma_rad"].astype(float)
        if self.quantity == BAV:
            sigma = np.hypot(sigma, self["phase2_sigma_rad"])
        if unit == "nm":
            path, phase = self["path1_nm"], self["phase1_rad"]
            both = np.isfinite(path) & np.isfinite(phase) & (phase != 0)
            sigma *= abs(np.median(path[both] / phase[both])) if both.any() else np.nan
        return sigma / per_uas


def gather(chunks: Iterable[Columns], origin: str, stream: str | None = None) -> Series:
    """Read chunks that have `COLUMNS`, of one stream or of all. `origin` names them in errors."""
    parts: dict[str, list[NDArray[Any]]] = {name: [] for name in COLUMNS}
    streams: dict[str, int] = {}
    for chunk in chunks:
        parts["stream"].append(_codes(chunk["stream"], streams))
        parts["status"].append(_status_codes(chunk["status"]))
        for name in (*_EXACT, *_ROUNDED):
            with np.errstate(over="ignore"):
                parts[name].append(
                    chunk[name].astype(np.float32) if name in _ROUNDED else chunk[name]
                )
    if not streams:
        raise InputError(f"{origin} holds no results; `bamstream process` makes them from frames")
    columns = {name: np.concatenate(parts.pop(name)) for name in COLUMNS}
    time_unit = _to_seconds(columns["time"])
    _blank_impossible(columns)
    chosen = np.arange(len(columns["time"]))
    if stream is not None:
        if stream not in streams:
            names = ", ".join(map(repr, list(streams)[:10]))
            raise InputError(f"{origin} has no stream {stream!r}; it has {names}")
        chosen = np.flatnonzero(columns["stream"] == streams[stream])
    rows, left_out = order_rows(*(columns[name][chosen] for name in ("stream", "seq", "time")))
    if not len(rows):
        raise InputError(f"{origin} has no row with a time in Unix seconds")
    for name in COLUMNS:
        columns[name] = columns[name][chosen[rows]]
    record = Series(columns, list(streams), left_out, time_unit)
    if not record.has(BAV):
        columns[BAV] = columns["los1_uas"] - columns["los2_uas"]
    if not record.has(record.quantity) and record.with_status("ok").any():
        raise InputError(f"{origin} has no angles: it needs a column {' or '.join(_QUANTITIES)}")
    return record


def _to_seconds(time: Floats) -> str:
    """Convert Unix times in a smaller unit, as databases write them. Returns the unit."""
    known = time[np.isfinite(time)]
    usual = np.median(known) if len(known) else 0.0
    for name, in_a_second in _SMALL_UNITS.items():
        if _OUR_ERA[0] <= usual / in_a_second < _OUR_ERA[1]:
            time /= in_a_second
            return name
    return "seconds"


def _blank_impossible(columns: Columns) -> None:
    time = columns["time"]
    time[(time < _CALENDAR[0]) | (time > _CALENDAR[1])] = np.nan
    for name in (*_EXACT[2:], *_ROUNDED):
        column = columns[name]
        column[np.abs(column) > (_TURN_UAS if name.endswith("_uas") else 1e30)] = np.nan


def _codes(names: NDArray[np.str_], known: dict[str, int]) -> NDArray[np.int32]:
    """Number the names in order of appearance."""
    starts = np.flatnonzero(np.append(True, names[1:] != names[:-1])[: len(names)])
    codes = [known.setdefault(name, len(known)) for name in names[starts].tolist()]
    return np.repeat(np.array(codes, dtype=np.int32), np.diff(starts, append=len(names)))


def _status_codes(status: NDArray[np.str_]) -> NDArray[np.uint8]:
    """A row without a status is `ok`, and one with an unknown status is `suspect`."""
    names: dict[str, int] = {}
    codes = _codes(status, names)
    meant = [name.strip().lower() or "ok" for name in names]
    places = [STATUSES.index(name if name in STATUSES else "suspect") for name in meant]
    return np.array(places, dtype=np.uint8)[codes]
