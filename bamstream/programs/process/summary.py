"""What `process` says when it has finished."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from bamstream.messages import STATUSES, Alarm, Columns, Floats
from bamstream.utc import format_utc, is_date

_FOLLOWED = (
    *("time", "bav_uas", "bav_sigma_uas", "los1_px", "los2_px"),
    *("chi2_1", "chi2_2", "period1_px", "period2_px"),
)
_LISTED_ALARMS = 8


class _Extent:
    """The mean and range of a column, over the values that exist."""

    def __init__(self) -> None:
        self.count, self.total, self.low, self.high = 0, 0.0, math.inf, -math.inf

    def add(self, values: Floats) -> None:
        if len(known := values[np.isfinite(values)]):
            self.count += len(known)
            self.total += float(known.sum())
            self.low, self.high = min(self.low, known.min()), max(self.high, known.max())

    @property
    def mean(self) -> float:
        return self.total / self.count if self.count else math.nan


class Summary:
    """Running totals of a run."""

    def __init__(self, notes: Iterable[str]) -> None:
        self._shape: tuple[int, ...] = ()
        self._notes = list(notes)
        self._statuses: Counter[str] = Counter()
        self._extents: defaultdict[str, _Extent] = defaultdict(_Extent)
        self._raised: Counter[str] = Counter()
        self._first_raised: list[Alarm] = []

    def begin(self, shape: tuple[int, ...]) -> None:
        """The frames from here on have this shape."""
        if self._shape:
            self._notes.append(
                f"after {self._statuses.total():,} frames the shape changes from"
                f" {list(self._shape)} to {list(shape)}: the zero point is a new one"
            )
        self._shape = shape

    def add(self, columns: Columns, alarms: Iterable[Alarm]) -> None:
        """Count a batch of results and its alarms."""
        usual = columns["status"] == "ok"
        self._statuses["ok"] += int(usual.sum())
        self._statuses.update(columns["status"][~usual].tolist())
        for name in _FOLLOWED:
            self._extents[name].add(columns[name])
        raised = [alarm for alarm in alarms if alarm.state == "raised"]
        self._raised.update(alarm.name for alarm in raised)
        self._first_raised += raised[: _LISTED_ALARMS - len(self._first_raised)]

    def rows(self) -> Iterator[tuple[str, str]]:
        """Each line's label and text."""
        yield from (("Note", note) for note in self._notes)
        yield "Frames", f"{self._statuses.total():,} of {self._describe_shape()}"
        yield "Time", self._describe_time()
        counts = ((self._statuses[status], status) for status in STATUSES)
        yield "Status", ", ".join(f"{count:,} {status}" for count, status in counts if count)
        yield from self._measurements()
        raised = ", ".join(f"{count:,} {name}" for name, count in self._raised.items())
        yield "Alarms", raised or "none"
        for alarm in self._first_raised:
            yield "", f"frame {alarm.seq}, {alarm.name}: {alarm.message}"
        if more := self._raised.total() - len(self._first_raised):
            yield "", f"and {more:,} more"

    def _describe_shape(self) -> str:
        channels, *frame = self._shape if len(self._shape) > 1 else (1, *self._shape)
        kind = "two channels" if channels == 2 else "one channel"
        return f"{kind}, {' × '.join(map(str, frame))} px" + " raw windows" * (len(frame) > 1)

    def _describe_time(self) -> str:
        time = self._extents["time"]
        if not is_date(time.low):
            return f"{time.low:,.10g} s to {time.high:,.10g} s"
        return f"{format_utc(time.low)} to {format_utc(time.high)}"

    def _measurements(self) -> Iterator[tuple[str, str]]:
        extents = self._extents
        for channel in (1, 2):
            if (shift := extents[f"los{channel}_px"]).count:
                period, chi2 = extents[f"period{channel}_px"].mean, extents[f"chi2_{channel}"].mean
                moved = f"shift {shift.low:.4g} to {shift.high:.4g} px"
                fit = "" if math.isnan(chi2) else f", mean χ² {chi2:.2f}"
                yield f"Channel {channel}", f"period {period:.3f} px, {moved}{fit}"
        if (bav := extents["bav_uas"]).count:
            error = f"error {extents['bav_sigma_uas'].mean:,.2f} µas a frame"
            yield "BAV", f"{bav.low:,.1f} to {bav.high:,.1f} µas, {error}"
        if not (extents["los1_px"].count or extents["los2_px"].count):
            yield "Warning", "no fringes were measured: check --pixels and --fringe-axis"
