"""Other ways to measure the same shifts, each given a clean, fixed template, and the floor."""

from collections.abc import Callable

import cv2
import numba
import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import least_squares
from skimage.registration import phase_cross_correlation

from bamstream.messages import Floats

Estimator = Callable[[Floats], float]
"""One channel's frame to its shift in pixels."""


def scipy_fit(template: Floats, variance: Floats) -> Estimator:
    """Shift, flux and background by weighted least squares on a spline of degree 7."""
    pixels = np.arange(len(template))
    spline, weight = make_interp_spline(pixels, template, k=7), variance**-0.5

    def estimate(frame: Floats) -> float:
        def residuals(terms: Floats) -> Floats:
            return np.asarray((frame - terms[1] * spline(pixels - terms[0]) - terms[2]) * weight)

        return float(least_squares(residuals, [0.0, 1.0, 0.0], x_scale="jac").x[0])

    return estimate


def fourier_bin(template: Floats, variance: Floats) -> Estimator:
    """The phase of one Hann-windowed Fourier bin."""
    taper, padded = np.hanning(len(template)), 64 * len(template)
    spectrum = np.abs(np.fft.rfft((template - template.mean()) * taper, padded))
    k = 2 * np.pi * (padded // 50 + spectrum[padded // 50 :].argmax()) / padded
    wave = taper * np.exp(-1j * k * np.arange(len(template)))
    wave /= wave @ template
    return lambda frame: float(-np.angle(wave @ frame) / k)


def scikit_image(template: Floats, variance: Floats) -> Estimator:
    """Cross-correlation, upsampled 1,000 times."""
    return lambda frame: float(
        phase_cross_correlation(frame, template, upsample_factor=1000, normalization=None)[0][0]
    )


def opencv(template: Floats, variance: Floats) -> Estimator:
    """Phase correlation, on two equal rows since it needs an image."""
    image = np.tile(template, (2, 1))
    return lambda frame: float(cv2.phaseCorrelate(image, np.tile(frame, (2, 1)))[0][0])


SCIPY = "SciPy `least_squares`"
PEERS = {
    SCIPY: scipy_fit,
    "NumPy, one Fourier bin": fourier_bin,
    "scikit-image `phase_cross_correlation`": scikit_image,
    "OpenCV `phaseCorrelate`": opencv,
}


@numba.njit(fastmath=True)
def floor(frames: Floats, template: Floats, variance: Floats, slope: Floats, out: Floats) -> None:
    """Only the sums of a three-term fit, of CT and MC at three lags, and of a rolling update."""
    for index in range(len(frames)):
        for channel in range(2):
            y, other = frames[index, channel], frames[index, 1 - channel]
            t, v, d = template[channel], variance[channel], slope[channel]
            shift = flux = level = chi2 = ct0 = ct1 = ct2 = mc0 = mc1 = mc2 = 0.0
            for x in range(len(y) - 2):
                r = y[x + 1] - t[x + 1]
                weighted = r / v[x + 1]
                shift += weighted * d[x + 1]
                flux += weighted * t[x + 1]
                level += weighted
                chi2 += weighted * r
                ct0, ct1, ct2 = ct0 + r * t[x], ct1 + r * t[x + 1], ct2 + r * t[x + 2]
                mc0, mc1, mc2 = mc0 + r * other[x], mc1 + r * other[x + 1], mc2 + r * other[x + 2]
            for x in range(len(y)):
                r = y[x] - t[x]
                t[x] += 1e-3 * r
                v[x] += 1e-3 * (r * r - v[x])
            out[index, channel] = shift + flux + level + chi2 + ct0 + ct1 + ct2 + mc0 + mc1 + mc2
