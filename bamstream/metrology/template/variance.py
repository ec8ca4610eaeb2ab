"""The variance V (eq. 2), rolled from the residuals of fitted frames.

One pixel's sample variance is too noisy to weigh it by. So V is a law that ties the variance to the
signal, times the pixel's own excess over that law where that stands out from chance:

    V = excess × max(offset + slope × T, floor)
"""

import math
from typing import NamedTuple

import numpy as np

from bamstream.kernels.jit import aligned, part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.metrology.model import TERMS, Model, Summary
from bamstream.metrology.template.batch import Batch
from bamstream.metrology.template.decomposition import Flags

_FINEST_NOISE = 1e-7  # of the peak: no pixel is known better, so that noiseless input is usable
_FLOOR_SHARE = 0.3  # of the darkest pixels' variance: low enough to leave a true line alone
_DARK = 0.85  # The darkest pixels lie this share of the way from the mean to the least, or further.
_LEAST_OFFSET = 0.01  # of the mean variance, for a first line through single squares
_REWEIGHTINGS = 3  # after which that line hardly moves
_DEAD_BELOW = 0.2  # A pixel this far below its neighbours' light would claim too little noise.
_MOST_PULL = 4  # A pixel that is known to be noisy pulls the law as one of this excess would.
_PRIOR_FRAMES = 50  # A pixel's own variance is noisy, so it starts at the law's with this weight.
_CHANCE_SIGMAS = 3  # An excess counts from here on. Rough weights let misfits leak into the shift.
_LEAST_EXCESS = 0.05  # or a stuck pixel would take all the weight
_UNKNOWN_EXCESS = 1e12  # leaves a pixel without weight, and its variance finite
_DISTRUST = 2  # on the variance of a pixel each time that it changes
_NOISIER = 1.5  # A few frames know the variance to some 10%, so this factor is no chance.
_KEPT_BATCHES = 8  # After a change of shape the old law counts as this many of the new batch.


class Law(Struct):
    """The variance's single numbers."""

    offset: float
    slope: float
    floor: float
    frames: float  # behind the law, up to the window
    excess_noise: float  # the variance that chance alone gives a pixel's excess


class Variance(NamedTuple):
    numbers: Law
    excess: Floats


def new_variance(pixels: int) -> Variance:
    (excess := aligned(pixels))[:] = 1
    return Variance(Law.new(), excess)


def variance_of(values: Floats, squares: Floats, known: Flags, exact: bool) -> Variance:
    """Fit the law, positive throughout, to the `known` pixels. If `exact`, V is `squares` there."""
    variance, least = new_variance(len(values)), values[known].min()
    finest = (_FINEST_NOISE * np.abs(values[known]).max()) ** 2
    light, mean, law = values[known] - least, max(squares[known].mean(), finest), variance.numbers
    offset, slope = mean, 0.0
    for _ in range(_REWEIGHTINGS if light.any() else 0):
        weights = (mean / (offset + slope * light)) ** 2
        centre = light @ weights / weights.sum()
        slope = (weights * (light - centre)) @ squares[known] / (weights @ (light - centre) ** 2)
        offset = squares[known] @ weights / weights.sum() - slope * centre
        slope, offset = (slope, max(offset, _LEAST_OFFSET * mean)) if slope > 0 else (0.0, mean)
    law.offset, law.slope, law.floor = (
        offset - slope * least,
        slope,
        max(_FLOOR_SHARE * offset, finest),
    )
    if exact:
        by_law = np.maximum(law.offset + law.slope * values, law.floor)
        variance.excess[:] = np.where(known, squares / by_law, _UNKNOWN_EXCESS)
    return variance


@part
def _by_law(law: Law, value: float) -> float:
    return max(law.offset + law.slope * value, law.floor)


@part
def _signal(value: float, moving: float) -> float:
    return max(value, moving - _DEAD_BELOW * abs(moving))


@part
def of_frame(law: Law, summary: Summary, flux: float, background: float) -> float:
    """A frame's variance about the template, over V, given how bright the frame is."""
    brighter = _by_law(law, flux * summary.level + background) / _by_law(law, summary.level)
    return brighter + flux**2 * summary.template_noise


