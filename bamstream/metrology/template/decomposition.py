"""Splitting a profile into the part that moves with the fringes and the part that does not.

The moving part is a polynomial background plus, for the carrier and each harmonic that is present,
a complex polynomial envelope. That family is closed under differentiation, so its slope and its
shift by any distance are exact linear maps of the coefficients.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from bamstream.kernels.blas import one_thread
from bamstream.messages import Floats
from bamstream.metrology.template.carrier import BULK, find_carrier

Flags = NDArray[np.bool_]

_MAX_DEGREE = 32  # bounds the time that an update of the template takes
_STIFF_DEGREE, _CAUTIOUS_DEGREE = 4, 6  # of the first two fits, which outliers must not bend
_PIXELS_A_DEGREE = 8  # A degree costs three terms, so most of the pixels are left to judge a fit.
_OVERLAP = 1.3  # on the degree at which a polynomial's fastest ripple reaches the next band
_ROUNDS, _CLIPPINGS = 5, 8  # Both loops end sooner, unless a pixel on the limit keeps flipping.
_MAX_HARMONIC = 4  # Higher ones are too faint in two-beam fringes to be worth their terms.
_MAX_HARMONIC_DEGREE = 10  # A harmonic is faint, so a rough envelope serves.
_TOP_DEGREES = 4  # whose worth shows what any degree would take from speckle
_DEGREE_WORTH, _HARMONIC_WORTH = 6, 8  # χ² for each degree: 2 and 4 times what noise would give
_WILD_SPANS = 4  # from the middle of the profile: no fringe lies so far out
_OUTLIER_SIGMAS = 5.0  # Noise gets there in one profile of thousands.
_TO_SIGMA = 1.3  # a normal distribution's σ over its mean absolute value, rounded up
_WORST_SHARE = 0.4  # A large outlier drags the fit from its neighbours, by less than this share.
_DARK_SCATTER = 0.25
"""Noise and response scatter dark pixels too: this is added to a light of 0 to 1."""
_FINEST_OUTLIER, _FINEST_MISFIT = 1e-4, 1e-9  # of the profile's σ: floors for noiseless input
_FILL_WEIGHT = 1e-3  # enough to keep a polynomial tame in a hole, and too little to bias it
_RIDGE = 1e-14  # of the diagonal: just above rounding
_LEAST_LIGHT = 0.1  # of the mean: it bounds the weight that a dark fringe gets from its light
_LEAST_KNOWN = 0.02  # of the wavenumber: if it is known worse at one pixel, the mean one serves
_WHITE = 0.3  # A spectrum's median over its mean: 0.69 for white noise, less what a fit took.


@dataclass(frozen=True)
class Decomposition:
    """The moving part of a profile: `coefficients @ basis`."""

    basis: Floats  # [modes, pixels], orthonormal
    derivative: Floats  # [modes, modes]: coefficients -> coefficients of the slope
    coefficients: Floats
    wavenumber: float  # radians a pixel
    degree: int
    trusted: Flags  # pixels that are finite and no outliers
    envelope: NDArray[np.complex128]  # of the carrier, as Legendre coefficients
    misfit: float  # the RMS of the rest

    def scale_at(self, pixel: float) -> tuple[float, float, float]:
        """The wavenumber at a pixel, its relative error, and its relative change a pixel."""
        half = (len(self.trusted) - 1) / 2
        u = np.clip(pixel / half - 1, -1, 1) + np.array([0, -1, 1]) / (self.degree + 1)
        values = legendre.legval(u.clip(-1, 1), self.envelope)
        slopes = legendre.legval(u.clip(-1, 1), legendre.legder(self.envelope, scl=1 / half))
        here, *beside = self.wavenumber + (slopes / values).imag
        terms = legendre.legval(
            u[0], legendre.legder(np.diag(np.sqrt(2 * np.arange(self.degree + 1) + 1)))
        )
        error = self.misfit * np.linalg.norm(terms) / (np.abs(values[0]) * half**1.5)
        if not error < _LEAST_KNOWN * self.wavenumber:  # There is no light at that pixel.
            return self.wavenumber, _LEAST_KNOWN, 0.0
        drift = np.abs(np.subtract(beside, here)).max() * (self.degree + 1) / half
        return float(here), float(error / here), float(drift / here / 2)

    def moving(self, order: int = 0) -> Floats:
        """The moving part, or its derivative of the given order."""
        operator = np.linalg.matrix_power(self.derivative, order)
        return np.asarray(operator @ self.coefficients @ self.basis)


def decompose(profile: Floats, period_px: float | None = None) -> Decomposition | None:
    """Fit the moving part, with as many terms as the profile supports. None without fringes."""
    wavenumber = find_carrier(profile, period_px)
    if wavenumber is None:
        return None
    with one_thread(), suppress(np.linalg.LinAlgError):
        return _decompose(profile, wavenumber)
    return None


def pedestal_of(moving: Floats) -> float:
    """What to add to a profile so that it is the light on which the response acts: well above 0."""
    least = moving.min()
    return float(max(0.0, _LEAST_LIGHT * (moving.mean() - least) - least))


def is_white(rest: Floats) -> bool:
    """Whether what a fit has left is spread over all frequencies, as noise and pixel gain are."""
    power = np.abs(np.fft.rfft(rest)) ** 2
    return bool(np.median(power) > _WHITE * power.mean())


def _decompose(profile: Floats, wavenumber: float) -> Decomposition:
    finite = np.isfinite(profile)
    low, high = np.quantile(profile[finite], BULK)
    trusted = finite & (np.abs(profile - (low + high) / 2) < _WILD_SPANS * (high - low))
    most = _highest_degree(wavenumber, len(profile))
    values = np.where(trusted, profile, 0.0)
    wavenumber = _refine(values, trusted, wavenumber, min(most, _STIFF_DEGREE))

    # Pixels that cannot be trusted follow the previous, stiffer fit, faintly, so that no polynomial
    # runs wild. Each round may win back pixels whose only fault was that fit's stiffness.
    stiff, finite = _design(len(values), wavenumber, [min(most, _STIFF_DEGREE)] * 2), trusted
    trusted = _without_outliers(stiff, values, finite, _fit(stiff, values, finite.astype(float)))
    filling = _fit(stiff, values, trusted.astype(float))
    degrees = [min(most, _CAUTIOUS_DEGREE)] * 2
    for _ in range(_ROUNDS):
        design = _design(len(values), wavenumber, degrees)
        before = trusted, degrees
        trusted = _without_outliers(design, values, finite, filling)
        fitted = _filled_fit(design, np.where(trusted, values, filling), trusted)
        filling = np.where(finite, fitted, filling)
        degrees = _choose_degrees(np.where(trusted, values, filling), trusted, wavenumber, most)
        if np.array_equal(trusted, before[0]) and degrees == before[1]:
            break
    values = np.where(trusted, values, filling)
    wavenumber = _refine(values, trusted, wavenumber, degrees[1])

    design = _design(len(values), wavenumber, degrees)
    basis, upper = np.linalg.qr(design.T)
    slope = _slope_operator(len(values), wavenumber, degrees)
    coefficients = _relative_fit(basis.T, values, trusted)
    carrier = np.linalg.solve(upper, coefficients)[degrees[0] + 1 :][: 2 * (degrees[1] + 1)]
    return Decomposition(
        basis=np.ascontiguousarray(basis.T),
        derivative=np.ascontiguousarray(upper @ slope @ np.linalg.inv(upper)),
        coefficients=coefficients,
        wavenumber=wavenumber,
        degree=degrees[1],
        trusted=trusted,
        envelope=[1, -1j] @ carrier.reshape(2, -1),
        misfit=float(np.std((values - basis @ coefficients)[trusted])),
    )


def _overlap_degree(spacing: float, pixels: int) -> float:
    """Beyond this degree, bands `spacing` radians a pixel apart overlap at the window's edges."""
    return float(_OVERLAP * np.sqrt(spacing * pixels / 2))


