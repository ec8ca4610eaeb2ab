"""Heydemann's correction: still light at the fringes' own frequency, refined from every frame.

Such light makes the contrast follow cos θ and sin θ, and the phase err by as much in quadrature.
A fit to the sample leaves a third of one frame's σ of that, which the frames of a sweep remove.
"""

import math
from typing import Annotated

import numpy as np

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.metrology.template.pattern import Pattern

_TERMS = 5  # cos θ and sin θ, a level and a trend, and the contrast itself
_LEAST_FRAMES = 200  # four times the sample's, for half its error
_SURE_CHI2 = 9.0  # Noise gets there in one review of 90, and then does no harm.
_LEAST_SWEEP = 0.25  # of the variance that cos θ and sin θ have over whole periods


class Beat(Struct):
    """Sums over the frames since the latest correction."""

    frames: int
    products: Annotated[Floats, (_TERMS, _TERMS)]


@part
def collect(beat: Beat, phase_rad: float, contrast: float) -> None:
    """Add a frame whose fringes are stronger than the template's by the share `contrast`."""
    row = math.cos(phase_rad), math.sin(phase_rad), 1.0, beat.frames / _LEAST_FRAMES, contrast
    for i in range(_TERMS):
        for j in range(_TERMS):
            beat.products[i, j] += row[i] * row[j]
    beat.frames += 1


def correct(beat: Beat, pattern: Pattern, expansion_rad: float) -> bool:
    """Put what the beat shows into the static part, if it is sure. True if it has."""
    if beat.frames < _LEAST_FRAMES or pattern.numbers.motion_has_shape:
        return False
    sums, covariance = beat.products[-1, :-1], np.linalg.pinv(beat.products[:-1, :-1])
    amounts, precision = covariance @ sums, np.linalg.pinv(covariance[:2, :2])
    scatter = (beat.products[-1, -1] - amounts @ sums) / beat.frames
    swept = np.linalg.eigvalsh(precision)[0] > _LEAST_SWEEP * beat.frames / 2
    if not (swept and amounts[:2] @ precision @ amounts[:2] > _SURE_CHI2 * scatter):
        return False
    waves, stray = pattern.waveform, (amounts[0] - 1j * amounts[1]) * np.exp(1j * expansion_rad)
    pattern.static[:] += (
        pattern.response * waves.harmonics[0] * ([stray.real, -stray.imag] @ waves.carrier)
    )
    beat.frames, beat.products[:] = 0, 0.0
    return True
