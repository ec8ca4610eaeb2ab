"""Predicting the BAV from its past, with an error that stays honest across gaps.

The model is a cubic whose third derivative wanders. How fast it wanders is not known, so a bank of
Kalman filters runs side by side, each with its own guess, and the likelihoods choose among them.
The last lane of the bank is the working filter, which takes the chosen guess.
"""

import math
from typing import Annotated

import numpy as np

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats

ORDER = 4
LANES = 16
WORKING = LANES - 1

_RESPONSE_FRAMES = 1.5 * 1.35 ** np.arange(LANES)
_WANDER = _RESPONSE_FRAMES ** (-2.0 * ORDER)  # a frame, over the variance of one measurement
_UNKNOWN = 1e9  # A variance this many times a measurement's knows nothing.
_CHOOSE_EVERY = 16
_MEMORY_FRAMES = 3000
_LARGEST_SQUARE = 16.0
_BETTER_BY = 12.0  # in -2 log likelihood: a slower filter has to prove itself


class Bank(Struct):
    """The filters. The last axis of an array runs over the lanes."""

    tick: float  # of the latest measurement
    variance: float  # of a usual measurement
    frames: int
    fresh: int  # frames since the state was last forgotten
    weight: float  # frames behind the likelihoods
    lane: int  # the chosen one
    excess: float  # how far the innovations' variance is above the model's, as a share
    state: Annotated[Floats, (ORDER, LANES)]  # the BAV and its derivatives, in µas and ticks
    covariance: Annotated[Floats, (ORDER, ORDER, LANES)]
    gain: Annotated[Floats, (ORDER, LANES)]  # Kalman's, of the latest update
    innovation: Annotated[Floats, LANES]
    spread: Annotated[Floats, LANES]  # the innovation's variance
    squares: Annotated[Floats, LANES]  # the sum of squared innovations over their variances
    logs: Annotated[Floats, LANES]  # the sum of those variances' logarithms
    product: Annotated[Floats, LANES]  # of the variances not yet in `logs`, less 1
    wander: Annotated[Floats, LANES]
    taylor: Annotated[Floats, ORDER]  # ticksⁿ / n!


@part
def _expand(bank: Bank, ticks: float) -> None:
    term = 1.0
    for order in range(ORDER):
        bank.taylor[order] = term
        term *= ticks / (order + 1)


@part
def _wandered(bank: Bank, i: int, j: int) -> float:
    """What unit white noise in the top derivative adds to the covariance of derivatives i and j."""
    a, b = ORDER - 1 - i, ORDER - 1 - j
    return float(bank.taylor[a] * bank.taylor[b] * bank.taylor[1] / (a + b + 1))


@part
def surprise(bank: Bank, tick: float, value: float, variance: float) -> tuple[float, float]:
    """How far a measurement lies from the working filter's prediction, and the usual distance."""
    _expand(bank, tick - bank.tick)
    spread = variance + bank.wander[WORKING] * _wandered(bank, 0, 0)
    for i in range(ORDER):
        value -= bank.taylor[i] * bank.state[i, WORKING]
        for j in range(ORDER):
            spread += bank.taylor[i] * bank.taylor[j] * bank.covariance[i, j, WORKING]
    return value, math.sqrt(spread * (1 + bank.excess)) if bank.fresh > ORDER else math.inf


@part
def update(bank: Bank, tick: float, value: float, variance: float) -> None:
    """Predict, and take in a measurement. Leaves `taylor` for the step just made."""
    _expand(bank, tick - bank.tick)
    usual = min(variance, 2 * bank.variance) if bank.frames else variance
    bank.variance += (usual - bank.variance) / (16 if bank.frames > 16 else 1)
    for lane in range(LANES):
        bank.wander[lane] = bank.variance * _WANDER[lane]
    bank.wander[WORKING] = bank.wander[bank.lane]
    _predict(bank)
    bank.tick, bank.fresh = tick, bank.fresh + 1
    if not bank.frames or not 0 < bank.covariance[0, 0, WORKING] < _UNKNOWN * variance:
        _forget(bank, value, variance)
    bank.frames += 1
    _correct(bank, value, variance)
    if bank.fresh > 2 * ORDER:
        _score(bank, variance)