def _highest_degree(wavenumber: float, pixels: int) -> int:
    spacing = min(wavenumber, 2 * (np.pi - wavenumber))
    return int(min(_MAX_DEGREE, _overlap_degree(spacing, pixels), pixels / _PIXELS_A_DEGREE))


@lru_cache(maxsize=2)
def _polynomials(pixels: int) -> Floats:
    return np.ascontiguousarray(legendre.legvander(np.linspace(-1, 1, pixels), _MAX_DEGREE).T)


@lru_cache(maxsize=2)
def _waves(pixels: int, wavenumber: float) -> Floats:
    """`[harmonics, 2, pixels]`: cos and sin."""
    phase = wavenumber * (np.arange(pixels) - (pixels - 1) / 2)
    phases = np.arange(1, _MAX_HARMONIC + 1)[:, None] * phase
    return np.stack([np.cos(phases), np.sin(phases)], axis=1)


def _design(pixels: int, wavenumber: float, degrees: list[int]) -> Floats:
    """Rows: the background's polynomials, then those times cos and sin of each harmonic."""
    polynomials, waves = _polynomials(pixels), _waves(pixels, wavenumber)
    rows = [polynomials[: degrees[0] + 1]]
    for harmonic, degree in enumerate(degrees[1:], 1):
        rows += [polynomials[: degree + 1] * wave for wave in waves[harmonic - 1]]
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
    normal[np.diag_indices_from(normal)] *= 1 + _RIDGE
    return np.asarray(np.linalg.solve(normal, weighted @ values))


