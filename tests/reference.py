"""Slow, obvious NumPy twins of the kernels. Nothing here imports the code under test."""

import math

import numpy as np
from scipy.linalg import expm
from scipy.optimize import least_squares


def fringes(pixels=300, period=5.5, shift=0.0, phase=0.0):
    """A Gaussian envelope with slightly curved fringes, moved by `shift` pixels."""
    x = np.arange(pixels) - (pixels - 1) / 2 - shift
    envelope = 4e6 * np.exp(-((x / (0.45 * pixels) - 0.1) ** 2))
    return 5e4 + envelope * (
        1 + 0.8 * np.cos(2 * np.pi * x / period + phase + 2 * (x / pixels) ** 2)
    )


def ml_fit(frame, profile_at, weight):
    """Shift, stretch, background and a quartic envelope by SciPy; χ²; the shift's error."""
    u = np.linspace(-1, 1, len(frame))

    def residuals(terms):
        model = np.polyval(terms[:2:-1], u) * profile_at(terms[0] + terms[1] * u) + terms[2]
        return (frame - model) * np.sqrt(weight)

    start = np.array([0, 0, 0, 1, 0, 0, 0, 0.0])
    fit = least_squares(residuals, start, x_scale="jac", jac="3-point", xtol=1e-15, ftol=1e-15)
    return fit.x, 2 * fit.cost, math.sqrt(np.linalg.inv(fit.jac.T @ fit.jac)[0, 0])


def raw_chi2(frame, shifted_template, weight):
    """The paper's equation 8."""
    return np.sum(weight * (frame - shifted_template) ** 2) / (len(frame) - 1)


def without_background(profile, half):
    taps = np.zeros(2 * half + 1)
    taps[[0, half, -1]] = -0.5, 1, -0.5
    return np.convolve(profile, taps, "valid")


def ct_phase(frame, template, wavenumber, half, lag):
    """The peak of a cosine through the correlations at lags -lag, 0 and lag."""
    a, b = without_background(frame, half), without_background(template, half)
    before, centre, after = (a[lag:-lag] @ np.roll(b, n)[lag:-lag] for n in (-lag, 0, lag))
    return math.atan2((after - before) / (2 * math.sin(wavenumber * lag)), centre)


def mc_sums(first, second, half, lag):
    """The even and odd parts of the mutual correlation."""
    a, b = without_background(first, half), without_background(second, half)

    def correlation(of_a, of_b):
        return np.roll(a, -of_a)[lag:-lag] @ np.roll(b, -of_b)[lag:-lag]

    even = correlation(0, 0) - (correlation(lag, -lag) + correlation(-lag, lag)) / 2
    odd = correlation(lag, 0) - correlation(-lag, 0) - correlation(0, lag) + correlation(0, -lag)
    return even, odd


def moved(coefficients, derivative, distance):
    return expm(-distance * derivative) @ coefficients


def wandering_cubic_covariance(ticks, wander):
    """The covariance of a curve that starts at rest and has white noise as its 4th derivative."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    late, early = np.maximum.outer(ticks, ticks), np.minimum.outer(ticks, ticks)
    s = early[..., None] * (nodes + 1) / 2
    kernel = (late[..., None] - s) ** 3 * (early[..., None] - s) ** 3 / 36
    return wander * kernel @ weights * early / 2


def step_fit(ticks, values, variance, wander, onset):
    """A step's size and error by generalised least squares, beside a free cubic."""
    ticks = ticks - ticks[0]
    covariance = wandering_cubic_covariance(ticks, wander) + variance * np.eye(len(ticks))
    design = np.column_stack([np.arange(len(ticks)) >= onset, np.vander(ticks / ticks[-1], 4)])
    whitened = np.linalg.solve(covariance, design)
    errors = np.linalg.inv(design.T @ whitened)
    return (errors @ whitened.T @ values)[0], math.sqrt(errors[0, 0])


def fourier_shift_periods(frames):
    """The unwrapped phase of the strongest Hann-windowed Fourier bin, and its period in pixels."""
    frames = frames - frames.mean(axis=1, keepdims=True)
    spectra = np.fft.rfft(frames * np.hanning(frames.shape[1]))
    peak = 5 + np.abs(spectra[:, 5:]).mean(axis=0).argmax()
    return -np.unwrap(np.angle(spectra[:, peak])) / (2 * np.pi), frames.shape[1] / peak


def film_phase_rad(spectra, wavelength_nm, twice_thickness_nm=11_830):
    """The phase of a Hann-windowed sum against a film's fringes, which are even in 1/λ."""
    x = np.linspace(-1, 1, spectra.shape[1])
    fringes = spectra - np.polynomial.polynomial.polyval(x, np.polyfit(x, spectra.T, 3)[::-1])
    wave = np.hanning(len(x)) * np.exp(2j * np.pi * twice_thickness_nm / wavelength_nm)
    return -np.unwrap(np.angle(fringes @ wave))
