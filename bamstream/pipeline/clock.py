"""How much time lies between frames, judged from numbers and times that may both be wrong."""

from bamstream.kernels import quantities
from bamstream.kernels.jit import kernel, part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats, Integers

UNKNOWN_TICKS = 1000.0
"""Stands for a gap of unknown length: too long to predict across."""

# An interval that keeps the cadence earns 1, and one that does not costs 2. So times are trusted
# after four good intervals, and stay so through three bad ones in a row.
_STEADY, _STEADIEST, _PENALTY = 4, 10, 2
_JITTER = 0.1  # of a cadence: more than an instrument's clock has, and far from a missing frame
_FAST_JITTER = 1e-4  # Under a second a loop that sleeps looks steady too, so only exact times pass.
_CADENCE_FRAMES = 8  # over which the jitter is averaged out of the cadence


class Cadence(Struct):
    """The latest frame, and the pace of those before it."""

    started: bool
    seq: int
    time: float
    cadence_s: float
    steadiness: int
    went_back: bool  # The latest time was earlier than the one before.


class Clock:
    """The stage that runs `tick`."""

    def __init__(self, max_outage_s: float) -> None:
        self._cadence, self._max_outage_s = Cadence.new(), float(max_outage_s)

    def run(self, seq: Integers, time: Floats, out: Floats) -> None:
        tick(self._cadence, seq, time, self._max_outage_s, out)

    def save(self) -> quantities.Quantities:
        return quantities.save(self._cadence)

    def restore(self, saved: quantities.Saved) -> None:
        saved.fill(self._cadence)


@kernel
def tick(clock: Cadence, seq: Integers, time: Floats, max_outage_s: float, out: Floats) -> None:
    """Fill `out[frames, 2]` with the cadences ("ticks") and the seconds since the frame before.

    Times count while they keep a steady cadence. Times that jitter are taken to be times of
    sending, and then the frames' numbers count. So they do just after a time that went back.
    """
    for index in range(len(seq)):
        step, seconds = float(seq[index] - clock.seq), time[index] - clock.time
        clock.seq, clock.time = seq[index], time[index]
        if not clock.started:
            clock.started, step, seconds = True, 1.0, 0.0
        doubted, clock.went_back = clock.went_back and step >= 1, seconds < 0 and step >= 1
        seconds = 0.0 if doubted else max(seconds, 0.0)
        ticks = step if step >= 1 else UNKNOWN_TICKS
        trusted = clock.steadiness >= _STEADY
        if seconds > 0 and clock.cadence_s > 0 and (trusted or seconds > max_outage_s):
            ticks = seconds / clock.cadence_s
            whole = (ticks + 0.5) // 1
            ticks = whole if whole >= 1 and abs(ticks - whole) < _JITTER else max(ticks, _JITTER)
        if step >= 1 and seconds > 0 and not _keeps_cadence(clock, seconds / step) and trusted:
            ticks = UNKNOWN_TICKS
        out[index, 0], out[index, 1] = ticks, seconds


@part
def _keeps_cadence(clock: Cadence, interval_s: float) -> bool:
    """Learn from an interval. False where the cadence has changed, or there is none."""
    jitter = _JITTER if clock.cadence_s >= 1 else _FAST_JITTER
    if abs(interval_s - clock.cadence_s) < jitter * clock.cadence_s:
        clock.steadiness = min(clock.steadiness + 1, _STEADIEST)
        clock.cadence_s += (interval_s - clock.cadence_s) / _CADENCE_FRAMES
        return True
    clock.steadiness -= _PENALTY
    if clock.steadiness < _STEADY:
        clock.steadiness, clock.cadence_s = 0, interval_s
    return bool(clock.steadiness > 0)
