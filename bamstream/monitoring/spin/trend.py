"""The level and drift under the spin, and how they are taken out of its fit.

The trend is a straight line whose slope makes a random walk. A Kalman filter for it turns any
column of values into independent innovations of unit variance. Least squares on columns so
whitened is the generalised least squares in which the trend is free.
"""

import math

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct, Structs
from bamstream.messages import Floats

CONTINUES, NEW_LEVEL, NEW_COURSE = 0, 1, 2
"""How the trend goes on from the bin before: unbroken, after a step, or with a new slope too."""

_BENDS = (0.0, 3.0, 1e2, 3e3, 1e5, 3e6)
"""What the slope's variance gains in a spin, in a bin's variances for each spin squared.

They run from a straight line to a trend that is free again after two bins.
"""
_BETTER_BY = 4.0
"""In -2 log likelihood: a suppler trend costs precision, so it has to be 2σ better."""


class Bin(Struct):
    """The weighted mean of the frames in a small part of a spin."""

    time: float
    time_variance: float  # s², of the frames about `time`
    angle_uas: float
    variance: float  # µas², of the mean
    join: int  # CONTINUES, NEW_LEVEL or NEW_COURSE


@part
def likeliest_bend(
    bins: Structs, period_s: float, residual: Floats, column: Floats, state: Floats
) -> tuple[float, float]:
    """The suppleness that best explains `residual[bins]`, and the reduced χ² that is left.

    `column[bins, 1]` and `state[2, 1]` are scratch space.
    """
    unit = len(bins) / _total_weight(bins)
    least, best, best_chi2 = math.inf, 0.0, 1.0
    for bend in _BENDS:
        for row in range(len(bins)):
            column[row, 0] = residual[row]
        count, log_variances = whiten(bins, period_s, bend * unit, column, state)
        squares = 0.0
        for row in range(len(bins)):
            squares += column[row, 0] ** 2
        chi2 = max(1.0, squares / max(count, 1))
        cost = log_variances + squares / chi2 + count * math.log(chi2)
        if cost > least + _BETTER_BY:
            break
        if cost < least - _BETTER_BY:
            least, best, best_chi2 = cost, bend * unit, chi2
    return best, best_chi2


@part
def _total_weight(bins: Structs) -> float:
    total = 0.0
    for row in range(len(bins)):
        total += 1 / bins[row].variance
    return total


@part
def whiten(
    bins: Structs, period_s: float, bend: float, rows: Floats, state: Floats
) -> tuple[int, float]:
    """Replace `rows[bins, columns]` by their innovations. `state[2, columns]` is scratch space.

    A bin that only sets a level or a slope gets zeros. Returns the number of the others, and the
    sum of the logarithms of their innovations' variances over their own.
    """
    p00 = p01 = p11 = log_variances = 0.0  # the covariance of level and slope
    count, has_slope = 0, False
    for row in range(len(bins)):
        own = bins[row].variance
        join = bins[row].join if row else NEW_COURSE
        spins = (bins[row].time - bins[row - 1].time) / period_s if row else 0.0
        p00 += spins * (2 * p01 + spins * (p11 + spins * bend / 3))
        p01 += spins * (p11 + spins * bend / 2)
        p11 += spins * bend
        if join != CONTINUES:
            has_slope = has_slope and join == NEW_LEVEL
            level_gain, slope_gain, weight = 1.0, 0.0, 0.0
            p00, p01, p11 = own, 0.0, p11 if has_slope else 0.0
        elif not has_slope:
            has_slope, level_gain, slope_gain, weight = True, 1.0, 1 / spins, 0.0
            p00, p01, p11 = own, own / spins, (p00 + own) / spins**2
        else:
            total = p00 + own
            level_gain, slope_gain, weight = p00 / total, p01 / total, 1 / math.sqrt(total)
            p00, p01, p11 = own * level_gain, own * slope_gain, p11 - slope_gain * p01
            count, log_variances = count + 1, log_variances + math.log(total / own)
        for column in range(rows.shape[1]):
            level, slope = (state[0, column], state[1, column]) if row else (0.0, 0.0)
            innovation = rows[row, column] - level - spins * slope
            state[0, column] = level + spins * slope + level_gain * innovation
            state[1, column] = slope + slope_gain * innovation
            rows[row, column] = weight * innovation
    return count, log_variances
