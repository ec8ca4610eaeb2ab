"""A drift, from its detection until the angle has a course again."""

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.monitoring.events.course import CALM, CURVED, WORKING, Course

_LONGEST_FRAMES, _LONGEST_CURVED_FRAMES = 3000, 500
"""What lasts longer is the angle's new habit. A fit of the spin outlasts the first, and
the second is short because the spin has yet to be learnt."""


class Drift(Struct):
    """The line that the angle has left, and how far."""

    frames: int  # since its latest turn; 0 while there is no drift
    calm_lane: int  # It is over once the course is as stiff as this again.
    has_line: bool  # A curved course says nothing far ahead, so `change_uas` stays as found.
    tick: float
    level_uas: float
    slope_uas: float  # a tick
    change_uas: float


@part
def begin(drift: Drift, course: Course, level_uas: float, slope_uas: float, change: float) -> None:
    """The angle is `change` away from the line that has this level and slope now."""
    drift.has_line = course.lane >= CURVED
    drift.calm_lane = min(course.lane, CALM) if drift.has_line else max(course.lane - 1, 0)
    drift.tick, drift.level_uas, drift.slope_uas = course.tick, level_uas, slope_uas
    drift.change_uas = change


@part
def follow(drift: Drift, course: Course) -> None:
    """Take the latest frame of a drift, which may be its last."""
    if drift.has_line:
        line_uas = drift.level_uas + drift.slope_uas * (course.tick - drift.tick)
        drift.change_uas = course.state[0, WORKING] - line_uas
    longest = _LONGEST_FRAMES if drift.has_line else _LONGEST_CURVED_FRAMES
    over = course.lane >= drift.calm_lane or drift.frames >= longest
    drift.frames = 0 if over else drift.frames + 1
