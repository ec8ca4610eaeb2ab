"""Pixels that are left out of a frame's fit: those without a value, and those that were hit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bamstream.kernels.algebra import copy, invert
from bamstream.kernels.jit import aligned, part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats, Integers
from bamstream.metrology.estimators import ml
from bamstream.metrology.model import TERMS, Model, Normal, jacobian, new_normal

KEPT, HIT, ABSENT = range(3)

_WILD_PEAKS = 3  # A value this many times the template's peak would wreck the first fit.
_MOST_WILD = 1 / 8  # of the pixels: with more, the frame is brighter all over
_WILD_STEP = 4  # by which the limit then rises, so that it ends within that factor of the light
_LEAST_LIMIT, _MOST_LIMIT = 1e-50, 1e60  # between these, no sum of squares leaves a float's range
_MAX_ROUNDS = 8  # A mask stands after two or three, unless one pixel on the limit keeps flipping.
_LEAST_HIT_SIGMAS = 2.5  # Lower, the clipping of noise would cost more than the hits do.
_RATE_FRAMES = 64  # short enough to follow a shower of cosmic rays
_TRACKS_BELOW = 0.8  # of `hit_sigmas`: a limit this low shows that cosmic rays are about
_TRACK_SHARE = 0.3  # of the limit: enough evidence beside a hit, where its track may run on
_SHOWER_RUN, _SHOWER_SHARE = 3, 0.8  # Even a dense shower seldom hits one pixel thrice in a row.
_LASTING_FRAMES = 8  # No chance hits one pixel this often in a row.


class HitRate(Struct):
    rate: float  # the recent share of pixels with an unmistakable hit


class Hits(NamedTuple):
    """What is remembered of hits."""

    numbers: HitRate
    run: Integers  # the length of the pixel's latest run of hits, in frames
    total: Floats  # its residuals over that run
    last_frame: Integers  # the frame at which that run ends


class Mask(NamedTuple):
    """The latest frame as it is fitted."""

    flags: NDArray[np.uint8]  # KEPT, HIT or ABSENT
    frame: Floats  # with the model's values in the place of masked pixels
    normal: Normal  # without the masked pixels
    hits: Hits
    scratch: Floats


def new_mask(pixels: int) -> Mask:
    hits = Hits(HitRate.new(), np.zeros(pixels, int), np.zeros(pixels), np.zeros(pixels, int))
    return Mask(
        np.zeros(pixels, np.uint8), aligned(pixels), new_normal(pixels), hits, aligned(pixels)
    )


@part
def take(mask: Mask, model: Model, frame: Floats) -> int:
    """Copy a frame into `mask`, without values that would wreck a fit. Returns their number."""
    limit, wild = max(_WILD_PEAKS * model.numbers.peak, _LEAST_LIMIT), 0.0
    for x in range(len(frame)):
        mask.frame[x], mask.flags[x] = frame[x], KEPT
        wild += 0.0 if abs(frame[x]) <= limit else 1.0
    if not wild:
        return 0
    while limit < _MOST_LIMIT and _beyond(frame, limit) > _MOST_WILD * len(frame):
        limit *= _WILD_STEP
    absent = 0
    for x in range(len(frame)):
        if not abs(frame[x]) <= limit:
            mask.frame[x], mask.flags[x] = model.value[x], ABSENT
            absent += 1
    return absent


@part
def _beyond(values: Floats, limit: float) -> int:
    count = 0
    for x in range(len(values)):
        count += limit < abs(values[x]) < math.inf
    return count


@part
def fit(
    mask: Mask, solution: ml.Solution, model: Model, absent: int, noise: float, hit_sigmas: float,
    frames: int,
) -> int:  # fmt: skip
    """Fit by ML; then mask outliers and fit again until the mask stands. Returns the pixels masked.

    `noise` is the variance expected of this frame over the model's, and `frames` came before it.
    Where the whole frame fits worse the limits widen, so that a new shape is not taken for hits.
    """
    hits, masked, strong = mask.hits.numbers, absent, 0
    # Above this excess a pixel is more likely hit than not, given the recent rate of hits.
    likely = math.sqrt(-2 * math.log(hits.rate / 2)) if hits.rate > _LEAST_LIMIT else math.inf
    high = min(max(likely, _LEAST_HIT_SIGMAS), hit_sigmas)
    if absent:
        _exclude(mask, model)
    normal, settled = (mask.normal, ml.SETTLED_MASKED) if absent else (model.normal, ml.SETTLED)
    ml.solve(solution, model, normal, mask.frame, settled, high**2 * noise)
    for attempt in range(_MAX_ROUNDS if solution.numbers.outliers else 0):
        sigma = max(math.sqrt(noise), _standardise(mask, solution.residual, model.normal.weight))
        changed, strong = _flag(mask, high * sigma, hit_sigmas * sigma)
        if attempt and not changed:
            break
        masked = _exclude(mask, model)
        ml.solve(solution, model, mask.normal, mask.frame, ml.SETTLED_MASKED, math.inf)
    hits.rate += (max(strong, 0) / len(mask.frame) - hits.rate) / min(frames + 1, _RATE_FRAMES)
    return masked


@part
def _standardise(mask: Mask, residual: Floats, weight: Floats) -> float:
    """Leave the residuals in `scratch`, in σ. Returns their robust scatter over the kept pixels."""
    total = count = 0.0
    for x in range(len(residual)):
        sigmas, kept = residual[x] * math.sqrt(weight[x]), 1.0 if mask.flags[x] == KEPT else 0.0
        mask.scratch[x] = sigmas if mask.flags[x] != ABSENT else 0.0
        total, count = total + kept * abs(sigmas), count + kept
    return math.sqrt(math.pi / 2) * total / count


@part
def _flag(mask: Mask, above: float, either: float) -> tuple[int, int]:
    """Returns the pixels that changed side, and the surplus of strong hits over strong dips."""
    pixels, sigmas, changed, strong = len(mask.flags), mask.scratch, 0, 0
    beside_a_hit = _TRACK_SHARE * above if above < _TRACKS_BELOW * either else above
    for x in range(pixels):
        if mask.flags[x] != ABSENT:
            beside = max(sigmas[max(x - 1, 0)], sigmas[min(x + 1, pixels - 1)]) > above
            hit = sigmas[x] > (beside_a_hit if beside else above) or sigmas[x] < -either
            changed += hit != (mask.flags[x] == HIT)
            strong += int(sigmas[x] > either) - int(sigmas[x] < -either)
            mask.flags[x] = HIT if hit else KEPT
    return changed, strong


@part
def _exclude(mask: Mask, model: Model) -> int:
    """Take the masked pixels out of the weights and the normal equations; return their number."""
    full, normal, masked = model.normal, mask.normal, 0
    copy(full.weight, normal.weight)
    for term in range(TERMS):
        copy(full.matrix[term], normal.matrix[term])
    for x in range(len(mask.flags)):
        if mask.flags[x] != KEPT:
            masked += 1
            weight, normal.weight[x] = full.weight[x], 0.0
            row = jacobian(model.axis[x], model.value[x], model.slope[x], model.response[x])
            for i in range(TERMS):
                for j in range(TERMS):
                    normal.matrix[i, j] -= weight * row[i] * row[j]
    invert(normal.matrix, normal.inverse)
    return masked


@part
def fill_in(mask: Mask, residual: Floats) -> None:
    """Give masked pixels their fitted values, for the estimators that cannot leave any out."""
    for x in range(len(residual)):
        if mask.flags[x] != KEPT:
            mask.frame[x] -= residual[x]


@part
def count_hits(mask: Mask, residual: Floats, frame_number: int) -> int:
    """Count the frame's hits, and follow their runs."""
    hits, count = mask.hits, 0
    for x in range(len(residual)):
        if mask.flags[x] == HIT:
            count += 1
            if hits.last_frame[x] != frame_number - 1:
                hits.run[x], hits.total[x] = 0, 0.0
            hits.last_frame[x] = frame_number
            hits.run[x] += 1
            hits.total[x] += residual[x]
    return count


@part
def look_like_cosmic_rays(mask: Mask, residual: Floats) -> bool:
    """Whether nearly all of the frame's hits are bright, and on pixels that were not hit before."""
    hits = fresh = 0
    for x in range(len(residual)):
        if mask.flags[x] == HIT:
            hits += 1
            fresh += residual[x] > 0 and mask.hits.run[x] < _SHOWER_RUN
    return fresh > _SHOWER_SHARE * hits


@part
def changed_pixels(hits: Hits, frame_number: int, out: Floats) -> bool:
    """A pixel that is off in frame after frame has changed. `out` gets by how much, or else 0."""
    found = False
    for x in range(len(out)):
        out[x] = 0.0
        if hits.run[x] >= _LASTING_FRAMES:
            if hits.last_frame[x] >= frame_number - 1:
                out[x], found = hits.total[x] / hits.run[x], True
            hits.run[x], hits.total[x] = 0, 0.0
    return found
