"""Persistence and hysteresis: from a condition in each frame to an alarm's changes of state."""

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct, Structs

# The alarms, by their place in the array of latches. Three of them have a latch for each channel.
CHI2, NO_SIGNAL, MODEL, BAV_JUMP, BAV_DRIFT, BAV_LIMIT, DISAGREEMENT = 0, 2, 4, 6, 7, 8, 9
IDENTITIES = (
    ("chi2", 1),
    ("chi2", 2),
    ("no_signal", 1),
    ("no_signal", 2),
    ("model", 1),
    ("model", 2),
    ("bav_jump", None),
    ("bav_drift", None),
    ("bav_limit", None),
    ("disagreement", None),
)
ESTIMATORS = ("ct", "mc")
"""The causes of `disagreement`."""


class Latch(Struct):
    """The state of one alarm."""

    severity: int  # 0 while it is clear
    bad_frames: int  # in a row beyond the threshold
    good_frames: int  # in a row well within it
    worst: float  # value since it was raised
    latest: float
    threshold: float
    cause: int


class Change(Struct):
    """A change of state at frame `index` of a block."""

    index: int
    alarm: int
    raised: bool
    severity: int
    value: float
    threshold: float
    cause: int
    fraction: float  # by which the cause of `chi2` changed
    onset_seq: int  # of a step or a drift


@part
def observe(latch: Latch, value: float, bad: bool, good: bool) -> None:
    """Count the frames in a row beyond the threshold, and well within it. Some are neither."""
    latch.bad_frames = latch.bad_frames + 1 if bad else 0
    latch.good_frames = latch.good_frames + 1 if good else 0
    latch.latest = value
    if abs(value) > abs(latch.worst) or not latch.severity:
        latch.worst = value


@part
def announce(latch: Latch, alarm: int, severity: int, index: int, changes: Structs) -> Change:
    """Raise the alarm to `severity`, or clear it with 0. `changes[0].index` counts the changes."""
    changes[0].index += 1
    change: Change = changes[changes[0].index]
    change.index, change.alarm, change.raised = index, alarm, severity > 0
    change.severity, change.value = max(severity, latch.severity), latch.latest
    change.threshold, change.cause = latch.threshold, latch.cause
    latch.severity, latch.good_frames = severity, 0
    return change


@part
def clear_if_due(latch: Latch, alarm: int, clear_frames: int, index: int, changes: Structs) -> None:
    """Clear a raised alarm once enough frames in a row have been good."""
    if latch.severity and latch.good_frames >= clear_frames:
        announce(latch, alarm, 0, index, changes)
