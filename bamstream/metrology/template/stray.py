"""Heydemann's correction: still light at the fringes' own frequency, followed through a sweep.

Such light makes the contrast follow cos θ and sin θ, and the phase err by as much in quadrature.
The latest period of a sweep shows when that light has changed. Many periods take away the third of
one frame's σ that a fit to the sample leaves.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from bamstream.kernels.algebra import fill
from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.metrology.template.pattern import Pattern

_TERMS = 5  # cos θ and sin θ, a level and a trend, and the contrast itself
_BLOCK_FRAMES, _LONGEST_BLOCK = 32, 1024  # A block ends once it has swept a period, or at the last.
_UNSTEADY = 1.8  # times the phase's noise. The contrast's own is 1 to 1.5 times that.
_LEAST_FRAMES = 200  # for a fine correction: four times the sample's, for half its error
_FINE_CHI2, _SUDDEN_CHI2 = 9.0, 40.0  # Chance gives the first in one review of 90, to no harm.
_LEAST_SWEEP = 0.15  # of the variance that cos θ and sin θ have over whole periods


class Beat(Struct):
    """Sums over some frames."""

    frames: int
    first_rad: float
    products: Annotated[Floats, (_TERMS, _TERMS)]


class Beats(NamedTuple):
    recent: Beat
    whole: Beat  # since the latest correction


def new_beats() -> Beats:
    return Beats(Beat.new(), Beat.new())


@part
def collect(beats: Beats, phase_rad: float, contrast: float, noise_rad: float) -> bool:
    """Add a frame whose fringes are stronger than the template's by the share `contrast`.

    True at the end of a block whose contrast has scattered by more than `noise_rad` allows.
    """
    cos, sin, recent = math.cos(phase_rad), math.sin(phase_rad), beats.recent
    for beat in beats:
        row = cos, sin, 1.0, beat.frames / _LEAST_FRAMES, contrast
        for i in range(_TERMS):
            for j in range(_TERMS):
                beat.products[i, j] += row[i] * row[j]
        beat.first_rad = beat.first_rad if beat.frames else phase_rad
        beat.frames += 1
    swept = abs(phase_rad - recent.first_rad) > math.tau
    if recent.frames < (_BLOCK_FRAMES if swept else _LONGEST_BLOCK):
        return False
    mean = recent.products[2, -1] / recent.frames
    if recent.products[-1, -1] / recent.frames - mean**2 > (_UNSTEADY * noise_rad) ** 2:
        return True
    _empty(recent)
    return False


@part
def _empty(beat: Beat) -> None:
    beat.frames = 0
    for row in range(_TERMS):
        fill(beat.products[row], 0.0)


def catch_up(beats: Beats, pattern: Pattern, expansion_rad: float) -> float:
    """Correct the static part by the latest block. Returns the error that it had, in radians."""
    error_rad = _correct(beats, beats.recent, pattern, expansion_rad, _SUDDEN_CHI2)
    _empty(beats.recent)
    return error_rad


def refine(beats: Beats, pattern: Pattern, expansion_rad: float) -> float:
    """Likewise, by all frames since the latest correction."""
    if beats.whole.frames < _LEAST_FRAMES:
        return 0.0
    return _correct(beats, beats.whole, pattern, expansion_rad, _FINE_CHI2)


def _correct(beats: Beats, beat: Beat, pattern: Pattern, at_rad: float, least_chi2: float) -> float:
    if pattern.numbers.motion_has_shape or not np.isfinite(beat.products).all():
        return 0.0
    sums, covariance = beat.products[-1, :-1], np.linalg.pinv(beat.products[:-1, :-1])
    amounts, precision = covariance @ sums, np.linalg.pinv(covariance[:2, :2])
    scatter = (beat.products[-1, -1] - amounts @ sums) / beat.frames
    swept = np.linalg.eigvalsh(precision)[0] > _LEAST_SWEEP * beat.frames / 2
    if not (swept and amounts[:2] @ precision @ amounts[:2] > least_chi2 * scatter):
        return 0.0
    waves, stray = pattern.waveform, (amounts[0] - 1j * amounts[1]) * np.exp(1j * at_rad)
    fringes = [stray.real, -stray.imag] @ waves.carrier
    pattern.static[:] += pattern.response * waves.harmonics[0] * fringes
    for each in beats:
        _empty(each)
    return float(abs(stray))
