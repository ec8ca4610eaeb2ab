"""MC between two frames of which nothing else is known.

A pipeline calibrates MC's linearity once, on a model of the first pair. Here each pair calibrates
itself: moving a frame by whole pixels is exact, so the sums at three such lags give the shift, the
wavenumber and the sums' ratio. Where the period is long, the sums are simply interpolated.
"""

import cmath
import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from bamstream.kernels.jit import aligned, read_only
from bamstream.messages import Floats
from bamstream.metrology.estimators import mc
from bamstream.metrology.estimators.ct import lags
from bamstream.metrology.template.carrier import find_carrier
from bamstream.shifts.movable import mended

_LAGS = np.arange(-1, 2)
# From this period up, a polynomial through the lags within this reach is right to 10⁻⁶ rad.
_SMOOTH_PERIOD_PX, _REACH = 10, 5
_STEPS = 4  # of Newton's method, after which nothing moves
_RATIO_WEIGHT = 1e-5  # Long periods leave the ratio open, and it then keeps its nominal value.
_MOST_SKEW = 0.1
_MOST_MISMATCH = math.pi  # radians across the window: beyond it, the periods differ
# The zeros of the filter that leaves only noise, by harmonic. Each takes 99% of a smooth band.
_ZEROS = (0, 0, 1, 1, 1, 2, 2, 3)
# A narrow, bright beam leaks through it. The filter is then applied again, for as long as that
# leaves clearly less, and while half of the line remains.
_REPEATS, _CLEARLY_LESS, _LONGEST_FILTER = (1, 2, 3, 4), 0.7, 0.5


def correlate_pairs(firsts: Floats, seconds: Floats) -> tuple[Floats, Floats]:
    """The shift of each first frame from the second, and its error. NaN without common fringes."""
    pixels = firsts.shape[1]
    rows, found = aligned(4, pixels), np.full((2, len(firsts)), np.nan)
    for index, pair in enumerate(zip(firsts, seconds, strict=True)):
        one, two = map(find_carrier, pair)
        if one and two and abs(one - two) * pixels < _MOST_MISMATCH:
            k = (one + two) / 2
            found[:, index] = _measure(mended(pair[0], k), mended(pair[1], k), k, rows)
    return found[0], found[1]


def _measure(first: Floats, second: Floats, k: float, rows: Floats) -> tuple[float, float]:
    period, to_circle = round(math.tau / k), math.sin(k * lags(k)[1]) / 2
    smooth = period >= _SMOOTH_PERIOD_PX

    def correlate(a: Floats, b: Floats) -> complex:
        even, odd, _, _ = mc.sums(read_only(a), read_only(b), k, rows)
        return complex(even, odd * to_circle)

    @cache
    def sums(lag: int) -> complex:
        return correlate(*_overlap(first, second, lag))

    def nearest_peak(lag: int) -> int:
        for _ in range(_STEPS):
            lag += round(cmath.phase(sums(lag)) / k)
        return lag

    def at_peak(lag: int) -> tuple[float, int, float]:
        a, b = _overlap(first, second, lag)
        if smooth and len(a) > 2 * (period + _REACH):
            # All lags take the same pixels of one frame, or the sums would have a kink at 0.
            slid = sliding_window_view(a, len(a) - 2 * _REACH)
            near = np.array([correlate(each, b[_REACH:-_REACH]) for each in slid])
            rest_px, wavenumber = _interpolate(near)
        else:
            rest_px, wavenumber = _solve(np.array([sums(lag + n) for n in _LAGS]), k)
        return lag + rest_px, lag, wavenumber

    # A peak that is well out may have a nearer one on the other side.
    peaks = [lag := nearest_peak(0)]
    if 3 * (abs(lag) + 1) > period:
        peaks.append(nearest_peak(lag - int(math.copysign(period, lag))))
    shift_px, lag, wavenumber = min(map(at_peak, peaks), key=lambda found: abs(found[0]))
    if abs(shift_px - lag) > 1 or abs(shift_px) > period or not wavenumber > 0:
        return math.nan, math.nan
    sigma = to_circle * _odd_sigma(*_overlap(first, second, lag), k, k if smooth else wavenumber)
    return shift_px, sigma / (abs(sums(lag)) * wavenumber)


