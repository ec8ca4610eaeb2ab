"""The vocabulary that every part shares: frames in, results and alarms out."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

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

MEASURES = (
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
"""The numeric columns of a result, in the order of the rows of `Results.values`."""
COUNTS = ("hits_1", "hits_2", "lock_losses")
"""The measures that are whole numbers: floats in arrays, so that NaN can mark a missing one."""
RESULT_COLUMNS = ("stream", "seq", "time", "status", *MEASURES, "replayed")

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

    def __getitem__(self, name: str) -> NDArray[Any]:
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

    def columns(self) -> Columns:
        """Every column by name, ready for `pandas.DataFrame`."""
        return {name: self[name] for name in RESULT_COLUMNS}

    def rows(self) -> list[Message]:
        """One `bav` message for each frame."""
        heads = zip(self.seq.tolist(), self.time.tolist(), self.status_codes.tolist(), strict=True)
        return [
            self._row(seq, time, status, values)
            for (seq, time, status), values in zip(heads, self.values.T.tolist(), strict=True)
        ]

    def _row(self, seq: int, time: float, status: int, values: Iterable[float]) -> Message:
        known = (value if value == value else None for value in values)
        cells = (self.stream, seq, time, STATUSES[status], *known, self.replayed)
        row: Message = dict(zip(RESULT_COLUMNS, cells, strict=True))
        for name in COUNTS:
            if row[name] is not None:
                row[name] = int(row[name])
        return row
