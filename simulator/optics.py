"""Two aberrated laser beams, and the fringes they make.

A pupil sampled on a grid gives an intensity that is a finite sum of waves along the detector. The
sum is kept as it is, so a shift is a phase factor and pixel integration a sinc: both are exact.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from bamstream.errors import SettingsError
from bamstream.messages import Floats
from simulator.scenario import Scenario

Complexes = NDArray[np.complex128]

_one_thread = partial(ThreadpoolController().limit, limits=1, user_api="blas")
"""The last bits of a matrix product depend on how many threads share it."""

_PUPIL_SAMPLES = 24
"""Across a beam. The pattern repeats after this many diffraction widths, 16 windows by default."""
_ACROSS_LOBES = 0.75
"""The window's height, in diffraction widths λ/D."""


@dataclass(frozen=True)
class Pattern:
    """Electrons in a row at `x` pixels from the centre: `Re Σ amplitude exp(2πi frequency x)`."""

    frequency: Floats
    """`[waves]`, in cycles a pixel."""
    amplitude: Complexes
    """`[rows, waves]`; one row where the window is summed across the fringes. The
    first `_PUPIL_SAMPLES` waves are the beams' mean light, and the others their fringes."""

    def waves(self, x_px: Floats) -> Floats:
        """The table `[2 waves, pixels]` that `sample` needs for the positions `x_px`."""
        angle = 2 * np.pi * np.outer(self.frequency, x_px)
        return np.stack([np.cos(angle), -np.sin(angle)], axis=1).reshape(-1, len(x_px))

    def sample(self, waves: Floats, shift_px: Floats) -> Floats:
        """The pattern moved toward higher pixels by each shift: `[shifts, rows, pixels]`."""
        delay = np.exp(-2j * np.pi * np.outer(shift_px, self.frequency))
        moved = (delay[:, None, :] * self.amplitude).reshape(-1, len(self.frequency))
        with _one_thread():
            rows = moved.view(np.float64) @ waves
        return np.reshape(rows, (len(shift_px), -1, waves.shape[1]))

    def sample_apart(self, waves: Floats, shift_px: Floats) -> tuple[Floats, Complexes]:
        """The mean light and the analytic signal of the fringes, whose real part adds to it."""
        is_fringe = np.arange(len(self.frequency)) >= _PUPIL_SAMPLES
        mean, real, imaginary = (
            replace(self, amplitude=self.amplitude * factor).sample(waves, shift_px)
            for factor in (~is_fringe, is_fringe, -1j * is_fringe)
        )
        return mean, real + 1j * imaginary

    def central_envelope(self, x_px: Floats, period_px: float) -> Complexes:
        """The analytic signal of the middle row's fringes, over an even carrier of `period_px`."""
        beat = self.frequency[_PUPIL_SAMPLES:] - 1 / period_px
        row = self.amplitude[len(self.amplitude) // 2, _PUPIL_SAMPLES:]
        return np.asarray((np.exp(2j * np.pi * np.outer(x_px, beat)) * row).sum(1))


def fringe_pattern(scenario: Scenario, channel: int, rng: np.random.Generator) -> Pattern:
    """One channel's pattern, with `snr²` electrons in the window. `channel` counts from 0."""
    with _one_thread():
        return _interfere(scenario, channel, rng)


def row_shifts_px(scenario: Scenario) -> tuple[Floats, Floats]:
    """How far tilt and bow move each row's fringes, and the slope of that, on square pixels."""
    tilt = np.tan(np.radians(scenario.tilt_deg))
    row = np.arange(scenario.across) - (scenario.across - 1) / 2
    curvature = scenario.bow_px / row[-1] ** 2 if scenario.across > 1 else 0
    return tilt * row + curvature * row**2, tilt + 2 * curvature * row


def _interfere(scenario: Scenario, channel: int, rng: np.random.Generator) -> Pattern:
    first, second = (_row_spectra(_beam(scenario.aberration_waves, rng), scenario) for _ in "12")
    lobe_px = scenario.lobe_windows * scenario.pixels
    lag = np.arange(1 - _PUPIL_SAMPLES, _PUPIL_SAMPLES) / (_PUPIL_SAMPLES * lobe_px)
    x_px = np.arange(scenario.pixels) - (scenario.pixels - 1) / 2
    slow = np.exp(2j * np.pi * np.outer(lag, x_px))

    # |A + B exp(2πi carrier x)|² = |A|² + |B|² + 2 Re(B A* exp(2πi carrier x))
    smooth = (_correlate(first, first) + _correlate(second, second)) * np.sinc(lag)
    cross = 2 * _correlate(second, first)
    cross, carrier = _tune(cross, cross.sum(0) @ slow, scenario.period_px[channel])
    cross *= np.sinc(carrier + lag)

    electrons = (smooth.sum(0) @ slow).real.sum()
    coherent = np.abs(cross.sum(0) @ slow).sum() / electrons
    if scenario.visibility > coherent:
        raise SettingsError(
            f"visibility is {scenario.visibility}, but aberrations and the width of a pixel leave "
            f"channel {channel + 1} at most {np.floor(coherent * 100) / 100}"
        )

    # The smooth part is real, so its negative frequencies fold onto the positive ones.
    smooth = (smooth * np.where(lag > 0, 2, 1))[:, lag >= 0]
    frequency = np.concatenate([lag[lag >= 0], carrier + lag])
    amplitude = np.hstack([smooth, cross * scenario.visibility / coherent])
    amplitude *= scenario.snr[channel] ** 2 / electrons * _placing(scenario, channel, frequency)
    return Pattern(frequency, amplitude if scenario.raw else amplitude.sum(0, keepdims=True))


def _pupil_axis() -> Floats:
    """Sample positions, in beam radii."""
    return (2 * np.arange(_PUPIL_SAMPLES) + 1.0) / _PUPIL_SAMPLES - 1


def _beam(aberration_waves: float, rng: np.random.Generator) -> Complexes:
    """A truncated Gaussian beam `[across, along]` with this RMS wavefront error."""
    u, v = np.meshgrid(_pupil_axis(), _pupil_axis())
    r2 = u**2 + v**2
    inside = r2 <= 1
    tilts = [u, v]
    defocus_and_astigmatism = [2 * r2 - 1, u**2 - v**2, 2 * u * v]
    coma_and_trefoil = [
        (3 * r2 - 2) * u,
        (3 * r2 - 2) * v,
        u**3 - 3 * u * v**2,
        3 * u**2 * v - v**3,
    ]
    spherical = 6 * r2**2 - 6 * r2 + 1
    zernikes = np.array([*tilts, *defocus_and_astigmatism, *coma_and_trefoil, spherical])
    wavefront = np.tensordot(rng.normal(size=len(zernikes)), zernikes, 1)
    wavefront *= aberration_waves / wavefront[inside].std()

    waist, (u0, v0) = rng.uniform(0.9, 1.1), rng.normal(0, 0.05, 2)
    gaussian = np.exp(-((u - u0) ** 2 + (v - v0) ** 2) / waist**2)
    return np.asarray(inside * gaussian * np.exp(2j * np.pi * wavefront))


def _row_spectra(beam: Complexes, scenario: Scenario) -> Complexes:
    """Transform across the fringes: the spectrum `[rows, along]` of the field on each row."""
    y_lobes = ((np.arange(scenario.across) + 0.5) / scenario.across - 0.5) * _ACROSS_LOBES
    return np.asarray(np.exp(1j * np.pi * np.outer(y_lobes, _pupil_axis())) @ beam)


def _correlate(a: Complexes, b: Complexes) -> Complexes:
    """The spectrum of one field times the conjugate of another, row by row."""
    return np.array([np.correlate(p, q, "full") for p, q in zip(a, b, strict=True)])


def _tune(cross: Complexes, envelope: Complexes, period_px: float) -> tuple[Complexes, float]:
    """Take out the piston and the change of mean period that aberrations bring.

    Returns the cross term, with a bright fringe at the centre, and the carrier's frequency.
    """
    cycles_per_px = np.angle(np.vdot(envelope[:-1], envelope[1:])) / (2 * np.pi)
    piston = np.angle(envelope[len(envelope) // 2])
    return cross * np.exp(-1j * piston), float(1 / period_px - cycles_per_px)


def _placing(scenario: Scenario, channel: int, frequency: Floats) -> Complexes:
    """Factors `[rows, waves]` that place each row's pattern, and smear it by its slope."""
    rows_px, slope = row_shifts_px(scenario)
    delay = np.exp(-2j * np.pi * np.outer(scenario.offset_px[channel] + rows_px, frequency))
    return np.asarray(delay * np.sinc(np.outer(slope, frequency)))
