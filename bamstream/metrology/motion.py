"""Following the shift from frame to frame, so that whole fringes are counted."""

import math

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct

FASTEST_PERIODS = 0.5  # a frame. Faster fringes are counted only by trusting their speed.

_SPEED_FRAMES = 16  # enough to average noise out of the speed, and few against any real motion
_GAP_TICKS = 1.5  # More than this between two frames means that at least one is missing.
_SAFE_PERIODS = 0.25  # half of what would make the nearest fringe the wrong one
_SMOOTH_PERIODS = 0.1  # Steps that differ by less are those of a motion that will go on.
_FIRST_STEPS = 1  # have no step before them to be held against


class Motion(Struct):
    """Where the fringes were last seen, and how long ago."""

    shift_px: float  # at the window's centre
    speed_px: float  # a tick, which is one cadence
    step_px: float  # the latest step a tick, if it was like the one before, and otherwise 0
    last_step_px: float
    steps: int
    unseen_ticks: float
    unseen_s: float
    reference_px: float  # the shift at the reference pixel,
    phase_rad: float  # and the phase there
    found_px: float  # those two when these fringes were found
    found_rad: float


@part
def elapse(motion: Motion, ticks: float, seconds: float) -> None:
    """Let the time since the frame before pass."""
    motion.unseen_ticks += ticks
    motion.unseen_s += seconds


@part
def unwrap(value: float, near: float, period: float) -> float:
    """`value` plus the whole number of periods that brings it closest to `near`."""
    return value + period * math.floor((near - value) / period + 0.5)


@part
def expected_px(motion: Motion, period_px: float) -> float:
    """Where the next frame's fringes should be: where they were, unless they are moving fast."""
    fast = abs(motion.step_px) > _SAFE_PERIODS * period_px
    return motion.shift_px + (motion.step_px if fast and motion.unseen_ticks <= _GAP_TICKS else 0.0)


@part
def follow(
    motion: Motion, shift_px: float, period_px: float, max_outage_s: float
) -> tuple[bool, bool]:
    """Take a new shift. Returns whether a fringe may have slipped by in a gap, and in a leap."""
    moved_px, ticks = shift_px - motion.shift_px, motion.unseen_ticks
    unseen_px = max(abs(moved_px), abs(motion.speed_px) * ticks, abs(motion.step_px) * ticks)
    doubt = unseen_px > _SAFE_PERIODS * period_px or motion.unseen_s > max_outage_s
    step_px, was_too_fast = moved_px / max(ticks, 1.0), abs(motion.step_px) > period_px / 2
    surprise = abs(step_px - motion.last_step_px) / period_px
    leapt = min(surprise, abs(step_px) / period_px) > _SAFE_PERIODS and motion.steps >= _FIRST_STEPS
    smooth = surprise < _SMOOTH_PERIODS
    motion.step_px, motion.last_step_px = step_px if smooth else 0.0, step_px
    motion.speed_px += (step_px - motion.speed_px) / _SPEED_FRAMES
    motion.shift_px, motion.unseen_ticks, motion.unseen_s = shift_px, 0.0, 0.0
    motion.steps += 1
    return (ticks > _GAP_TICKS and doubt) or (was_too_fast and not smooth), leapt


@part
def phase_at(motion: Motion, shift_px: float, rad_per_px: float) -> float:
    """Take a new shift at the reference pixel, and return the phase there."""
    motion.phase_rad += rad_per_px * (shift_px - motion.reference_px)
    motion.reference_px = shift_px
    return motion.phase_rad


def place(motion: Motion, central_px: float, shift_px: float, phase_rad: float) -> None:
    """The latest frame has been measured again."""
    motion.shift_px, motion.reference_px, motion.phase_rad = central_px, shift_px, phase_rad


def continued(before: Motion | None) -> Motion:
    """That of new fringes, which start where those before were last seen."""
    shift_px, phase_rad = (0.0, 0.0) if before is None else (before.shift_px, before.phase_rad)
    motion = Motion.new(found_px=shift_px, found_rad=phase_rad)
    place(motion, shift_px, shift_px, phase_rad)
    return motion
