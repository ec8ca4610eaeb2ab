"""How large the noise is, and the unknowns that cannot all be measured: each from the frames."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from bamstream.messages import Floats, Integers
from bamstream.metrology.separation import fringes as model
from bamstream.metrology.separation import splines
from bamstream.metrology.separation.equations import inverse
from bamstream.metrology.separation.fringes import FADING, STRETCH, THETA, Fringes
from bamstream.metrology.separation.ridge import count_fringes, is_lit
from bamstream.metrology.template.carrier import MIN_FRINGES
from bamstream.metrology.template.variance import Law, variance_of

MEDIAN_SQUARE = 0.455  # of a normal deviate
TREND_DEGREE = 3  # in time, for whatever drifts: a fade or a warm-up, but no oscillation

_OUTLIER_SIGMAS = 4.0  # A pixel further out pulls the fit less, the further it is.
_LAW_SAMPLES = 8192  # know the noise to 1%
_BAD_FRAME = 1.5  # A frame whose misfit is this much over the usual one is weighed by its own.
_VARIES_SIGMAS = 4.0  # by which a term's scatter must pass its noise for the term to be fitted
_STRAY_CHI2 = 20.0  # on two degrees of freedom: noise gets there once in 20,000
_UNSEEN_STRAY = 3.0  # A sway shows one phase of stray fringes. The other may be this much stronger.
_BEAM_AS_STRAY = 0.3  # of the amplitude: what a beam's shape may hold at so low a frequency
_BEAM_SIZE = 5  # splines that a smooth beam needs, whatever the fringes
_FREEDOM = 4  # that a regression must leave for its scatter to mean something


class Noise(NamedTuple):
    law: Law
    weights: Floats  # [frames, pixels]: 1 / σ, less for an outlier, and 0 for a missing pixel


def noise_of(value: Floats, squares: Floats, before: Law | None) -> Noise:
    """From the squared residuals, which are NaN for missing pixels."""
    known = np.isfinite(squares)
    if not known.any(axis=1).all():
        raise np.linalg.LinAlgError("the fit has run away")
    squares = np.where(known, squares, 0.0)
    if before is None:
        usual = np.full(value.shape, np.median(squares[known]) / MEDIAN_SQUARE)
    else:
        usual = _variance(before, value)
        usual *= np.median((squares / usual)[known]) / MEDIAN_SQUARE
    usual += np.finfo(float).eps ** 2
    by_frame = np.minimum(squares / usual, _OUTLIER_SIGMAS**2).sum(axis=1) / known.sum(axis=1)
    good = ~(by_frame > _BAD_FRAME * np.median(by_frame))
    some = np.flatnonzero(known & good[:, None])
    some = some[:: len(some) // _LAW_SAMPLES | 1]
    clipped = np.minimum(squares.flat[some], _OUTLIER_SIGMAS**2 * usual.flat[some])
    law = variance_of(value.flat[some], clipped, np.ones(len(some), bool), exact=False).numbers
    variance = _variance(law, value)
    own = np.minimum(squares / variance, (_OUTLIER_SIGMAS**2 * by_frame**2)[:, None]).mean(axis=1)
    variance *= np.where(good, 1.0, np.maximum(own, 1.0))[:, None]
    return Noise(law, known / np.sqrt(np.maximum(variance, squares / _OUTLIER_SIGMAS**2)))


def _variance(law: Law, value: Floats) -> Floats:
    return np.maximum(law.offset + law.slope * value, law.floor)


class Spreads(NamedTuple):
    """The prior of the frames' terms, and of the stray fringes that could pass for one of them."""

    fitted: Integers  # the terms that vary, with θ first
    precision: Floats  # of those terms of all frames
    stray: float  # the variance of each of their two coefficients
    stray_is_seen: bool


