"""Pixels that are left out of a frame's fit: those without a value, and those that were hit."""

import math

from bamstream.kernels.algebra import copy, invert
from bamstream.kernels.jit import part
from bamstream.messages import Floats
from bamstream.metrology import likelihood
from bamstream.metrology.model import jacobian_at
from bamstream.metrology.state import TERMS, Model, Record, Tuning, Work

KEPT, HIT, ABSENT = 0, 1, 2

_MAX_ROUNDS = 8
_LEAST_HIT_SIGMAS = 2.5
_RATE_MEMORY = 64


@part
def take(numbers: Record, model: Model, work: Work, frame: Floats) -> int:
    """Copy a frame into `work`, without values that would wreck a fit. Returns their number."""
    limit, wild = max(3 * numbers.peak, 1e-50), 0.0
    for x in range(len(frame)):
        work.frame[x], work.mask[x] = frame[x], KEPT
        wild += 0.0 if abs(frame[x]) <= limit else 1.0
    if not wild:
        return 0
    while limit < 1e60 and _beyond(frame, limit) > len(frame) // 8:  # It is brighter all over.
        limit *= 4
    absent = 0
    for x in range(len(frame)):
        if not abs(frame[x]) <= limit:
            work.mask[x] = ABSENT
            work.frame[x] = model.value[x]
            absent += 1
    return absent


@part
def _beyond(values: Floats, limit: float) -> int:
    count = 0
    for x in range(len(values)):
        count += limit < abs(values[x]) < math.inf
    return count


@part
def hit_sigmas(numbers: Record, tuning: Tuning) -> float:
    """The excess above which a pixel is more likely hit than not, given the recent rate of hits."""
    likely = math.sqrt(-2 * math.log(0.5 * max(numbers.hit_rate, 1e-300)))
    return min(max(likely, _LEAST_HIT_SIGMAS), tuning.hit_sigmas)


@part
def note_rate(numbers: Record, share: float) -> None:
    """Learn the share of pixels with an unmistakable hit."""
    numbers.hit_rate += (share - numbers.hit_rate) / min(numbers.frames + 1, _RATE_MEMORY)


@part
def refit(
    numbers: Record, model: Model, work: Work, tuning: Tuning, noise: float
) -> tuple[float, int]:
    """Mask outliers and fit again until the mask stands. Returns χ² and the pixels masked.

    `noise` is the variance expected of this frame over the model's. Where the whole frame fits
    worse than that the limits widen, so that a change of shape is not mistaken for hits.
    """
    chi2, masked, high = math.nan, 0, hit_sigmas(numbers, tuning)
    for _ in range(_MAX_ROUNDS):
        sigma = max(math.sqrt(noise), _typical_misfit(model, work))
        changed, strong = _remask(model, work, high * sigma, tuning.hit_sigmas * sigma)
        if not changed and not math.isnan(chi2):
            break
        masked = exclude_masked(model, work)
        chi2, _ = likelihood.solve(numbers, model, work, True, math.inf)
    note_rate(numbers, max(strong, 0) / len(work.mask))
    return chi2, masked


@part
def _typical_misfit(model: Model, work: Work) -> float:
    total = count = 0.0
    for x in range(len(work.mask)):
        kept = 1.0 if work.mask[x] == KEPT else 0.0
        total += kept * abs(work.residual[x]) * math.sqrt(model.weight[x])
        count += kept
    return math.sqrt(math.pi / 2) * total / count


@part
def _remask(model: Model, work: Work, above: float, either: float) -> tuple[int, int]:
    """Returns the pixels that changed side, and the surplus of strong hits over strong dips."""
    tracks = above < 0.8 * either
    pixels, sigmas = len(work.mask), work.rows[0]
    for x in range(pixels):
        sigmas[x] = work.residual[x] * math.sqrt(model.weight[x]) if work.mask[x] != ABSENT else 0.0
    changed = strong = 0
    for x in range(pixels):
        if work.mask[x] != ABSENT:
            # A track runs on into the next pixel, where a smaller excess is evidence enough.
            beside = max(sigmas[max(x - 1, 0)], sigmas[min(x + 1, pixels - 1)]) > above
            hit = sigmas[x] > (0.3 * above if beside and tracks else above) or sigmas[x] < -either
            changed += hit != (work.mask[x] == HIT)
            strong += int(sigmas[x] > either) - int(sigmas[x] < -either)
            work.mask[x] = HIT if hit else KEPT
    return changed, strong


@part
def exclude_masked(model: Model, work: Work) -> int:
    """Take the masked pixels out of the weights and the normal equations; return their number."""
    copy(model.weight, work.weight)
    for term in range(TERMS):
        copy(model.normal[term], work.normal[term])
    row, masked = work.gradient, 0
    for x in range(len(work.mask)):
        if work.mask[x]:
            masked += 1
            work.weight[x] = 0.0
            jacobian_at(model, x, row)
            for i in range(TERMS):
                for j in range(TERMS):
                    work.normal[i, j] -= model.weight[x] * row[i] * row[j]
    invert(work.normal, work.inverse)
    return masked


@part
def mend(work: Work) -> None:
    """Give masked pixels their fitted values, for the estimators that cannot leave any out."""
    for x in range(len(work.mask)):
        if work.mask[x]:
            work.frame[x] -= work.residual[x]