@part
def weigh(variance: Variance, model: Model) -> None:
    """Give the model its weights, 1 / V."""
    law, finest = variance.numbers, (_FINEST_NOISE * model.numbers.peak) ** 2
    chance = (_CHANCE_SIGMAS**2 * law.excess_noise) ** 2 + _FINEST_NOISE**4
    for x in range(len(model.value)):
        beyond, signal = variance.excess[x] - 1, _signal(model.value[x], model.moving[x])
        excess = 1 + beyond**5 / (beyond**4 + chance)  # a smooth threshold
        model.normal.weight[x] = 1 / max(excess * _by_law(law, signal), finest)


@part
def update(variance: Variance, model: Model, batch: Batch, window: int) -> None:
    """Eq. 2: fold the batch's squared residuals into the law and the excesses."""
    law, frames, pixels = variance.numbers, batch.numbers.frames, len(model.value)
    unfitted = pixels / (pixels - TERMS)  # the paper's N / (N - 1), for what each fit took
    law.frames = min(law.frames + frames, window)
    _update_law(law, model, batch, unfitted, min(frames / law.frames, 1.0))

    rate = 1 / (law.frames + _PRIOR_FRAMES)
    law.excess_noise += 2 * frames * rate * (rate - law.excess_noise)
    for x in range(pixels):
        seen = unfitted * batch.square[x] / _by_law(law, _signal(model.value[x], model.moving[x]))
        expected = (frames - batch.missed[x]) * variance.excess[x]
        variance.excess[x] = max(variance.excess[x] + rate * (seen - expected), _LEAST_EXCESS)


@part
def _update_law(law: Law, model: Model, batch: Batch, unfitted: float, share: float) -> None:
    """A weighted line through variance against signal, with a floor from the darkest pixels."""
    level, least = model.numbers.level, math.inf
    for x in range(len(model.value)):
        least = min(least, _signal(model.value[x], model.moving[x]) - level)
    w = wt = wtt = wv = wtv = dark_square = dark_count = 0.0
    for x in range(len(model.value)):
        signal = _signal(model.value[x], model.moving[x])
        t, expected, count = (
            signal - level,
            _by_law(law, signal),
            batch.numbers.frames - batch.missed[x],
        )
        square = batch.square[x] * min(_MOST_PULL * model.normal.weight[x] * expected, 1.0)
        dark = 1.0 if t < _DARK * least else 0.0
        dark_square, dark_count = dark_square + dark * square, dark_count + dark * count
        square, weight = square / expected**2, count / expected**2
        w, wt, wtt = w + weight, wt + weight * t, wtt + weight * t * t
        wv, wtv = wv + square, wtv + square * t
    slope = max(0.0, unfitted * (w * wtv - wt * wv) / (w * wtt - wt * wt))
    offset = (unfitted * wv - slope * wt) / w - slope * level
    law.offset += share * (offset - law.offset)
    law.slope += share * (slope - law.slope)
    # Where variance grows faster than a line, the line would reach zero at the darkest pixel.
    if dark_count:
        law.floor += share * (_FLOOR_SHARE * dark_square / dark_count - law.floor)
    law.floor = max(law.floor, (_FINEST_NOISE * model.numbers.peak) ** 2)


@part
def relearn(law: Law, weight: Floats, batch: Batch) -> None:
    """After a change of shape, raise the law to the batch's scatter about its own mean."""
    frames, scatter = batch.numbers.frames, 0.0
    for x in range(len(weight)):
        of_mean = batch.residual[x] ** 2 / (frames * batch.numbers.noise)
        scatter += weight[x] * (batch.square[x] - of_mean)
    factor = scatter / ((frames - 1) * (len(weight) - TERMS)) if frames > 1 else 1.0
    if factor > _NOISIER:
        law.offset, law.slope, law.floor = (
            factor * law.offset,
            factor * law.slope,
            factor * law.floor,
        )
    law.frames = min(law.frames, _KEPT_BATCHES * frames)


@part
def dim(law: Law, flux: float) -> None:
    """The floor must not outlive the light that it was learnt in."""
    law.floor *= flux


@part
def distrust(variance: Variance, offsets: Floats) -> None:
    """Use the pixels that have changed, whose offset is not 0, with less weight."""
    for x in range(len(offsets)):
        variance.excess[x] *= _DISTRUST if offsets[x] else 1
