"""The vocabulary that every part shares: frames in, results and alarms out."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Message = dict[str, Any]
"""The map of one wire message, or one row of a table. A missing value is None."""
Columns = dict[str, NDArray[Any]]
"""A table as one array for each column. A missing number is NaN and a missing name is ""."""

WIRE_VERSION = 1
DEFAULT_CADENCE_S = 20.0

MIN_PIXELS = 16
MAX_PIXELS = 65_536
MAX_ACROSS = 4_096
MAX_SAMPLES = 2**24

STATUSES = ("warming", "ok", "suspect", "no_signal")
WARNING, CRITICAL = 1, 2

_FIRST_MEASURES = (
    "bav_uas",
    "bav_sigma_uas",
    "bav_ct_uas",
    "bav_mc_uas",
    "los1_px",
    "los2_px",
    "los1_uas",
    "los2_uas",
    "chi2_1",
    "chi2_2",
    "chi2_raw_1",
    "chi2_raw_2",
    "flux_1",
    "flux_2",
    "hits_1",
    "hits_2",
    "los1_sigma_uas",
    "los2_sigma_uas",
    "chi2_limit_1",
    "chi2_limit_2",
    "period1_px",
    "period2_px",
    "background_1",
    "background_2",
    "visibility_1",
    "visibility_2",
    "lock_losses",
)
LATER_MEASURES = (
    "phase1_rad",
    "phase2_rad",
    "phase1_sigma_rad",
    "phase2_sigma_rad",
    "path1_nm",
    "path2_nm",
    "bav_despun_uas",
)
"""Files of the first release lack these. They come last, so that no column has changed place."""
MEASURES = (*_FIRST_MEASURES, *LATER_MEASURES)
"""The numeric columns of a result, in the order of the rows of `Results.values`."""
COUNTS = ("hits_1", "hits_2", "lock_losses")
"""The measures that are whole numbers: floats in arrays, so that NaN can mark a missing one."""
RESULT_COLUMNS = ("stream", "seq", "time", "status", *_FIRST_MEASURES, "replayed", *LATER_MEASURES)

_STATUS_NAMES = np.array(STATUSES)


@dataclass(frozen=True, slots=True)
class Frame:
    """One exposure. `data` is `[channels, pixels]` or `[channels, across, pixels]`."""

    seq: int
    time: float
    data: NDArray[Any]
    stream: str | None = None
    replayed: bool = False


@dataclass(frozen=True, slots=True)
class FrameBlock:
    """Consecutive frames of one stream and one shape, stacked on the first axis of `data`."""

    seq: Integers
    time: Floats
    data: NDArray[Any]
    stream: str | None = None
    replayed: bool = False


@dataclass(frozen=True, slots=True)
class Alarm:
    """One change of an alarm's state. `channel` is 1 or 2, or None where both are concerned."""

    name: str
    state: Literal["raised", "cleared", "acknowledged", "shelved"]
    severity: int
    channel: int | None
    stream: str | None
    seq: int | None
    time: float
    value: float | None
    threshold: float | None
    cause: str | None
    message: str
    onset_seq: int | None = None
    replayed: bool = False

    def row(self) -> Message:
        """The alarm as a message or a row of an alarms file."""
        return {name: getattr(self, name) for name in ALARM_COLUMNS}

    def __repr__(self) -> str:
        return f"<Alarm {self.name} {self.state} at seq {self.seq}: {self.message}>"


ALARM_COLUMNS = tuple(column.name for column in fields(Alarm))


@dataclass(frozen=True, slots=True)
class Reading:
    """How a raised alarm's value has gone since it was raised."""

    name: str
    channel: int | None
    worst: float
    latest: float


@dataclass(frozen=True, slots=True)
class Profile:
    """One channel's template, variance and latest residual, each `[pixels]`, at its latest fit."""

    template: Floats
    variance: Floats
    residual: Floats

    def __repr__(self) -> str:
        return f"<Profile of {len(self.template):,} px: template, variance, residual>"


