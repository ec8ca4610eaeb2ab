"""Splitting a profile into the part that moves with the fringes and the part that does not.

The moving part is a polynomial background plus, for the carrier and each harmonic that is present,
a complex polynomial envelope. That family is closed under differentiation, so its slope and its
shift by any distance are exact linear maps of the coefficients.
"""

import threading
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from bamstream.messages import Floats
from bamstream.metrology.carrier import find_carrier

Mask = NDArray[np.bool_]

_BLAS = ThreadpoolController()
"""Held to one thread: more are slower on matrices this small, and their number changes the bits."""
_BLAS_LOCK = threading.Lock()

_MAX_DEGREE = 32
_CAUTIOUS_DEGREE = 6
_ROUNDS = 5
_MAX_HARMONIC = 4
_MAX_HARMONIC_DEGREE = 10
_OUTLIER_SIGMAS = 5.0
_FILL_WEIGHT = 1e-3
_WHITE = 0.3  # A spectrum's median over its mean: 0.69 for white noise, less what a fit took.


@dataclass(frozen=True)
class Decomposition:
    """The moving part of a profile: `coefficients @ basis`."""

    basis: Floats  # [modes, pixels], orthonormal
    derivative: Floats  # [modes, modes]: coefficients -> coefficients of the slope
    coefficients: Floats
    wavenumber: float  # radians a pixel
    degree: int
    trusted: Mask  # pixels that are finite and no outliers

    def moving(self, order: int = 0) -> Floats:
        """The moving part, or its derivative of the given order."""
        operator = np.linalg.matrix_power(self.derivative, order)
        return np.asarray(operator @ self.coefficients @ self.basis)


def decompose(profile: Floats) -> Decomposition | None:
    """Fit the moving part, with as many terms as the profile supports. None without fringes."""
    wavenumber = find_carrier(profile)
    if wavenumber is None:
        return None
    with _BLAS_LOCK, _BLAS.limit(limits=1), suppress(np.linalg.LinAlgError):
        return _decompose(profile, wavenumber)
    return None


def lift_of(moving: Floats) -> float:
    """What to add to a profile so that it is the light on which gain acts: well above nothing."""
    least = moving.min()
    return float(max(0.0, 0.1 * (moving.mean() - least) - least))


def _decompose(profile: Floats, wavenumber: float) -> Decomposition:
    finite = np.isfinite(profile)
    low, high = np.quantile(profile[finite], [0.02, 0.98])
    trusted = finite & (np.abs(profile - (low + high) / 2) < 4 * (high - low))
    most = _highest_degree(wavenumber, len(profile))
    values = np.where(trusted, profile, 0.0)
    wavenumber = _refine(values, trusted, wavenumber, min(most, 4))

    # Pixels that cannot be trusted follow the previous, stiffer fit, faintly, so that no polynomial
    # runs wild. Each round may win back pixels whose only fault was that fit's stiffness.
    stiff, finite = _design(len(values), wavenumber, [min(most, 4)] * 2), trusted
    trusted = _without_outliers(stiff, values, finite, _fit(stiff, values, finite.astype(float)))
    filling = _fit(stiff, values, trusted.astype(float))
    degrees = [min(most, _CAUTIOUS_DEGREE)] * 2
    for _ in range(_ROUNDS):
        design = _design(len(values), wavenumber, degrees)
        before = trusted, degrees
        trusted = _without_outliers(design, values, finite, filling)
        fitted = _mended_fit(design, np.where(trusted, values, filling), trusted)
        filling = np.where(finite, fitted, filling)
        degrees = _choose_degrees(np.where(trusted, values, filling), trusted, wavenumber, most)
        if np.array_equal(trusted, before[0]) and degrees == before[1]:
            break
    values = np.where(trusted, values, filling)
    wavenumber = _refine(values, trusted, wavenumber, degrees[1])

    design = _design(len(values), wavenumber, degrees)
    basis, upper = np.linalg.qr(design.T)
    slope = _slope_operator(len(values), wavenumber, degrees)
    return Decomposition(
        basis=np.ascontiguousarray(basis.T),
        derivative=np.ascontiguousarray(upper @ slope @ np.linalg.inv(upper)),
        coefficients=_relative_fit(basis.T, values, trusted),
        wavenumber=wavenumber,
        degree=degrees[1],
        trusted=trusted,
    )


def _overlap_degree(spacing: float, pixels: int) -> float:
    """Beyond this degree, bands `spacing` radians a pixel apart overlap at the window's edges."""
    return float(1.3 * np.sqrt(spacing * pixels / 2))


def _highest_degree(wavenumber: float, pixels: int) -> int:
    spacing = min(wavenumber, 2 * (np.pi - wavenumber))
    return int(min(_MAX_DEGREE, _overlap_degree(spacing, pixels), pixels / 8))


def _design(pixels: int, wavenumber: float, degrees: list[int]) -> Floats:
    """Rows: the background's polynomials, then those times cos and sin of each harmonic."""
    polynomials = legendre.legvander(np.linspace(-1, 1, pixels), max(degrees)).T
    phase = wavenumber * (np.arange(pixels) - (pixels - 1) / 2)
    rows = [polynomials[: degrees[0] + 1]]
    for harmonic, degree in enumerate(degrees[1:], 1):
        rows += [polynomials[: degree + 1] * wave(harmonic * phase) for wave in (np.cos, np.sin)]
    return np.concatenate(rows)


