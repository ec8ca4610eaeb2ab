"""Persistence and hysteresis: from a condition in each frame to an alarm's changes of state."""

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct, Structs

# The alarms, by their place in the array of latches. Two of them have a latch for each channel.
CHI2, NO_SIGNAL, BAV_JUMP, BAV_LIMIT, DISAGREEMENT = 0, 2, 4, 5, 6
IDENTITIES = (
    ("chi2", 1),
    ("chi2", 2),
    ("no_signal", 1),
    ("no_signal", 2),
    ("bav_jump", None),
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


class Event(Struct):
    """A change of state at frame `index` of a block."""

    index: int
    alarm: int
    raised: bool
    severity: int
    value: float
    threshold: float
    cause: int
    detail: float  # the size of a change, or the frames since an onset


@part
def observe(latch: Latch, value: float, bad: bool, good: bool) -> None:
    """Count the frames in a row beyond the threshold, and well within it. Some are neither."""
    latch.bad_frames = latch.bad_frames + 1 if bad else 0
    latch.good_frames = latch.good_frames + 1 if good else 0
    latch.latest = value
    if abs(value) > abs(latch.worst) or not latch.severity:
        latch.worst = value


@part
def announce(latch: Latch, alarm: int, severity: int, index: int, events: Structs) -> Event:
    """Raise the alarm to `severity`, or clear it with 0. `events[0].index` counts the events."""
    events[0].index += 1
    event: Event = events[events[0].index]
    event.index, event.alarm, event.raised = index, alarm, severity > 0
    event.severity, event.value = max(severity, latch.severity), latch.latest
    event.threshold, event.cause, event.detail = latch.threshold, latch.cause, 0.0
    latch.severity, latch.good_frames = severity, 0
    return event
