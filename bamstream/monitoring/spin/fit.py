"""The least-squares fit of harmonics, period and growth to the bins of a few spins."""

import math
from typing import Annotated

from bamstream.kernels.algebra import dot, fill, invert, multiply
from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct, Structs
from bamstream.messages import Floats
from bamstream.monitoring.spin import trend
from bamstream.monitoring.spin.model import (
    ORDERS,
    TERMS,
    PeriodRange,
    Spin,
    admits,
    move_epoch,
    phasor,
    rms_uas,
)

BINS_A_SPIN = 4 * ORDERS
"""Four to a cycle of the highest harmonic, which keeps 90% of its amplitude."""
WINDOW_BINS = 4 * BINS_A_SPIN
"""Four spins: noise and the bend of Gaia's wandering phase then cost about 0.15 µas each."""

# The unknowns after the harmonics' terms: the relative change of the frequency, and the growth.
_FREQUENCY, _GROWTH, _UNKNOWNS = TERMS, TERMS + 1, TERMS + 2
_RESIDUAL = _UNKNOWNS

_USUAL_GROWTH = 0.01
"""The prior's σ, a share in each spin. It matters only where there is hardly any signal."""
_FAINT = 1e-12
"""A prior on each term, beside one bin's weight: where phases are missing, the error says so."""
_MOST_ROUNDS = 6
"""Of Gauss-Newton. A period that is 5% off takes five."""
_CONVERGED = 4.0 * _UNKNOWNS
"""A round that gains less χ² has moved each unknown by about 2σ: well in the linear range."""


class Workspace(Struct):
    """Scratch space of a fit."""

    rows: Annotated[Floats, (WINDOW_BINS, _UNKNOWNS + 1)]  # the Jacobian, then the residual
    trends: Annotated[Floats, (2, _UNKNOWNS + 1)]
    residual: Annotated[Floats, WINDOW_BINS]
    column: Annotated[Floats, (WINDOW_BINS, 1)]
    column_trend: Annotated[Floats, (2, 1)]
    normal: Annotated[Floats, (_UNKNOWNS, _UNKNOWNS)]
    covariance: Annotated[Floats, (_UNKNOWNS, _UNKNOWNS)]
    gradient: Annotated[Floats, _UNKNOWNS]
    step: Annotated[Floats, _UNKNOWNS]


@part
def fit(spin: Spin, bins: Structs, periods: PeriodRange, work: Workspace) -> None:
    """Improve `spin`, which may be all zero, on at most `WINDOW_BINS` bins in order of time."""
    if not admits(periods, spin.period_s):
        fill(spin.terms_uas, 0.0)
        spin.period_s, spin.growth = periods.centre_s, 0.0
    last = bins[len(bins) - 1].time
    move_epoch(spin, (bins[0].time + last) / 2)
    bend = 0.0
    for _ in range(_MOST_ROUNDS):
        _linearise(spin, bins, work)
        earlier_bend = bend
        bend, chi2 = trend.likeliest_bend(
            bins, spin.period_s, work.residual, work.column, work.column_trend
        )
        count, _ = trend.whiten(bins, spin.period_s, bend, work.rows, work.trends)
        squares = _accumulate(len(bins), work)
        _add_priors(spin, periods, chi2, _FAINT / bins[0].variance, work)
        invert(work.normal, work.covariance)
        multiply(work.covariance, work.gradient, work.step)
        gain = dot(work.step, work.gradient)
        chi2 = max(1.0, (squares - gain) / max(count - _UNKNOWNS, 1))
        gain -= _hold_period(spin, periods, chi2, work)
        _take_step(spin, work.step)
        chi2 = max(1.0, (squares - gain) / max(count - _UNKNOWNS, 1))
        spin.chi2, spin.straight = chi2, bend == 0
        spin.error_uas = math.sqrt(chi2 * _forecast_variance(spin, last, work.covariance))
        if count < 2 * _UNKNOWNS:  # Too few are left over to measure the noise.
            spin.error_uas = math.inf
        if gain < _CONVERGED * chi2 and bend == earlier_bend:
            break
    if not math.isfinite(rms_uas(spin, 0)):
        spin.period_s, spin.error_uas = 0.0, math.inf


