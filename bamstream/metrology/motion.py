"""Following the shift from frame to frame, so that whole fringes are counted."""

import math

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct

_SPEED_FRAMES = 16  # enough to average noise out of the speed, and few against any real motion
_GAP_TICKS = 1.5  # More than this between two frames means that at least one is missing.
_SAFE_PERIODS = 0.25  # half of what would make the nearest fringe the wrong one


class Motion(Struct):
    """Where the fringes were last seen, and how long ago."""

    shift_px: float  # at the window's centre
    speed_px: float  # a tick, which is one cadence
    unseen_ticks: float
    unseen_s: float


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
def follow(motion: Motion, shift_px: float, period_px: float, max_outage_s: float) -> bool:
    """Take a new shift. True if it ends a gap in which a whole fringe may have slipped by."""
    moved_px, ticks = shift_px - motion.shift_px, motion.unseen_ticks
    unseen_px = max(abs(moved_px), abs(motion.speed_px) * ticks)
    doubt = unseen_px > _SAFE_PERIODS * period_px or motion.unseen_s > max_outage_s
    motion.speed_px += (moved_px / max(ticks, 1.0) - motion.speed_px) / _SPEED_FRAMES
    motion.shift_px, motion.unseen_ticks, motion.unseen_s = shift_px, 0.0, 0.0
    return ticks > _GAP_TICKS and doubt
