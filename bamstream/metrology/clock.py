"""How much time lies between frames, judged from numbers and times that may both be wrong."""

from bamstream.messages import Floats, Integers
from bamstream.metrology.jit import kernel
from bamstream.metrology.state import Records, record_type

CLOCK = record_type("started", "seq", "time", "cadence_s", "steadiness")

UNKNOWN_TICKS = 1000.0
"""Stands for a gap of unknown length: too long to predict across."""

_STEADY, _STEADIEST = 4, 10


@kernel
def tick(state: Records, seq: Integers, time: Floats, max_outage_s: float, out: Floats) -> None:
    """Fill `out[frames, 2]` with the cadences ("ticks") and the seconds since the frame before.

    Times count while they keep a steady cadence. Times that jitter are taken to be times of
    arrival, and then the frames' numbers count.
    """
    clock = state[0]
    for index in range(len(seq)):
        step, seconds = seq[index] - clock.seq, time[index] - clock.time
        clock.seq, clock.time = seq[index], time[index]
        if not clock.started:
            clock.started, out[index, 0], out[index, 1] = 1.0, 1.0, 0.0
            continue
        ticks = step if step >= 1 else UNKNOWN_TICKS
        trusted = clock.steadiness >= _STEADY
        if seconds > 0 and clock.cadence_s > 0 and (trusted or seconds > max_outage_s):
            ticks = seconds / clock.cadence_s
            whole = (ticks + 0.5) // 1
            ticks = whole if whole >= 1 and abs(ticks - whole) < 0.1 else max(ticks, 0.1)
        if step >= 1 and seconds > 0:
            if abs(seconds / step - clock.cadence_s) < 0.1 * clock.cadence_s:
                clock.steadiness = min(clock.steadiness + 1, _STEADIEST)
                clock.cadence_s += (seconds / step - clock.cadence_s) / 8
            else:
                clock.steadiness = max(clock.steadiness - 2, 0)
                if clock.steadiness < _STEADY:  # The cadence has changed, or there is none.
                    clock.steadiness, clock.cadence_s = 0.0, seconds / step
                    ticks = UNKNOWN_TICKS if trusted else ticks
        out[index, 0], out[index, 1] = ticks, max(seconds, 0.0)
