"""Slow, obvious NumPy twins of masking, change detection, the template's update and MC's set-up.

Nothing here imports the code under test, and each number is written out again.
"""

import numpy as np
from numpy.polynomial import chebyshev, legendre

from tests import reference


def slope_of(profile_at):
    return (profile_at(-1e-4) - profile_at(1e-4)) / 2e-4


def weighted_fit(design, values, weight):
    """The coefficients of the rows of `design`, and their covariance."""
    covariance = np.linalg.inv(design * weight @ design.T)
    return covariance @ (design * weight) @ np.where(weight > 0, values, 0), covariance


def design_of(template, slope):
    """Shift, stretch, background and a quartic envelope, for small shifts."""
    u = np.linspace(-1, 1, len(template))
    return np.array([-slope, -slope * u, u**0, *(template * u**n for n in range(5))])


class Masking:
    """Clips residuals, with a limit that falls as hits become common."""

    def __init__(self, template, slope, variance):
        self.design, self.variance = design_of(template, slope), variance
        self.peak, self.rate, self.frames = template.max(), 0.0, 1

    def masked(self, frame):
        absent, hit = ~(np.abs(frame) <= 3 * self.peak), np.zeros(len(frame), bool)
        high = np.clip(np.sqrt(-2 * np.log(self.rate / 2)), 2.5, 5) if self.rate else 5
        for _ in range(8):
            kept = ~absent & ~hit
            terms, _ = weighted_fit(self.design, frame, kept / self.variance)
            sigmas = np.where(absent, 0, frame - terms @ self.design) / np.sqrt(self.variance)
            sigmas /= max(1, np.sqrt(np.pi / 2) * np.abs(sigmas[kept]).mean())
            beside = np.convolve(sigmas > high, [1, 0, 1], "same") > 0
            hit = (sigmas > np.where(beside & (high < 4), 0.3 * high, high)) | (sigmas < -5)
        self.frames += 1
        surplus = max(np.sum(sigmas > 5) - np.sum(sigmas < -5), 0)
        self.rate += (surplus / len(frame) - self.rate) / min(self.frames, 64)
        return absent | hit


def watched(terms, mean_powers, peak, wavenumber):
    """Flux, background, period and four Legendre terms of the envelope, as shares of the signal."""
    _, stretch, background, *envelope = terms
    flux = mean_powers @ envelope
    shape = np.pad(legendre.poly2leg(envelope), (0, 4))[1:5] / (2 * flux)
    return np.array([flux - 1, 2 * background / peak, stretch * wavenumber / 2, *shape])


class Watch:
    """Those seven, the root of the number of hits and the cube root of χ², against their past."""

    def __init__(self, phase_rad, freedom, hit_rate):
        self.noise = np.array([phase_rad] * 7 + [0.5, np.sqrt(2 / (9 * freedom))])
        self.tails = min(7 * np.sqrt(hit_rate), 1.5)
        self.level, self.trend, self.scatters = np.zeros(9), np.zeros(9), [np.zeros(9)]

    def usual(self):
        frames = len(self.scatters) - 1
        delayed = self.scatters[frames if frames < 48 else max(frames // 24 * 24 - 24, 47)]
        return self.noise * np.sqrt(np.maximum(delayed, 1)) * (1 + 8 / (1 + frames) + self.tails)

    def sigmas(self, latest):
        departure = (latest - self.level) / self.usual()
        return np.r_[np.abs(departure[:7]), np.maximum(departure[7:], 0)]

    def accept(self, latest):
        frames, departure, scatter = len(self.scatters), latest - self.level, self.scatters[-1]
        square = (departure / self.noise) ** 2
        self.scatters.append(scatter + (square - scatter) / np.clip(frames - 3, 1, 128))
        self.trend[:7] += departure[:7] / (32 * 128) * (frames > 32)
        self.level[:8] += departure[:8] / min(frames, 32) + self.trend[:8]


def rolling_weights(frames, window):
    """Each frame's weight in the template, which takes a twelfth of its memory at a time."""
    weights, memory = np.ones(1), 1
    while len(weights) < frames:
        batch = min(int(np.ceil(memory / 12 - 1e-9)), 128, frames - len(weights))
        memory = min(memory + batch, window)
        weights = np.r_[weights * (1 - batch / memory), np.full(batch, 1 / memory)]
    return weights


def noise_law(signal, mean_square, expected, count):
    """The offset and slope of a line through variance against signal, after a fit of 8 terms."""
    unfitted = len(signal) / (len(signal) - 8)
    return np.polyfit(signal, unfitted * mean_square, 1, w=np.sqrt(count) / expected)[::-1]


def hidden_shift(mean_residual, template, slope, weight, degree, at_u):
    """The shift in a residual, beside an envelope and a background of the given degree."""
    u = np.linspace(-1, 1, len(template))
    polynomials = chebyshev.chebvander(u, degree).T
    design = np.vstack([-slope, -slope * u, polynomials * template, polynomials * template.mean()])
    (shift, stretch, *_), _ = weighted_fit(design, mean_residual, weight)
    return shift + at_u * stretch


def mc_calibration(first_at, second_at, wavenumber, half, lag, step=1e-3):
    """By finite differences: the matrix from MC's sums to cos and sin, and the common-mode term.

    A shift s of channel 1 turns the sums by k s, and the envelope's slope makes them grow.
    """

    def sums(first, second):
        return np.array(reference.mc_sums(first_at(first), second_at(second), half, lag))

    now = sums(0, 0)
    by_first = (sums(step, 0) - sums(-step, 0)) / (2 * step)
    by_second = (sums(0, step) - sums(0, -step)) / (2 * step)
    bend = (sums(step, 0) - 2 * now + sums(-step, 0)) / step**2
    growth = np.linalg.solve(np.column_stack([now, by_first]), bend)[1] / 2
    to_circle = np.linalg.inv(np.column_stack([now, (by_first - growth * now) / wavenumber]))
    return to_circle, -(1 + to_circle[1] @ by_second / wavenumber) / wavenumber