@part
def carry(bank: Bank, a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    """A value and its three derivatives, carried over the latest step by Taylor's series."""
    t1, t2, t3 = bank.taylor[1], bank.taylor[2], bank.taylor[3]
    return a + t1 * b + t2 * c + t3 * d, b + t1 * c + t2 * d, c + t1 * d, d


@part
def _predict(bank: Bank) -> None:
    """x ← F x and P ← F P Fᵀ + Q. Written out, since loops over the order run ten times slower."""
    x, p = bank.state, bank.covariance
    for n in range(LANES):
        x[0, n], x[1, n], x[2, n], _ = carry(bank, x[0, n], x[1, n], x[2, n], x[3, n])
    for i in range(ORDER):
        for n in range(LANES):
            carried = carry(bank, p[0, i, n], p[1, i, n], p[2, i, n], p[3, i, n])
            p[0, i, n], p[1, i, n], p[2, i, n], _ = carried
    for i in range(ORDER):
        for n in range(LANES):
            carried = carry(bank, p[i, 0, n], p[i, 1, n], p[i, 2, n], p[i, 3, n])
            p[i, 0, n], p[i, 1, n], p[i, 2, n], _ = carried
        for j in range(ORDER):
            wandered = _wandered(bank, i, j)
            for n in range(LANES):
                p[i, j, n] += bank.wander[n] * wandered


@part
def _forget(bank: Bank, value: float, variance: float) -> None:
    bank.fresh = 0
    for lane in range(LANES):
        for i in range(ORDER):
            bank.state[i, lane] = 0.0 if i else value
            for j in range(ORDER):
                bank.covariance[i, j, lane] = (i == j) * _UNKNOWN * variance / 100 / 10.0**i


@part
def _correct(bank: Bank, value: float, variance: float) -> None:
    state, covariance, gain = bank.state, bank.covariance, bank.gain
    for lane in range(LANES):
        innovation, spread = value - state[0, lane], covariance[0, 0, lane] + variance
        bank.innovation[lane], bank.spread[lane] = innovation, spread
        for i in range(ORDER):
            gain[i, lane] = covariance[0, i, lane] / spread
            state[i, lane] += gain[i, lane] * innovation
        for i in range(ORDER):
            for j in range(i, ORDER):
                corrected = covariance[i, j, lane] - gain[i, lane] * gain[j, lane] * spread
                covariance[i, j, lane] = covariance[j, i, lane] = corrected


@part
def _score(bank: Bank, variance: float) -> None:
    """Add to each lane's likelihood; now and then choose the fastest that is nearly the best."""
    largest = _LARGEST_SQUARE * (1 + bank.excess) if bank.weight > _CHOOSE_EVERY else math.inf
    for lane in range(LANES):
        bank.squares[lane] += min(bank.innovation[lane] ** 2 / bank.spread[lane], largest)
        bank.product[lane] = (1 + bank.product[lane]) * bank.spread[lane] / variance - 1
    bank.weight += 1
    if bank.frames % _CHOOSE_EVERY:
        return
    kept, scores, best = 1 - _CHOOSE_EVERY / _MEMORY_FRAMES, bank.product, math.inf
    bank.weight *= kept
    for lane in range(LANES):
        bank.squares[lane] *= kept
        bank.logs[lane] = kept * (bank.logs[lane] + math.log1p(bank.product[lane]))
        scale = max(1.0, bank.squares[lane] / bank.weight)
        scores[lane] = bank.logs[lane] + bank.squares[lane] / scale + bank.weight * math.log(scale)
        if lane < WORKING and scores[lane] < best:
            best = scores[lane]
    for lane in range(LANES - 1, -1, -1):
        if lane < WORKING and scores[lane] < best + _BETTER_BY:
            bank.lane, bank.excess = lane, max(0.0, bank.squares[lane] / bank.weight - 1)
        bank.product[lane] = 0.0


@part
def absorb_step(bank: Bank, unseen: Floats, size: float, variance: float) -> None:
    """Put a step into every lane. `unseen` is what the working state still lacks of a unit step."""
    for i in range(ORDER):
        bank.state[i, WORKING] += size * unseen[i]
        for j in range(ORDER):
            bank.covariance[i, j, WORKING] += variance * unseen[i] * unseen[j]
        for lane in range(WORKING):
            bank.state[i, lane] = bank.state[i, WORKING]
            for j in range(ORDER):
                bank.covariance[i, j, lane] += bank.covariance[i, j, WORKING]