def _slope_operator(pixels: int, wavenumber: float, degrees: list[int]) -> Floats:
    """The derivative along the pixels, acting on coefficients of the rows of `_design`."""
    size = 2 * sum(degree + 1 for degree in degrees) - degrees[0] - 1
    operator, start = np.zeros((size, size)), 0
    for harmonic, degree in enumerate(degrees):
        block = np.zeros((degree + 1, degree + 1))
        block[:degree] = legendre.legder(np.eye(degree + 1), scl=2 / (pixels - 1))[:degree]
        if harmonic:
            turn = harmonic * wavenumber * np.eye(degree + 1)
            block = np.block([[block, turn], [-turn, block]])
        operator[start : start + len(block), start : start + len(block)] = block
        start += len(block)
    return operator


def _solve(design: Floats, values: Floats, weights: Floats) -> Floats:
    weighted = design * weights
    normal = weighted @ design.T
    normal[np.diag_indices_from(normal)] *= 1 + 1e-14
    return np.asarray(np.linalg.solve(normal, weighted @ values))


def _fit(design: Floats, values: Floats, weights: Floats) -> Floats:
    return _solve(design, values, weights) @ design


def _mended_fit(design: Floats, values: Floats, trusted: Mask) -> Floats:
    return _fit(design, values, np.where(trusted, 1.0, _FILL_WEIGHT))


def _relative_fit(design: Floats, values: Floats, trusted: Mask) -> Floats:
    """The coefficients with the least relative misfit, which is what pixel gain leaves.

    The dark fringes then set the visibility. That halves the error of scale from an unknown gain.
    A misfit that is not white is no gain, and would leak through such weights: they then stay even.
    """
    weights = np.where(trusted, 1.0, _FILL_WEIGHT)
    even = _fit(design, values, weights)
    power = np.abs(np.fft.rfft(values - even)) ** 2
    if np.median(power) > _WHITE * power.mean():
        light = even + lift_of(even)
        weights *= (light.max() / light) ** 2
    return _solve(design, values, weights)


def _refine(values: Floats, trusted: Mask, wavenumber: float, degree: int) -> float:
    """Add the slope of the envelope's phase, weighted as photon noise would have it."""
    pixels = len(values)
    design = _design(pixels, wavenumber, [degree, degree])
    _, cosine, sine = _solve(design, values, np.where(trusted, 1.0, _FILL_WEIGHT)).reshape(3, -1)
    envelope = (cosine - 1j * sine) @ design[: degree + 1]
    weights = np.sqrt(np.abs(envelope) * trusted)
    return wavenumber + float(
        np.polyfit(np.arange(pixels), np.unwrap(np.angle(envelope)), 1, w=weights)[0]
    )


def _without_outliers(design: Floats, values: Floats, trusted: Mask, filling: Floats) -> Mask:
    kept = trusted
    for _ in range(8):
        fitted = _mended_fit(design, np.where(kept, values, filling), kept)
        # Noise and pixel gain both scatter a bright pixel more than a dark one.
        brightness = (fitted - fitted.min()) / np.ptp(fitted) + 0.25
        misfit = np.abs(values - fitted) / brightness
        sigma = max(1.3 * misfit[kept].mean(), 1e-4 * values.std())
        # A large outlier drags the fit away from its neighbours: the worst go first.
        limit = max(_OUTLIER_SIGMAS * sigma, 0.4 * misfit[kept].max())
        before, kept = kept, trusted & (misfit <= limit)
        if np.array_equal(before, kept):
            break
    return kept


def _stands_apart(harmonic: int, wavenumber: float, degree: int, pixels: int) -> bool:
    """Whether a harmonic, even if aliased, is clear of the lower bands and of its mirror image."""
    if (harmonic + 0.5) * wavenumber <= np.pi:
        return True
    apart = np.abs(np.angle(np.exp(1j * wavenumber * np.arange(1, 2 * harmonic + 1))))
    return _overlap_degree(apart.min(), pixels) >= degree


def _choose_degrees(values: Floats, trusted: Mask, wavenumber: float, most: int) -> list[int]:
    """The degree of the background and of each harmonic's envelope.

    Few are better: whatever the basis spans is taken to move, even where it is pixel gain.
    """

    def misfit(degrees: list[int]) -> float:
        fitted = _mended_fit(_design(len(values), wavenumber, degrees), values, trusted)
        return float(np.sum((values - fitted)[trusted] ** 2))

    least = misfit([most, most])
    noise = max(least / max(1, trusted.sum() - 3 * most), (1e-9 * values.std()) ** 2)
    # Speckle has more power near the carrier than elsewhere. The last few terms show how much.
    last = min(4, most - 1)
    floor = max(noise, (misfit([most - last] * 2) - least) / (3 * max(last, 1)))
    enough = (d for d in range(2, most, 2) if misfit([d, d]) < least + 6 * (most - d) * floor)
    degrees = [min(next(enough, most) + 2, most)] * 2

    extra = min(degrees[1], _MAX_HARMONIC_DEGREE)
    chosen, best = degrees, misfit(degrees)
    for harmonic in range(2, _MAX_HARMONIC + 1):
        degrees = [*degrees, extra]
        too_many = 4 * sum(degrees) > len(values)
        if too_many or not _stands_apart(harmonic, wavenumber, extra, len(values)):
            break
        trial = misfit(degrees)
        if best - trial > 8 * (extra + 1) * (len(degrees) - len(chosen)) * noise:
            chosen, best = degrees, trial
    return chosen
