"""Fringes that pass under a still beam: harmonics of a phase that each pixel keeps for itself.

    moving(x) = Σ aₕ(x) cos hψ(x) + bₕ(x) sin hψ(x)

A shift by d takes k d motion(x) from ψ, which is exact for any distance. `separation` finds them.
"""

import math
from typing import NamedTuple

from bamstream.kernels.algebra import copy, fill
from bamstream.kernels.jit import aligned, part
from bamstream.messages import Floats
from bamstream.metrology.model import Model

_SERIES_RAD = 0.6  # Up to here the series for sin and cos are right to 10⁻¹², and they vectorise.
_MOST_HALVINGS = 24  # which reach 10⁷ rad. No frame leads further, but junk might.


class Waveform(NamedTuple):
    """Rigid fringes have none, and then every array is empty."""

    harmonics: Floats  # [2 × harmonics, pixels]: a₁, b₁, a₂ and so on, with b₁ = 0
    carrier: Floats  # [2, pixels]: cos ψ and sin ψ at the expansion point
    motion: Floats  # 1 at the reference pixel
    scratch: Floats  # [2, pixels]


def new_waveform(pixels: int, harmonics: int) -> Waveform:
    pixels = pixels if harmonics else 0
    pairs = aligned(2, pixels), aligned(2, pixels)
    return Waveform(aligned(2 * harmonics, pixels), pairs[0], aligned(pixels), pairs[1])


@part
def turn(waveform: Waveform, shift_rad: float, stretch_rad: float, most_motion: float) -> None:
    """Take motion × (shift + stretch × u) from ψ. Large angles are halved, and doubled again."""
    cos, sin, motion = waveform.scratch[0], waveform.scratch[1], waveform.motion
    halvings = 0
    while (
        most_motion * (abs(shift_rad) + abs(stretch_rad)) > _SERIES_RAD
        and halvings < _MOST_HALVINGS
    ):
        halvings, shift_rad, stretch_rad = halvings + 1, shift_rad / 2, stretch_rad / 2
    first_rad, step_rad = shift_rad - stretch_rad, 2 * stretch_rad / (len(motion) - 1)
    for x in range(len(motion)):
        a = motion[x] * (first_rad + step_rad * x)
        q = a * a
        c, s = 1 - q * (1 / 90) * (1 - q * (1 / 132)), 1 - q * (1 / 72) * (1 - q * (1 / 110))
        cos[x] = 1 - q * (1 / 2) * (1 - q * (1 / 12) * (1 - q * (1 / 30) * (1 - q * (1 / 56) * c)))
        sin[x] = a * (1 - q * (1 / 6) * (1 - q * (1 / 20) * (1 - q * (1 / 42) * s)))
    for _ in range(halvings):
        for x in range(len(motion)):
            cos[x], sin[x] = cos[x] ** 2 - sin[x] ** 2, 2 * cos[x] * sin[x]
    real, imaginary = waveform.carrier[0], waveform.carrier[1]
    for x in range(len(motion)):
        c, s = real[x] * cos[x] + imaginary[x] * sin[x], imaginary[x] * cos[x] - real[x] * sin[x]
        to_unit = 1.5 - 0.5 * (c * c + s * s)  # or rounding would add up over the years
        real[x], imaginary[x] = c * to_unit, s * to_unit


@part
def synthesise(waveform: Waveform, wavenumber: float, model: Model) -> None:
    """Leave the moving part in the model, with its slope and its curvature."""
    cos_1, sin_1 = waveform.carrier[0], waveform.carrier[1]
    cos, sin = waveform.scratch[0], waveform.scratch[1]
    moving, slope, curve = model.moving, model.moving_slope, model.half_curve
    copy(cos_1, cos)
    copy(sin_1, sin)
    for line in (moving, slope, curve):
        fill(line, 0.0)
    for order in range(1, len(waveform.harmonics) // 2 + 1):
        a, b = waveform.harmonics[2 * order - 2], waveform.harmonics[2 * order - 1]
        for x in range(len(cos)):
            wave = a[x] * cos[x] + b[x] * sin[x]
            moving[x] += wave
            curve[x] -= order * order * wave
            slope[x] += order * (b[x] * cos[x] - a[x] * sin[x])
        for x in range(len(cos) if 2 * order < len(waveform.harmonics) else 0):
            c, s = cos[x], sin[x]
            cos[x], sin[x] = c * cos_1[x] - s * sin_1[x], s * cos_1[x] + c * sin_1[x]
    for x in range(len(cos)):
        slope[x] *= wavenumber * waveform.motion[x]
        curve[x] *= (wavenumber * waveform.motion[x]) ** 2


@part
def period_at(waveform: Waveform, pixel: int) -> float:
    """The period about one pixel, which has a neighbour on either side."""
    cos, sin, turn_rad = waveform.carrier[0], waveform.carrier[1], 0.0
    for x in (pixel, pixel + 1):
        along = cos[x] * cos[x - 1] + sin[x] * sin[x - 1]
        turn_rad += math.atan2(sin[x] * cos[x - 1] - cos[x] * sin[x - 1], along)
    return 2 * math.tau / turn_rad
