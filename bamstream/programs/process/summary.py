"""What `process` says when it has finished."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bamstream.messages import STATUSES, Alarm, Columns, Floats
from bamstream.programs.job import Job
from bamstream.programs.units import restate_angles
from bamstream.utc import format_utc, is_date

Row = tuple[str, str]
"""A line's label and text."""

_FOLLOWED = (
    *("time", "bav_uas", "bav_sigma_uas", "los1_px", "los2_px"),
    *("chi2_1", "chi2_2", "period1_px", "period2_px"),
    *("phase1_rad", "phase2_rad", "phase1_sigma_rad", "phase2_sigma_rad"),
)
_LISTED_ALARMS = 8
_CLOSING_TIME = re.compile(r" at (\S+Z|\S+ s)$")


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
    """Running totals of a run.

    With a wavelength it speaks in nm and in seconds from the start. Without one, two channels are
    an angle in µas, and one channel is a phase in radians.
    """

    def __init__(self, job: Job, notes: Sequence[str] = ()) -> None:
        """`notes` are the reader's, and may grow as it reads."""
        self._job = job
        self._shape: tuple[int, ...] = ()
        self._notes = notes
        self._remarks: list[str] = []
        self._statuses: Counter[str] = Counter()
        self._extents: defaultdict[str, _Extent] = defaultdict(_Extent)
        self._raised: Counter[str] = Counter()
        self._first_raised: list[Alarm] = []
        self._first_dark: int | None = None

    def begin(self, shape: tuple[int, ...]) -> None:
        """The frames from here on have this shape."""
        if self._shape:
            self._remarks.append(
                f"after {self._statuses.total():,} frames the shape changes from"
                f" {list(self._shape)} to {list(shape)}: the zero point is a new one"
            )
        self._shape = shape

    def note(self, notes: Iterable[str]) -> None:
        """Take a pipeline's notes, once it has had its last frame."""
        self._remarks += notes

    def add(self, columns: Columns, alarms: Iterable[Alarm]) -> None:
        """Count a batch of results and its alarms."""
        usual = columns["status"] == "ok"
        self._statuses["ok"] += int(usual.sum())
        self._statuses.update(columns["status"][~usual].tolist())
        if self._first_dark is None and self._statuses["no_signal"]:
            self._first_dark = int(columns["seq"][columns["status"] == "no_signal"][0])
        for name in _FOLLOWED:
            self._extents[name].add(columns[name])
        raised = [alarm for alarm in alarms if alarm.state == "raised"]
        self._raised.update(alarm.name for alarm in raised)
        self._first_raised += raised[: _LISTED_ALARMS - len(self._first_raised)]

    def rows(self) -> Iterator[Row]:
        """The whole summary."""
        yield from self.reading()
        yield from self.outcome()
        yield from self._pointers()

    def reading(self) -> Iterator[Row]:
        """How the files were understood."""
        yield from (("Note", note) for note in (*self._notes, *self._remarks))
        yield "Frames", f"{self._statuses.total():,} of {self._describe_shape()}"
        yield "Time", self._describe_time()

    def outcome(self) -> Iterator[Row]:
        """What was measured in them."""
        counts = ((self._statuses[status], status) for status in STATUSES)
        yield "Status", ", ".join(f"{count:,} {status}" for count, status in counts if count)
        yield from self._measurements()
        raised = ", ".join(f"{count:,} {name}" for name, count in self._raised.items())
        yield "Alarms", raised or "none"
        yield from (("", self.describe_alarm(alarm)) for alarm in self._first_raised)
        if more := self._raised.total() - len(self._first_raised):
            yield "", f"and {more:,} more"

    def dark_channels(self) -> list[int]:
        """Those in which no frame had fringes."""
        channels = range(1, self._shape[0] + 1)
        return [channel for channel in channels if not self._extents[f"los{channel}_px"].count]

    def gist(self) -> str:
        """Enough to tell one reading of the files from another."""
        period = self._extents["period1_px"]
        fringes = f"period {period.mean:.3g} px" if period.count else "no fringes"
        frames = f"{self._statuses.total():,} frames of {self._describe_shape()}"
        return f"{frames}; {self._describe_time()}; {fringes}"

    def describe_alarm(self, alarm: Alarm) -> str:
        """An alarm, in the units that the other lines have."""
        start = self._extents["time"].low if self._job.settings.wavelength_nm else 0.0
        time = alarm.time - start
        moment = format_utc(time) if is_date(time) else _seconds(time)
        message = _CLOSING_TIME.sub("", alarm.message)
        if self._shape[0] == 1 and "uas_per_px" not in self._job.given():  # The scale is Gaia's.
            period_uas = self._extents["period1_px"].mean * self._job.settings.uas_per_px
            message = restate_angles(message, "rad", math.tau / period_uas)
        return f"frame {alarm.seq} at {moment}, {alarm.name}: {message}"

    def _describe_shape(self) -> str:
        channels, *frame = self._shape if len(self._shape) > 1 else (1, *self._shape)
        kind = "two channels" if channels == 2 else "one channel"
        return f"{kind}, {' × '.join(map(str, frame))} px" + " raw windows" * (len(frame) > 1)

    def _describe_time(self) -> str:
        time = self._extents["time"]
        if self._job.settings.wavelength_nm:
            return f"0 s to {_seconds(time.high - time.low)} from the start"
        if is_date(time.low):
            return f"{format_utc(time.low)} to {format_utc(time.high)}"
        return f"{_seconds(time.low)} to {_seconds(time.high)}"

    def _measurements(self) -> Iterator[Row]:
        extents, settings = self._extents, self._job.settings
        as_angle = extents["bav_uas"].count and not settings.wavelength_nm
        for channel in (1, 2):
            if not (shift := extents[f"los{channel}_px"]).count:
                continue
            period, chi2 = extents[f"period{channel}_px"].mean, extents[f"chi2_{channel}"].mean
            moved = f"shift {shift.low:.4g} to {shift.high:.4g} px"
            fit = "" if math.isnan(chi2) else f", mean χ² {chi2:.2f}"
            yield f"Channel {channel}", f"period {period:.3f} px, {moved}{fit}"
            phase, error = extents[f"phase{channel}_rad"], extents[f"phase{channel}_sigma_rad"].mean
            if phase.count and settings.wavelength_nm:
                nm_per_rad = settings.wavelength_nm / (2 * math.pi * settings.passes)
                yield f"Path {channel}", _span(phase, error, "nm", nm_per_rad)
            elif phase.count and not as_angle:
                yield f"Phase {channel}", _span(phase, error, "rad")
        if as_angle:
            bav, error = extents["bav_uas"], extents["bav_sigma_uas"].mean
            yield "BAV", f"{bav.low:,.1f} to {bav.high:,.1f} µas, error {error:,.2f} µas a frame"

    def _pointers(self) -> Iterator[Row]:
        dark, where = self._statuses["no_signal"], ""
        if channels := self.dark_channels():
            trouble = "no fringes were measured"
            trouble += f" in channel {channels[0]}" * (len(channels) < self._shape[0])
        elif self._raised["model"]:
            trouble = "these fringes cannot be measured with a known error"
        elif dark:
            trouble, where = f"no fringes in {dark:,} of the frames", f"--seq {self._first_dark} "
        else:
            return
        yield "Warning", f"{trouble}. This shows why, and which flags help:"
        yield "", self._job.command("inspect", f"{where}--output inspect.html")


def _span(extent: _Extent, error: float, unit: str, scale: float = 1.0) -> str:
    """A range and its error, to the error's second digit."""
    low, high, error = scale * extent.low, scale * extent.high, scale * error
    digits = min(max(1 - math.floor(math.log10(error)), 0), 9) if 0 < error < math.inf else 3
    form = f"z,.{digits}f"
    return f"{low:{form}} to {high:{form}} {unit}, error {error:{form}} {unit} a frame"


def _seconds(time: float) -> str:
    return f"{round(time, 6):,.10g} s"