def _fit(design: Floats, values: Floats, weights: Floats) -> Floats:
    return _solve(design, values, weights) @ design


def _filled_fit(design: Floats, values: Floats, trusted: Flags) -> Floats:
    return _fit(design, values, np.where(trusted, 1.0, _FILL_WEIGHT))


def _relative_fit(design: Floats, values: Floats, trusted: Flags) -> Floats:
    """The coefficients with the least relative misfit, which is what uneven response leaves.

    The dark fringes then set the visibility. That halves the error of scale that it causes.
    A misfit that is not white is something else, and would leak through such weights.
    """
    weights = np.where(trusted, 1.0, _FILL_WEIGHT)
    even = _fit(design, values, weights)
    if is_white(values - even):
        light = even + pedestal_of(even)
        weights *= (light.max() / light) ** 2
    return _solve(design, values, weights)


def _refine(values: Floats, trusted: Flags, wavenumber: float, degree: int) -> float:
    """Add the slope of the envelope's phase, weighted as photon noise would have it."""
    pixels = len(values)
    design = _design(pixels, wavenumber, [degree, degree])
    _, cosine, sine = _solve(design, values, np.where(trusted, 1.0, _FILL_WEIGHT)).reshape(3, -1)
    envelope = (cosine - 1j * sine) @ design[: degree + 1]
    weights = np.sqrt(np.abs(envelope) * trusted)
    return wavenumber + float(
        np.polyfit(np.arange(pixels), np.unwrap(np.angle(envelope)), 1, w=weights)[0]
    )


def _without_outliers(design: Floats, values: Floats, trusted: Flags, filling: Floats) -> Flags:
    kept = trusted
    for _ in range(_CLIPPINGS):
        fitted = _filled_fit(design, np.where(kept, values, filling), kept)
        brightness = (fitted - fitted.min()) / np.ptp(fitted) + _DARK_SCATTER
        misfit = np.abs(values - fitted) / brightness
        sigma = max(_TO_SIGMA * misfit[kept].mean(), _FINEST_OUTLIER * values.std())
        limit = max(_OUTLIER_SIGMAS * sigma, _WORST_SHARE * misfit[kept].max())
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


def _choose_degrees(values: Floats, trusted: Flags, wavenumber: float, most: int) -> list[int]:
    """The degree of the background and of each harmonic's envelope.

    Few are better: what the basis spans is taken to move, even where it is the pixels' response.
    """

    def misfit(degrees: list[int]) -> float:
        fitted = _filled_fit(_design(len(values), wavenumber, degrees), values, trusted)
        return float(np.sum((values - fitted)[trusted] ** 2))

    least = misfit([most, most])
    noise = max(least / max(1, trusted.sum() - 3 * most), (_FINEST_MISFIT * values.std()) ** 2)
    # Speckle has more power near the carrier than elsewhere. The last few terms show how much.
    last = min(_TOP_DEGREES, most - 1)
    floor = max(noise, (misfit([most - last] * 2) - least) / (3 * max(last, 1)))
    worth = _DEGREE_WORTH * floor
    enough = (d for d in range(2, most, 2) if misfit([d, d]) < least + (most - d) * worth)
    degrees = [min(next(enough, most) + 2, most)] * 2

    extra = min(degrees[1], _MAX_HARMONIC_DEGREE)
    chosen, best = degrees, misfit(degrees)
    for harmonic in range(2, _MAX_HARMONIC + 1):
        degrees = [*degrees, extra]
        too_many = _PIXELS_A_DEGREE * sum(degrees) > 2 * len(values)
        if too_many or not _stands_apart(harmonic, wavenumber, extra, len(values)):
            break
        trial = misfit(degrees)
        if best - trial > _HARMONIC_WORTH * (extra + 1) * (len(degrees) - len(chosen)) * noise:
            chosen, best = degrees, trial
    return chosen
