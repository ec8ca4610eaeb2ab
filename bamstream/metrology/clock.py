"""How much time lies between frames, judged from numbers and times that may both be wrong."""

from bamstream.kernels.jit import kernel, part
from bamstream.messages import Floats, Integers
from bamstream.metrology.state import Record, Records, record_type

CLOCK = record_type("started", "seq", "time", "cadence_s", "steadiness", "went_back")

UNKNOWN_TICKS = 1000.0
"""Stands for a gap of unknown length: too long to predict across."""

_STEADY, _STEADIEST = 4, 10


@kernel
def tick(state: Records, seq: Integers, time: Floats, max_outage_s: float, out: Floats) -> None:
    """Fill `out[frames, 2]` with the cadences ("ticks") and the seconds since the frame before.

    Times count while they keep a steady cadence. Times that jitter are taken to be times of
    sending, and then the frames' numbers count. So they do just after a time that went back.
    """
    clock = state[0]
    for index in range(len(seq)):
        step, seconds = seq[index] - clock.seq, time[index] - clock.time
        clock.seq, clock.time = seq[index], time[index]
        if not clock.started:
            clock.started, step, seconds = 1.0, 1.0, 0.0
        doubted, clock.went_back = clock.went_back and step >= 1, seconds < 0 and step >= 1
        seconds = 0.0 if doubted else max(seconds, 0.0)
        ticks = step if step >= 1 else UNKNOWN_TICKS
        trusted = clock.steadiness >= _STEADY
        if seconds > 0 and clock.cadence_s > 0 and (trusted or seconds > max_outage_s):
            ticks = seconds / clock.cadence_s
            whole = (ticks + 0.5) // 1
            ticks = whole if whole >= 1 and abs(ticks - whole) < 0.1 else max(ticks, 0.1)
        if step >= 1 and seconds > 0 and not _keeps_cadence(clock, seconds / step) and trusted:
            ticks = UNKNOWN_TICKS
        out[index, 0], out[index, 1] = ticks, seconds


@part
def _keeps_cadence(clock: Record, interval_s: float) -> bool:
    """Learn from an interval. False where the cadence has changed, or there is none."""
    # Faster than a frame a second, a loop that sleeps looks steady too: only exact times pass.
    jitter = 0.1 if clock.cadence_s >= 1 else 1e-4
    if abs(interval_s - clock.cadence_s) < jitter * clock.cadence_s:
        clock.steadiness = min(clock.steadiness + 1, _STEADIEST)
        clock.cadence_s += (interval_s - clock.cadence_s) / 8
        return True
    clock.steadiness -= 2
    if clock.steadiness < _STEADY:
        clock.steadiness, clock.cadence_s = 0.0, interval_s
    return bool(clock.steadiness > 0)
