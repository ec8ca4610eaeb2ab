"""The alarms on the angle: `bav_jump`, `bav_drift` and `bav_limit`."""

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Structs
from bamstream.messages import CRITICAL, WARNING
from bamstream.monitoring.events.drift import Drift
from bamstream.monitoring.events.state import Event
from bamstream.monitoring.latches import (
    BAV_DRIFT,
    BAV_JUMP,
    BAV_LIMIT,
    Latch,
    announce,
    clear_if_due,
    observe,
)
from bamstream.monitoring.limits import HYSTERESIS, Limits


@part
def check_jump(
    latch: Latch, limits: Limits, found: bool, event: Event, index: int, changes: Structs
) -> None:
    """Every jump raises the alarm, even before the last has cleared."""
    if found and abs(event.size_uas) >= limits.jump_min_uas:
        observe(latch, event.size_uas, True, False)
        latch.threshold = max(event.threshold_uas, limits.jump_min_uas)
        announce(latch, BAV_JUMP, CRITICAL, index, changes).onset_seq = event.onset_seq
    elif latch.severity:
        observe(latch, latch.latest, False, True)
        clear_if_due(latch, BAV_JUMP, limits.clear_frames, index, changes)


@part
def check_drift(
    latch: Latch, limits: Limits, found: bool, event: Event, drift: Drift, index: int,
    changes: Structs,
) -> None:  # fmt: skip
    """The alarm stays raised until the angle has a course again. Its value follows the change."""
    if found:
        observe(latch, event.size_uas, True, False)
        latch.threshold = event.threshold_uas
        announce(latch, BAV_DRIFT, WARNING, index, changes).onset_seq = event.onset_seq
    elif latch.severity:
        observe(latch, drift.change_uas, False, not drift.frames)
        clear_if_due(latch, BAV_DRIFT, limits.clear_frames, index, changes)


@part
def check_limit(
    latch: Latch, limits: Limits, angle_uas: float, index: int, changes: Structs
) -> None:
    """A warning is raised again when it becomes critical."""
    size, lowest = abs(angle_uas), min(limits.warning_uas, limits.critical_uas)
    next_limit = limits.critical_uas if latch.severity else lowest
    observe(latch, angle_uas, size > next_limit, size < HYSTERESIS * lowest)
    if latch.severity < CRITICAL and latch.bad_frames >= limits.persistence:
        critical = size > limits.critical_uas
        latch.threshold = limits.critical_uas if critical else limits.warning_uas
        latch.bad_frames = 0
        announce(latch, BAV_LIMIT, CRITICAL if critical else WARNING, index, changes)
    clear_if_due(latch, BAV_LIMIT, limits.clear_frames, index, changes)
