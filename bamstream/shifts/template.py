"""ML and CT against a given template, with the kernels that a channel runs.

A channel carries the shift, the noise and the masks on from frame to frame. Here each frame finds
its own, and frames of nearly the same shift share the model that is worked out for it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bamstream.kernels.algebra import copy
from bamstream.kernels.jit import kernel, part
from bamstream.messages import Floats, Integers
from bamstream.metrology.estimators import ct, ml
from bamstream.metrology.model import SHIFT, STRETCH, TERMS, Model, linearise, relative_flux
from bamstream.settings import Settings
from bamstream.shifts.movable import MovableTemplate, Placed

# Models lie this far apart in phase. On the fine grid, the second order is right to 10⁻⁷ rad.
_COARSE_RAD, _FINE_RAD = 0.4, 0.02
_ROUNDS = 3  # CT is off by 10⁻² rad from afar; one round mends that, and one more a wrap.
_CHUNK_SAMPLES = 2**19
_LEAST_SIGNIFICANCE = 6.0  # σ of the fringes' amplitude, as in a channel
_HIT_SIGMAS = Settings.hit_sigmas
_MEDIAN_CHI2 = 0.455  # of one degree of freedom
_FINEST_NOISE = 1e-9  # of the template's peak, so that a noiseless frame has weights too
# The dark pixels' variance over the rise to the brightest, from photon noise to read noise.
# Steps of this size cost under 1% of the error.
_DARK_SHARES = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 1e6])


class Fits(NamedTuple):
    """A value for each frame; NaN where it has no fringes."""

    ml_px: Floats
    ml_sigma_px: Floats
    ct_px: Floats
    ct_sigma_px: Floats


def fit_frames(frames: Floats, template: Floats, variance: Floats | None) -> Fits:
    """`variance` is `[pixels]` or `[frames, pixels]`, with NaN for a pixel that is left out."""
    movable = MovableTemplate(template)
    period_px = math.tau / movable.wavenumber
    found = np.full((len(Fits._fields), len(frames)), np.nan)
    guess_px = np.where(2 * np.isfinite(frames).sum(axis=1) > len(template), 0.0, np.nan)
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            for rows, placed in _by_shift(movable, guess_px, _COARSE_RAD):
                shift_px = _by_ct(placed, _filled(frames[rows], placed.model.value))[0]
                guess_px[rows] = (shift_px + period_px / 2) % period_px - period_px / 2
        for _ in range(_ROUNDS):
            for rows, placed in _by_shift(movable, guess_px, _FINE_RAD):
                own = variance if variance is None or variance.ndim == 1 else variance[rows]
                found[:, rows] = shift_px, sigma_px, _, _ = _fit(placed, frames[rows], own)
                # Hits can mislead CT so far that this model does not reach.
                reach_px = np.maximum(_FINE_RAD * period_px / math.tau, 3 * sigma_px)
                far = np.abs(shift_px - placed.model.numbers.expansion_px) > reach_px
                guess_px[rows] = np.where(far, shift_px, np.nan)
    return Fits(*found)


def _by_shift(
    template: MovableTemplate, shift_px: Floats, step_rad: float
) -> Iterator[tuple[Integers, Placed]]:
    """Groups of frames, each with the nearest model on a grid. A shift of NaN is in no group."""
    step_px = step_rad / template.wavenumber
    points = np.round(shift_px / step_px)
    for point in np.unique(points[np.isfinite(points)]):
        rows, placed = np.flatnonzero(points == point), template.at(point * step_px)
        for chunk in np.array_split(rows, -(-len(rows) * len(placed.known) // _CHUNK_SAMPLES)):
            yield chunk, placed


def _filled(frames: Floats, stand_ins: Floats) -> Floats:
    return np.ascontiguousarray(np.where(np.isfinite(frames), frames, stand_ins))


def _by_ct(placed: Placed, frames: Floats) -> tuple[Floats, Floats]:
    """The shifts and the relative amplitudes."""
    found = np.empty((2, len(frames)))
    _correlate_each(placed.correlator, frames, found)
    return placed.model.numbers.expansion_px + found[0], found[1]


def _fit(placed: Placed, frames: Floats, variance: Floats | None) -> Fits:
    """Fit, choose the weights and mask the hits, in turn."""
    model = placed.model
    laws = _laws(placed, variance, frames.shape)
    finest = (_FINEST_NOISE * np.abs(model.value).max()) ** 2
    used = known = np.isfinite(frames) & np.isfinite(laws).all(axis=0) & placed.known
    law, filled = laws[len(laws) // 2], _filled(frames, model.value)
    # The solver stops by χ², so laws of unknown scale start as if there were next to no noise.
    unit = finest if variance is None else 1.0
    residual, found = np.empty(frames.shape), np.empty((3, len(frames)))
    solution = ml.new_solution(len(model.value))
    for last in (False, False, True):
        weight = np.ascontiguousarray(np.where(used, 1 / (unit * law), 0.0))
        _solve_each(solution, model, placed.correlator, filled, weight, residual, found)
        squares = np.where(known, np.maximum(residual**2, finest), 0.0)
        if not last:
            law = _likeliest(laws, squares, used)
            usual = np.median(np.where(known, squares / law, np.inf), axis=1, keepdims=True)
            used = known & (squares / law < _HIT_SIGMAS**2 * usual / _MEDIAN_CHI2)

    freedom = used.sum(axis=1) - TERMS + 1
    chi2 = (weight * squares).sum(axis=1) / freedom
    scale = chi2
    if variance is not None:  # It is believed, unless the residuals are plainly larger.
        scale = np.where(chi2 > 1 + _HIT_SIGMAS * np.sqrt(2 / freedom), chi2, 1.0)
    ml_px, flux, ml_variance = found
    ct_px, amplitude = _by_ct(placed, np.where(used, filled, filled - residual))
    numbers, even, odd = placed.correlator[:3]
    by_ct = (numbers.sin_even * even + numbers.sin_odd * odd) / numbers.wavenumber
    by_ml = ml_variance[:, None] * weight * model.slope  # Each is the shift's gradient by pixel.
    noise = np.where(used, unit * scale[:, None] * law, 0.0) / flux[:, None] ** 2
    spread = noise + _hidden_gain(model, np.where(used, residual, 0.0) / flux[:, None], ml_px)
    ml_sigma_px, ct_sigma_px = (np.sqrt((spread * by**2).sum(axis=1)) for by in (by_ml, by_ct))
    significance = 1 / (numbers.wavenumber * ml_sigma_px)
    lit = (np.minimum(flux, amplitude) > 0) & (significance > _LEAST_SIGNIFICANCE)
    return Fits(*np.where(lit, [ml_px, ml_sigma_px, ct_px, ct_sigma_px], np.nan))


def _hidden_gain(model: Model, residual: Floats, shift_px: Floats) -> Floats:
    """The variance that stands for pixel gain at the fringes' frequency, which was moved with them.

    It is as strong as the white part of the template, unless that is only the template's own noise
    and so turns up in the residual.
    """
    white = model.value - model.moving
    in_frame = np.clip(1 + np.nan_to_num(residual @ white / (white @ white)), 0, 1)
    displaced = 2 - 2 * np.cos(model.numbers.wavenumber * shift_px)
    return np.outer(in_frame * displaced, white**2)


def _laws(placed: Placed, variance: Floats | None, shape: tuple[int, ...]) -> Floats:
    """`[laws, frames, pixels]`: what the variance may be, but for a factor."""
    if variance is None:
        value = placed.model.value
        laws = (value - value.min()) / np.ptp(value) + _DARK_SHARES[:, None]
    elif variance.ndim == 1:  # It is the template's, and moves with it, or else the frames' own.
        moved = np.interp(placed.origin_px, np.arange(len(variance)), variance)
        laws = np.array([variance, moved])
    else:
        return variance[None]
    return np.broadcast_to(laws[:, None], (len(laws), *shape))


def _likeliest(laws: Floats, squares: Floats, used: NDArray[np.bool_]) -> Floats:
    if len(laws) == 1:
        return np.asarray(laws[0])
    shared = np.nan_to_num(laws[:, 0], nan=1.0, posinf=1.0).T
    count = used.sum(axis=1, keepdims=True)
    costs = count * np.log((squares * used) @ (1 / shared)) + used @ np.log(shared)
    return np.asarray(laws[np.nan_to_num(costs).argmin(axis=1), 0])


@kernel
def _correlate_each(correlator: ct.Correlator, frames: Floats, found: Floats) -> None:
    for row in range(len(frames)):
        found[0, row], found[1, row] = ct.correlate(correlator, frames[row])


@kernel
def _solve_each(
    solution: ml.Solution, model: Model, correlator: ct.Correlator, frames: Floats, weights: Floats,
    residuals: Floats, found: Floats,
) -> None:  # fmt: skip
    """Fill `found` with each frame's shift, its flux and the shift's variance."""
    for row in range(len(frames)):
        copy(weights[row], model.normal.weight)
        linearise(model, 0.0)
        _hold(model.normal.inverse, STRETCH)
        ml.start(solution, 0.0, ct.correlate(correlator, frames[row])[1])
        ml.solve(solution, model, model.normal, frames[row], ml.SETTLED_MASKED, math.inf)
        copy(solution.residual, residuals[row])
        found[0, row] = ml.central_shift(solution, model)
        found[1, row] = relative_flux(model.numbers, solution.terms)
        found[2, row] = model.normal.inverse[SHIFT, SHIFT]


@part
def _hold(covariance: Floats, term: int) -> None:
    """Make a covariance that of a fit in which one term stays as it is."""
    for row in range(len(covariance)):
        if row != term:
            factor = covariance[row, term] / covariance[term, term]
            for column in range(len(covariance)):
                covariance[row, column] -= factor * covariance[term, column]
    for column in range(len(covariance)):
        covariance[term, column] = 0.0