def _overlap(first: Floats, second: Floats, lag: int) -> tuple[Floats, Floats]:
    """The parts that match if the first is `lag` pixels on from the second."""
    length = max(len(first) - abs(lag), 0)
    return first[max(lag, 0) :][:length], second[max(-lag, 0) :][:length]


def _solve(sums: NDArray[np.complex128], k: float) -> tuple[float, float]:
    """The shift and wavenumber for which each sum has the phase k (shift - lag)."""
    phase, skew = np.angle(sums[1]), 0.0
    for _ in range(_STEPS):
        turned = sums.real + 1j * (1 + skew) * sums.imag
        misfit = np.angle(turned * np.exp(-1j * (phase - k * _LAGS)))
        by_skew = -np.sin(2 * np.angle(turned)) / 2
        design = np.vstack([np.column_stack([np.ones(3), -_LAGS, by_skew]), [0, 0, _RATIO_WEIGHT]])
        step = np.linalg.lstsq(design, [*misfit, -_RATIO_WEIGHT * skew])[0]
        if abs(skew + step[2]) > _MOST_SKEW:  # It is harmonics that bend the phase.
            step = np.append(np.linalg.lstsq(design[:3, :2], misfit)[0], 0.0)
        phase, k, skew = phase + step[0], k + step[1], skew + step[2]
    return phase / k, k


def _interpolate(sums: NDArray[np.complex128]) -> tuple[float, float]:
    """The lag at which the odd sum vanishes, and the rate at which the phase passes it.

    This assumes no waveform, so it also holds where harmonics bend the phase.
    """
    odd = Polynomial.fit(np.arange(-_REACH, _REACH + 1), sums.imag, 2 * _REACH)
    slope, rest_px = odd.deriv(), 0.0
    for _ in range(_STEPS):
        rest_px -= odd(rest_px) / slope(rest_px)
    return rest_px, -slope(rest_px) / abs(sums[_REACH])


def _odd_sigma(first: Floats, second: Floats, k: float, exact_k: float) -> float:
    """The odd sum is linear in the frames' difference, so its noise counts by the fringes' slope.

    What both frames have in common, such as pixel gain, is not in the difference and costs nothing.
    """
    half, q = lags(k)
    background = np.zeros(2 * half + 1)
    background[[0, half, -1]] = -0.5, 1, -0.5
    own, fringes = (np.convolve(each, background, "valid") for each in (first, second))
    gradient = np.zeros(len(fringes))
    gradient[2 * q :] += fringes[q:-q]
    gradient[: -2 * q] -= fringes[q:-q]
    gradient[q:-q] -= fringes[2 * q :] - fringes[: -2 * q]
    gradient = np.convolve(gradient, background)
    difference = first - second * np.linalg.norm(own) / np.linalg.norm(fringes)
    sigma = math.inf
    for repeats in _REPEATS:
        zeros = _ZEROS[: len(first) // 8] * repeats
        if 2 * len(zeros) > _LONGEST_FILTER * len(first):
            break
        finer = _weighted_noise(difference, gradient, zeros, exact_k)
        if finer > _CLEARLY_LESS * sigma:
            break
        sigma = finer
    return sigma


def _weighted_noise(line: Floats, weights: Floats, zeros: tuple[int, ...], k: float) -> float:
    """The noise of a weighted sum of a line, judged outside the bands about these harmonics."""
    quiet = np.poly(np.exp(1j * k * np.outer(zeros, (1, -1)).ravel())).real
    quiet /= np.linalg.norm(quiet)
    noise = np.pad(np.convolve(line, quiet, "valid"), len(zeros), "reflect")
    # Few bright pixels, seen through a narrow filter, give an uncertain figure: Student's factor.
    shares = weights**2 / np.sum(weights**2)
    freedom = 1 / (np.sum(shares**2) * np.sum(np.correlate(quiet, quiet, "full") ** 2))
    return float(np.linalg.norm(weights * noise)) * math.sqrt(freedom / max(freedom - 2, 1))