@part
def _linearise(spin: Spin, bins: Structs, work: Workspace) -> None:
    """Each bin's residual, and its derivatives by the unknowns."""
    rows = work.rows
    for row in range(len(bins)):
        spins = (bins[row].time - spin.epoch) / spin.period_s
        blur = bins[row].time_variance * (math.tau / spin.period_s) ** 2 / 2
        turn, wave, size = phasor(spins), 1 + 0j, 1 + spin.growth * spins
        signal = slope = 0.0
        for order in range(ORDERS):
            wave *= turn
            loss = blur * (order + 1) ** 2
            mean = wave * (1 - loss + 0.3 * loss**2)  # the series of sin(x)/x, with x² = 6·loss
            cos, sin = spin.terms_uas[2 * order], spin.terms_uas[2 * order + 1]
            signal += cos * mean.real + sin * mean.imag
            slope += (order + 1) * (sin * mean.real - cos * mean.imag)
            rows[row, 2 * order], rows[row, 2 * order + 1] = size * mean.real, size * mean.imag
        rows[row, _FREQUENCY], rows[row, _GROWTH] = size * slope * math.tau * spins, signal * spins
        rows[row, _RESIDUAL] = work.residual[row] = bins[row].angle_uas - size * signal


@part
def _accumulate(count: int, work: Workspace) -> float:
    """Form the normal equations of the whitened rows, and return their χ²."""
    rows, squares = work.rows, 0.0
    for i in range(_UNKNOWNS):
        fill(work.normal[i], 0.0)
    fill(work.gradient, 0.0)
    for row in range(count):
        squares += rows[row, _RESIDUAL] ** 2
        for i in range(_UNKNOWNS):
            value = rows[row, i]
            work.gradient[i] += value * rows[row, _RESIDUAL]
            for j in range(_UNKNOWNS):
                work.normal[i, j] += value * rows[row, j]
    return squares


@part
def _add_priors(
    spin: Spin, periods: PeriodRange, chi2: float, faint: float, work: Workspace
) -> None:
    """Keep the equations solvable where the data have no signal, or lack some phases."""
    for term in range(TERMS):
        work.normal[term, term] += faint
    weight = chi2 / periods.tolerance**2
    work.normal[_FREQUENCY, _FREQUENCY] += weight
    work.gradient[_FREQUENCY] += weight * (spin.period_s / periods.centre_s - 1)
    weight = chi2 / _USUAL_GROWTH**2
    work.normal[_GROWTH, _GROWTH] += weight
    work.gradient[_GROWTH] -= weight * spin.growth


@part
def _hold_period(spin: Spin, periods: PeriodRange, chi2: float, work: Workspace) -> float:
    """Turn the step into the best that keeps the period in range. Returns the cost in χ²."""
    variance, wanted = work.covariance[_FREQUENCY, _FREQUENCY], work.step[_FREQUENCY]
    spin.free_period_s = spin.period_s / (1 + wanted)
    spin.free_period_error_s = spin.period_s * math.sqrt(chi2 * variance)
    ratio = spin.period_s / periods.centre_s
    least, most = ratio / (1 + periods.tolerance) - 1, ratio / (1 - periods.tolerance) - 1
    beyond = wanted - min(max(wanted, least), most)
    for i in range(_UNKNOWNS):
        work.step[i] -= work.covariance[i, _FREQUENCY] * beyond / variance
    return float(beyond**2 / variance)


@part
def _take_step(spin: Spin, step: Floats) -> None:
    for term in range(TERMS):
        spin.terms_uas[term] += step[term]
    spin.period_s /= 1 + step[_FREQUENCY]
    spin.growth += step[_GROWTH]


@part
def _forecast_variance(spin: Spin, last: float, covariance: Floats) -> float:
    """The mean over all phases, half a spin after `last`."""
    spins = (last - spin.epoch) / spin.period_s + 0.5
    variance = covariance[_FREQUENCY, _FREQUENCY] * (math.tau * spins * rms_uas(spin, 1)) ** 2
    variance += covariance[_GROWTH, _GROWTH] * (spins * rms_uas(spin, 0)) ** 2
    for term in range(TERMS):
        variance += covariance[term, term] / 2
    return float(variance)
