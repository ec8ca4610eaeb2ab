"""Holding back frames that lie far from the course, until it is clear whether the angle returns."""

import math

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct, Structs
from bamstream.monitoring.events.course import ORDER, Course, forecast

LONGEST_GLITCH = 4
"""Frames. An excursion that lasts longer is a step."""
MOST_HELD = 2 * LONGEST_GLITCH
"""As many frames after a glitch as in it settle the question, or nothing will."""

_STRAY_SIGMAS = 4.0
"""Noise passes this once in 16,000 frames. A glitch of 15 µas at Gaia's noise is 6.5σ."""
_CLEAR_LEAD = 9.0
"""In χ²: 3σ between a glitch and a step."""


class Sample(Struct):
    """One frame's angle, on its way through the detectors to the model of the spin."""

    seq: int
    tick: float
    time: float  # Unix seconds, with steps back of the clock taken out
    angle_uas: float
    spin_uas: float  # the harmonics that were taken out of it: 0 until they are known
    variance: float  # µas², as stated
    pull: float  # its distance from the course, in the errors that are stated
    teaches: bool  # whether the spin may be learnt from it
    join: int  # how the trend goes on from the frame before: see `spin.trend`


@part
def screen(held: Structs, count: int, course: Course, excess: float) -> tuple[int, bool]:
    """Decide on the first of `held[:count]`: how many, and whether they are a glitch. 0 waits.

    A stray frame starts either a step, which all the held frames share, or a glitch, which only
    the first few do. Each gains (Σ offset / variance)² / Σ (1 / variance) in χ².
    """
    if course.fresh <= ORDER:  # There is no course yet to stray from.
        held[0].pull = 0.0
        return 1, False
    total = weight = step_gain = glitch_gain = 0.0
    length = 0
    for frame in range(count):
        if step_gain > glitch_gain and frame <= LONGEST_GLITCH:
            glitch_gain, length = step_gain, frame
        sample = held[frame]
        expected, variance = forecast(course, sample.tick)
        offset, own = (
            sample.angle_uas - sample.spin_uas - expected,
            1 / (variance + sample.variance),
        )
        sample.pull, total, weight = offset * math.sqrt(own), total + own * offset, weight + own
        step_gain = total**2 / (weight * (1 + excess))
        if not frame and not step_gain > _STRAY_SIGMAS**2:
            return 1, False
    lead = _CLEAR_LEAD if count < MOST_HELD else 0.0
    if glitch_gain > step_gain + lead:
        return length, True
    return count if count > LONGEST_GLITCH and not step_gain < glitch_gain + lead else 0, False
