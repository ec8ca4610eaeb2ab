"""The bins of the latest spins, gathered frame by frame."""

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct, Structs
from bamstream.monitoring.spin.fit import BINS_A_SPIN, WINDOW_BINS
from bamstream.monitoring.spin.trend import CONTINUES

_LEAST_SPINS = 1.5
"""The period shows only where phases repeat. Half a spin of them gives it to a few seconds."""
OLDEST_SPINS = 8.0
"""Over more than this, a steady rate no longer describes the wandering phase to a µas."""
_REFIT_BINS = BINS_A_SPIN // 4
"""A fit costs as much as a hundred frames, and changes little in a quarter of a spin."""


class Window(Struct):
    """How many bins are filled, and the sums of the one that is being gathered."""

    count: int
    unfitted: int  # bins since the last fit
    join: int  # of the open bin to the one before
    first_time: float  # The sums are about the open bin's first frame, to keep their precision.
    first_uas: float
    weight: float
    time_sum: float
    time_squares: float
    angle_sum: float


@part
def add(
    window: Window, bins: Structs, period_s: float, time: float, angle_uas: float,
    variance: float,
) -> None:  # fmt: skip
    """Add a frame. What was gathered at later times than its own is dropped."""
    if window.weight and time - window.first_time >= period_s / BINS_A_SPIN:
        close(window, bins, period_s)
    if not window.weight or time < window.first_time:
        if window.count and time <= bins[window.count - 1].time:
            window.count = 0
        window.first_time, window.first_uas = time, angle_uas
        window.weight = window.time_sum = window.time_squares = window.angle_sum = 0.0
    weight, since = 1 / variance, time - window.first_time
    window.weight += weight
    window.time_sum += weight * since
    window.time_squares += weight * since**2
    window.angle_sum += weight * (angle_uas - window.first_uas)


@part
def cut(window: Window, bins: Structs, period_s: float, join: int) -> None:
    """Break the trend before the next frame."""
    if window.weight:
        close(window, bins, period_s)
    window.join = max(window.join, join)


@part
def close(window: Window, bins: Structs, period_s: float) -> None:
    """Append the open bin, and drop those that are too old or too many."""
    mean_s = window.time_sum / window.weight
    time, gone = window.first_time + mean_s, int(window.count == WINDOW_BINS)
    while gone < window.count and time - bins[gone].time > OLDEST_SPINS * period_s:
        gone += 1
    window.count -= gone
    for row in range(window.count):
        bins[row] = bins[row + gone]
    new = bins[window.count]
    new.time, new.time_variance = time, window.time_squares / window.weight - mean_s**2
    new.angle_uas = window.first_uas + window.angle_sum / window.weight
    new.variance, new.join = 1 / window.weight, window.join
    window.count, window.unfitted = window.count + 1, window.unfitted + 1
    window.weight, window.join = 0.0, CONTINUES


@part
def is_due(window: Window, bins: Structs, period_s: float) -> bool:
    """Whether there is enough that is new, and enough in all, for a fit."""
    if window.unfitted < _REFIT_BINS or not window.count:
        return False
    return bool(bins[window.count - 1].time - bins[0].time >= _LEAST_SPINS * period_s)