def spreads_of(
    fringes: Fringes, residual: Floats, by_term: Floats, times: Floats, first: bool
) -> Spreads:
    """A term varies if each frame's own fit of all terms scatters more than its noise."""
    covariance = inverse(by_term @ by_term.mT)
    free = fringes.terms + np.einsum(
        "kab,kb->ka", covariance, (by_term @ residual[..., None])[..., 0]
    )
    noise = covariance.diagonal(0, 1, 2)
    frames, theta = len(free), fringes.terms[:, THETA]
    varies = np.mean(free**2 / noise, axis=0) > 1 + _VARIES_SIGMAS * math.sqrt(2 / frames)
    variances = np.mean(free**2, axis=0)

    # What θ explains of these two is rather the motion's shape, and stray fringes.
    ones, trend = np.ones((frames, 1)), trend_of(times)
    turn = np.column_stack([np.cos(theta), np.sin(theta)])
    variances[STRETCH] = _scatter(free[:, STRETCH], np.column_stack([ones, theta]))
    variances[FADING] = _scatter(free[:, FADING], np.column_stack([trend, turn]))
    variances = np.maximum(variances, np.median(noise, axis=0) / frames)
    stray, seen = _stray(fringes, free[:, FADING], turn, trend, np.median(noise[:, FADING]))

    stray *= frames > 1  # In one frame it is the fringes themselves.
    varies[FADING] |= seen
    varies &= frames > 1 and not first
    varies[THETA], variances[THETA] = True, 1.0  # That only keeps a dark frame's θ where it is.
    fitted = np.flatnonzero(varies)
    precision = np.zeros((frames, len(fitted), frames, len(fitted)))
    for index, term in enumerate(fitted):
        unexplained = np.eye(frames) - (trend @ trend.T if term == FADING else 0)
        # The trend's mean is the amplitude's business, and is held at 0.
        unexplained += 1 / frames if term == FADING else 0
        precision[:, index, :, index] = unexplained / variances[term]
    return Spreads(fitted, precision.reshape(frames * len(fitted), -1), stray, seen)


def trend_of(times: Floats) -> Floats:
    """`[frames, terms]`: orthonormal polynomials in time, as many as so few frames allow."""
    degree = min(TREND_DEGREE, max(len(times) // _FREEDOM - 1, 0))
    scaled = 2 * (times - times.min()) / max(np.ptp(times), 1) - 1
    return np.asarray(np.linalg.qr(legendre.legvander(scaled, degree))[0])


def _scatter(values: Floats, design: Floats) -> float:
    """The variance about a regression, or about 0 if there are too few values for one."""
    if len(values) < design.shape[1] + _FREEDOM:
        return float(np.mean(values**2))
    rest = values - design @ np.linalg.lstsq(design, values)[0]
    return float(rest @ rest / (len(values) - design.shape[1]))


def _stray(
    fringes: Fringes, fading: Floats, turn: Floats, trend: Floats, noise: float
) -> tuple[float, bool]:
    """The variance of still light at the fringes' own frequency, and whether a line is seen there.

    Such light beats with the fringes, so that their contrast follows cos θ and sin θ (Heydemann).
    """
    values = fringes.functions()
    amplitude, phase = values[model.AMPLITUDE], values[model.PHASE]
    if not 0 < (power := amplitude @ amplitude) < math.inf or not np.isfinite(phase).all():
        return _BEAM_AS_STRAY**2, False
    carrier, count = 2 * amplitude * np.exp(-1j * phase) / power, count_fringes(phase, amplitude)
    # What is at the carrier cannot be seen, so its neighbours stand in. Dust may be in the beam.
    still, beam = fringes.still(), values[model.BEAM]
    most = _BEAM_SIZE + count / 2 / is_lit(amplitude).mean()
    spectrum = np.fft.fft(carrier * (still - splines.smoothed(beam, amplitude**2, most)))
    cycles = np.arange(2, int(np.clip(count / 2, 4, len(spectrum) / 4)))
    variance = float(np.mean(np.abs(spectrum[[*cycles, *-cycles]]) ** 2) / 2)

    fitted = carrier @ (still - beam)
    contrast = turn @ [fitted.real, -fitted.imag] - fading
    line = 0.0
    for given in (trend[:, :1], trend):  # A drift may hide the beat, or pass for it.
        axes, lengths, _ = np.linalg.svd(turn - given @ (given.T @ turn), full_matrices=False)
        amounts = axes.T @ contrast
        least = max(_scatter(contrast, np.column_stack([given, turn])), noise)
        chi2 = amounts**2 / (least + variance * lengths**2)
        if chi2.sum() > _STRAY_CHI2:
            line = max(line, abs(amounts / lengths)[chi2.argmax()])
    by_beam = _BEAM_AS_STRAY**2 if count < MIN_FRINGES else 0.0
    return max(variance, (_UNSEEN_STRAY * line) ** 2, by_beam), line > 0
