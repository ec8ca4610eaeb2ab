"""Raw windows from optics that are not the simulator's, and the best estimate from them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Camera:
    """Fringes under a still beam: `light · gain · w(φ(x, y) − θ) + stray`, in electrons."""

    rows: int = 40
    pixels: int = 400
    period_px: float = 5.5
    tilt_deg: float = 0.0
    bow_px: float = 0.0  # of the outer rows against the middle one
    fan_px: float = 0.0  # of the corners: the tilt changes along the rows
    chirp: float = 0.0  # of the wavenumber, from the middle to the ends
    visibility: float = 0.8
    finesse: float = 0.0  # the coefficient F of an etalon, in place of two beams
    peak_e: float = 4e4
    beam: tuple = (1.5, 1.2)  # where the light falls to 1/e, in half windows across and along
    stray_e: float = 0.0
    read_e: float = 8.0
    gain_spread: float = 0.0
    marks: tuple = ()  # (row, pixel, radius, transmission) of each
    seed: int = field(default=0, repr=False)

    def but(self, **changes):
        return replace(self, **changes)

    @cached_property
    def phase(self):
        y, x = np.ogrid[: self.rows, : self.pixels]
        across, along = y - (self.rows - 1) / 2, x - (self.pixels - 1) / 2
        v, u = 2 * across / max(self.rows - 1, 1), 2 * along / (self.pixels - 1)
        place = along - np.tan(np.radians(self.tilt_deg)) * across
        place = place - self.bow_px * v**2 - self.fan_px * u * v
        return 2 * np.pi / self.period_px * place * (1 + self.chirp * place / self.pixels)

    @cached_property
    def light(self):
        y, x = np.ogrid[: self.rows, : self.pixels]
        v, u = np.linspace(-1, 1, self.rows)[:, None], np.linspace(-1, 1, self.pixels)
        light = self.peak_e * np.exp(-((v / self.beam[0]) ** 2) - (u / self.beam[1]) ** 2)
        light *= 1 + self.gain_spread * np.random.default_rng(self.seed).normal(size=light.shape)
        for row, pixel, radius, transmission in self.marks:
            light[np.hypot(y - row, x - pixel) < radius] *= transmission
        return light

    def mean(self, shift_px):
        light, phase = self.light, self.phase - 2 * np.pi * shift_px / self.period_px
        if self.finesse:
            return light / (1 + self.finesse * np.sin(phase / 2) ** 2) + self.stray_e
        return light * (1 + self.visibility * np.cos(phase)) / 2 + self.stray_e

    def expose(self, shift_px, rng):
        mean = self.mean(shift_px)
        noise = np.sqrt(mean + self.read_e**2) * rng.standard_normal(mean.shape, np.float32)
        return (mean + noise).astype(np.float32)

    def film(self, shifts_px, seed=0):
        """One window for each shift, with the errors of the exact 2-D ML estimate and its bound."""
        rng = np.random.default_rng([self.seed, seed, 1])
        frames = np.empty((len(shifts_px), 1, self.rows, self.pixels), np.float32)
        errors, bounds = np.empty((2, len(shifts_px)))
        for index, shift_px in enumerate(shifts_px):
            mean = self.mean(shift_px)
            slope, variance = (self.mean(shift_px + 1e-6) - mean) / 1e-6, mean + self.read_e**2
            frames[index, 0], information = self.expose(shift_px, rng), np.sum(slope**2 / variance)
            errors[index] = np.sum(slope * (frames[index, 0] - mean) / variance) / information
            bounds[index] = information**-0.5
        return Film(frames, np.asarray(shifts_px), errors, float(np.sqrt(np.mean(bounds**2))))


@dataclass
class Film:
    frames: np.ndarray
    shifts_px: np.ndarray
    best_errors_px: np.ndarray
    bound_px: float

    def over_bound(self, measured_px, skip=60):
        """The error over the 2-D bound, far better known than a plain ratio of scatters would be.

        An efficient estimate is uncorrelated with its difference from any other unbiased one, so
        that difference's variance is exactly what the other adds to the bound's.
        """
        added = (measured_px - self.shifts_px - self.best_errors_px)[skip:]
        return float(np.sqrt(1 + added.var() / self.bound_px**2))

    def scale(self, measured_px):
        return float(np.polyfit(self.shifts_px, measured_px, 1)[0])


def sway(amplitude_px, frames, frames_a_turn=100):
    return amplitude_px * np.sin(2 * np.pi * np.arange(frames) / frames_a_turn)


def in_eight_bits(frames, electrons_per_adu):
    return np.rint(frames / electrons_per_adu).clip(0, 255).astype(np.uint8)
