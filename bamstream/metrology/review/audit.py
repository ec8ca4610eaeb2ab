"""What the residuals of the sample say of the error of its shifts.

An error of the shift itself leaves no residual. But whatever causes one also displaces the fringes
unevenly across the window, or makes their contrast follow the phase. Those are the witnesses.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bamstream.kernels.structs import Structs
from bamstream.messages import Floats
from bamstream.metrology.quality.sample import FEWEST_FRAMES, MOST_EFFECT, SMALL_RAD
from bamstream.metrology.review.refit import Refit
from bamstream.metrology.separation import splines
from bamstream.metrology.separation.priors import MEDIAN_SQUARE, trend_of

_ORDERS = (2, 5, 11)  # ripples that are taken together: a smooth error shows in the first alone
_SURE_SIGMAS = 5.0
_SEEN = 0.05  # A function of θ that adds less than this share to the others is left out.
_BEATS = 2  # of the functions of θ: the first harmonic, which is what stray fringes give
_BY_LIGHT = 0.5
"""Of the change of contrast: a background changes both alike, and a flux the light more."""
_FRAMES_A_FUNCTION = 6
_ABOVE_CHANCE = 2.0  # times the largest eigenvalue that noise gives (Marchenko and Pastur)
_LOWER_THIRD = 0.55  # times √(frames / pixels): how far below 1 those eigenvalues lie
_ROUNDING = 1e-12  # of the largest one
_WILD_FRAME = 4.0  # times the usual scatter: one frame counts no more, so that it makes no pattern
_SPOILT = 10.0  # times the usual misfit of frames at like shifts
_MEDIAN_ROUGHNESS = 2.3  # the relative error of the median of n squares, times √n
_DRIFT_SHARE = 0.2  # What θ leaves of a witness: with more, they have only wandered together.
_EXACT_SHARE = 0.02  # No drift follows a motion as closely as this by chance.
_LEAST_CORRELATION = 0.35  # Five times what chance gives, and what a 16% error in σ would be.


class Witnessed(NamedTuple):
    """In units of the stated photon noise, or 0 where they are not significant."""

    ripple: float = 0.0
    beat: float = 0.0  # of the contrast
    pattern: float = 0.0  # the root of the strongest pattern's χ²


class Audit(NamedTuple):
    following: Witnessed = Witnessed()  # all that follows θ
    beyond_drift: Witnessed = Witnessed()  # what of that no drift in time could have done
    noise: float = 1.0  # the variance that is new in each frame and pixel, over the stated one
    band_noise: float = 1.0  # the same at the fringes' frequency, where that is clearly larger
    pattern: Floats | None = None  # the strongest one in the residuals, if it is no chance
    pattern_power: float = 0.0  # its χ² a frame


def audit(
    refit: Refit, times: Floats, wavenumber: float, fringes: float, least_noise: float
) -> Audit:
    """`fringes` is their number in the window, which limits how fine a ripple can be.

    A variance that was given is believed, even of frames without noise: `least_noise` is then 1.
    """
    if len(times) < FEWEST_FRAMES // 2 or not np.isfinite(refit.residual.sum() + refit.slope.sum()):
        return Audit()
    residual = refit.residual - refit.residual.mean(axis=0)
    noise, strongest = _spectrum(residual, least_noise)
    power = 0.0 if strongest is None else float(strongest @ strongest)
    if len(times) < FEWEST_FRAMES or not noise > 0:
        return Audit(Witnessed(), Witnessed(), noise, noise, strongest, power)

    orders = min(max(_ORDERS[0], int(fringes / 2)), _ORDERS[-1], residual.shape[1] // 24 + 1)
    of_phase, of_size = (_ripples(refit.residual, by, orders) for by in (refit.slope, refit.curve))
    groups = [np.hstack([of_phase[:, :count], of_size[:, :count]]) for count in _ORDERS]
    contrast = _contrast(refit)[:, None]
    amounts = None if strongest is None else residual @ strongest[:, None] / math.sqrt(power)

    def witnessed(functions: Floats, given: Floats, slack: float) -> Witnessed:
        beats = functions[:, :_BEATS]
        by_light = np.ptp(theta_rad) < SMALL_RAD and _is_by_light(refit.fits, beats)
        return Witnessed(
            max(_following(group, functions, given, noise, slack) for group in groups),
            0.0 if by_light else _following(contrast, beats, given, noise, slack),
            0.0 if amounts is None else _following(amounts, functions, given, noise, slack),
        )

    theta_rad, trend = wavenumber * refit.fits["shift_px"], trend_of(times)
    level, beside_trend = trend[:, :1], _functions_of(theta_rad, trend)
    beyond_drift = witnessed(beside_trend, trend, _DRIFT_SHARE)
    following = witnessed(beside_level := _functions_of(theta_rad, level), level, math.inf)
    if any(following):
        # A motion that keeps one direction is itself a trend. It is to blame for what it explains
        # to perfection, if it is large enough to have done that.
        most = MOST_EFFECT * np.ptp(refit.fits["shift_px"]) / np.median(refit.fits["sigma_px"])
        exact = (each * (each < most) for each in witnessed(beside_level, level, _EXACT_SHARE))
        beyond_drift = Witnessed(*map(max, beyond_drift, exact))
    following = Witnessed(*map(max, following, beyond_drift))
    explained = np.hstack([trend, beside_trend]) if beyond_drift.ripple else trend
    band_noise = _band_noise(of_phase, explained, noise)
    return Audit(following, beyond_drift, noise, band_noise, strongest, power)


def spoilt(power: Floats, theta_rad: Floats) -> NDArray[np.bool_]:
    """Which frames fit far worse than the others, without lying further out."""
    bad = power > _SPOILT * (np.median(power) if len(power) else 0.0)
    for frame in np.flatnonzero(bad):
        apart = np.abs(theta_rad - theta_rad[frame])
        near = apart <= min(np.quantile(apart, 0.25), SMALL_RAD)
        bad[frame] = power[frame] > _SPOILT * np.median(power[near])
    return bad


def _spectrum(residual: Floats, least: float) -> tuple[float, Floats | None]:
    """The noise, from the lower eigenvalues, and one frame's worth of a pattern that stands out."""
    frames, pixels = residual.shape
    scatter = np.sqrt(np.mean(residual**2, axis=1))
    residual = residual / np.maximum(scatter / (_WILD_FRAME * np.median(scatter)), 1)[:, None]
    values, vectors = np.linalg.eigh(np.nan_to_num(residual @ residual.T))
    free = values[max(1, frames - pixels // 2) :]
    noise = float(max(free[len(free) // 3], _ROUNDING * values[-1]) / pixels)
    noise = max(noise / (1 - _LOWER_THIRD * min(math.sqrt(frames / pixels), 1)), least)
    if not values[-1] > _ABOVE_CHANCE * noise * (math.sqrt(pixels) + math.sqrt(frames)) ** 2:
        return noise, None
    return noise, vectors[:, -1] @ residual / math.sqrt(frames)


def _functions_of(theta_rad: Floats, given: Floats) -> Floats:
    """`[frames, functions]`: orthonormal, and orthogonal to `given`."""
    theta, columns = theta_rad - np.median(theta_rad), [given]
    unit = theta / (np.abs(theta).max() or 1.0)
    small = np.ptp(theta) < 1  # There the powers are the better conditioned.
    turn = [unit, unit**2] if small else [np.sin(theta), np.cos(theta)]
    more = [unit**3] if small else [unit, np.sin(2 * theta), np.cos(2 * theta), unit**2]
    for function in (*turn, *more)[: max(len(theta) // _FRAMES_A_FUNCTION, 2)]:
        so_far = np.hstack(columns)
        rest = function - so_far @ (so_far.T @ function)
        if (length := np.linalg.norm(rest)) > _SEEN * np.linalg.norm(function - function.mean()):
            columns.append(rest[:, None] / length)
    return np.hstack(columns)[:, given.shape[1] :]


def _ripples(residual: Floats, by: Floats, orders: int) -> Floats:
    """`[frames, orders]`: the residual along `by` times smooth functions from the second on."""
    functions = splines.basis(by.shape[1])[: orders + 2]
    weights = np.mean(by**2, axis=0)
    normal = (functions * weights) @ functions.T
    lower = np.linalg.cholesky(normal + 1e-9 * normal[0, 0] * np.eye(len(normal)))
    return np.asarray(np.linalg.solve(lower, functions @ (residual * by).T)[2:].T)


def _contrast(refit: Refit) -> Floats:
    """Each frame's fringes over the template's, beyond a change of flux, in units of its noise."""

    def dot(left: Floats, right: Floats) -> Floats:
        return np.asarray(np.einsum("kx,kx->k", left, right))

    value = refit.value
    fringes = refit.curve - value * (dot(refit.curve, value) / dot(value, value))[:, None]
    return dot(fringes, refit.residual + refit.background) / np.sqrt(dot(fringes, fringes))


def _is_by_light(fits: Structs, functions: Floats) -> bool:
    """Whether the light in the window has changed with the contrast, which no beat makes it do."""
    light, contrast = (fits[name] / np.median(fits[name]) for name in ("flux", "visibility"))
    return bool(
        np.linalg.norm(light @ functions) > _BY_LIGHT * np.linalg.norm(contrast @ functions)
    )


def _following(
    witnesses: Floats, functions: Floats, given: Floats, noise: float, slack: float
) -> float:
    """The largest RMS of the witnesses, in any frame, that the functions of θ explain.

    It is 0 if they leave, beyond the noise, more than `slack` times the power that they explain.
    """
    (frames, count), used = witnesses.shape, functions.shape[1]
    if not used or not count:
        return 0.0
    amounts = functions.T @ witnesses
    rest = witnesses - functions @ amounts - given @ (given.T @ witnesses)
    freedom = count * (frames - used - given.shape[1])
    scatter = max(np.sum(rest**2) / max(freedom, 1), noise)
    ratio = np.mean(amounts**2) / scatter
    # Paulson's normal form of the F distribution, but with the floor under the scatter allowed for.
    a, b = 2 / (9 * amounts.size), 1 / (9 * max(freedom, 1)) * (scatter > 2 * noise)
    sigmas = ((1 - b) * ratio ** (1 / 3) - (1 - a)) / math.sqrt(a + b * ratio ** (2 / 3))
    drifts = (scatter - 2 * noise) * freedom > slack * np.sum(amounts**2)
    if drifts or not sigmas > _SURE_SIGMAS:
        return 0.0
    return float(np.sqrt(np.mean((functions @ amounts) ** 2, axis=1).max() * (1 - 1 / ratio)))


def _band_noise(ripples: Floats, functions: Floats, noise: float) -> float:
    """Noise that neighbouring pixels share displaces the ripples further than their own would."""
    rest = ripples - functions @ (functions.T @ ripples)
    left = 1 - functions.shape[1] / len(ripples)
    variance = np.median(rest**2) / (MEDIAN_SQUARE * left)
    chance = _SURE_SIGMAS * _MEDIAN_ROUGHNESS / math.sqrt(rest.size * left)
    return float(variance) if variance > noise * (1 + max(chance, _LEAST_CORRELATION)) else noise