@dataclass(frozen=True, slots=True)
class Results:
    """What came of a block of frames: `results["bav_uas"]` is a column, `alarms` the alarms."""

    stream: str | None
    seq: Integers
    time: Floats
    status_codes: NDArray[np.uint8]
    values: Floats
    alarms: list[Alarm] = field(default_factory=list)
    replayed: bool = False

    def __len__(self) -> int:
        return len(self.seq)

    def __contains__(self, name: object) -> bool:
        return name in RESULT_COLUMNS

    def __iter__(self) -> Iterator[Message]:
        return iter(self.rows())

    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, key: int) -> Message: ...
    @overload
    def __getitem__(self, key: slice | NDArray[Any]) -> "Results": ...
    def __getitem__(self, key: str | int | slice | NDArray[Any]) -> Any:
        """A column by its name, a row by its place, or the frames of a slice or a mask."""
        if isinstance(key, str):
            return self._column(key)
        if isinstance(key, int | np.integer):
            return self._chosen(np.array([key])).rows()[0]
        return self._chosen(key)

    def __repr__(self) -> str:
        if not len(self):
            return "<Results of no frames>"
        counts = Counter(self["status"].tolist())
        statuses = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
        raised = Counter(alarm.name for alarm in self.alarms if alarm.state == "raised")
        alarms = ", ".join(f"{count:,} {name}" for name, count in raised.items()) or "none"
        return f"<Results of seq {self.seq[0]} to {self.seq[-1]}: {statuses}; alarms: {alarms}>"

    def columns(self) -> Columns:
        """Every column by name."""
        return {name: self._column(name) for name in RESULT_COLUMNS}

    def to_pandas(self) -> "pandas.DataFrame":
        """Every column, with `time` as UTC timestamps. This needs pandas."""
        import pandas

        # Seconds in a float are good to a quarter of a microsecond: finer digits would be noise.
        time = pandas.to_datetime(self.time, unit="s", utc=True, errors="coerce").round("us")
        return pandas.DataFrame(self.columns() | {"time": time})

    def rows(self) -> list[Message]:
        """One `bav` message for each frame."""
        heads = zip(self.seq.tolist(), self.time.tolist(), self.status_codes.tolist(), strict=True)
        return [
            self._row(seq, time, status, values)
            for (seq, time, status), values in zip(heads, self.values.T.tolist(), strict=True)
        ]

    def _column(self, name: str) -> NDArray[Any]:
        match name:
            case "stream":
                return np.full(len(self), self.stream or "")
            case "seq":
                return self.seq
            case "time":
                return self.time
            case "status":
                return _STATUS_NAMES[self.status_codes]
            case "replayed":
                return np.full(len(self), self.replayed)
        if name not in MEASURES:
            raise KeyError(f"no column {name!r}; there are {', '.join(RESULT_COLUMNS)}")
        return np.asarray(self.values[MEASURES.index(name)])

    def _chosen(self, frames: slice | NDArray[Any]) -> "Results":
        seq = self.seq[frames]
        kept = set(seq.tolist()) if self.alarms else set()
        alarms = [alarm for alarm in self.alarms if alarm.seq in kept]
        time, codes, values = self.time[frames], self.status_codes[frames], self.values[:, frames]
        return Results(self.stream, seq, time, codes, values, alarms, self.replayed)

    def _row(self, seq: int, time: float, status: int, values: list[float]) -> Message:
        cells: list[Any] = [value if value == value else None for value in values]
        cells.insert(len(_FIRST_MEASURES), self.replayed)
        head = (self.stream, seq, time, STATUSES[status])
        row: Message = dict(zip(RESULT_COLUMNS, (*head, *cells), strict=True))
        for name in COUNTS:
            if row[name] is not None:
                row[name] = int(row[name])
        return row
