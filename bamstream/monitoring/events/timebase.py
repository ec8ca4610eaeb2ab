"""The time by which the spin's phase advances: the frames' own, with steps back taken out."""

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct

_CADENCE_FRAMES = 64
"""Enough to average the jitter out of times that are stamped on arrival."""
_MOST_TICKS, _LARGEST_OFFSET_S = 1e7, 1e10
"""More than these come only of absurd stamps, and would cost the later times their precision."""


class Timebase(Struct):
    """The stamps of the last two frames, and what was added to them."""

    stamp: float
    offset_s: float
    earlier_stamp: float
    earlier_offset_s: float
    cadence_s: float
    intervals: int  # that `cadence_s` is the mean of
    tick: float  # the time in usual intervals, as the pipeline's clock counts them


@part
def advance(base: Timebase, stamp: float, ticks: float) -> tuple[float, float, bool]:
    """A frame's time, the seconds since the one before, and whether that one's stamp was wild."""
    interval_s, offset_s, cadence_s = stamp - base.stamp, base.offset_s, base.cadence_s
    regular = abs(interval_s - cadence_s) < cadence_s
    wild = not regular and abs(stamp - base.earlier_stamp - 2 * cadence_s) < cadence_s / 2
    if wild:
        offset_s = base.earlier_offset_s
    elif interval_s <= 0:
        offset_s += cadence_s - interval_s
    elif base.tick and ticks == 1:
        base.intervals = min(base.intervals + 1, _CADENCE_FRAMES)
        usual_s = min(interval_s, 2 * cadence_s) if cadence_s else interval_s
        base.cadence_s += (usual_s - cadence_s) / base.intervals
    if not (base.tick and offset_s < _LARGEST_OFFSET_S):
        offset_s = 0.0
    elapsed_s = interval_s + offset_s - base.offset_s
    base.earlier_stamp, base.earlier_offset_s = base.stamp, base.offset_s
    base.stamp, base.offset_s, base.tick = stamp, offset_s, base.tick + min(ticks, _MOST_TICKS)
    return stamp + offset_s, elapsed_s, wild
