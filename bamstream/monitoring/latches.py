"""Persistence and hysteresis: from a condition in each frame to an alarm's changes of state."""

from bamstream.kernels.jit import part
from bamstream.metrology.state import Record, Records, record_type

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

LATCH = record_type(
    "severity", "bad_frames", "good_frames", "worst", "latest", "threshold", "cause"
)
"""`severity` is 0 while the alarm is clear."""

EVENT = record_type("index", "alarm", "raised", "severity", "value", "threshold", "cause", "detail")
"""A change of state at frame `index` of a block. `detail` is the size of a change or an onset."""


@part
def observe(latch: Record, value: float, bad: bool, good: bool) -> None:
    """Count the frames in a row beyond the threshold, and well within it. Some are neither."""
    latch.bad_frames = latch.bad_frames + 1 if bad else 0.0
    latch.good_frames = latch.good_frames + 1 if good else 0.0
    latch.latest = value
    if abs(value) > abs(latch.worst) or not latch.severity:
        latch.worst = value


@part
def announce(latch: Record, alarm: int, severity: float, index: int, events: Records) -> Record:
    """Raise the alarm to `severity`, or clear it with 0. `events[0].index` counts the events."""
    events[0].index += 1
    event = events[int(events[0].index)]
    event.index, event.alarm, event.raised = index, alarm, severity > 0
    event.severity, event.value = max(severity, latch.severity), latch.latest
    event.threshold, event.cause, event.detail = latch.threshold, latch.cause, 0.0
    latch.severity, latch.good_frames = severity, 0.0
    return event
