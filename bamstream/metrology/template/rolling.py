"""The template T (eq. 1), as a mean that rolls with exponential weights.

The paper averages frames. Here their residuals are averaged into T, and a residual holds none of
its frame's shift, so the template neither follows the fringes nor is blurred by them.
"""

from typing import NamedTuple

import numpy as np

from bamstream.kernels.algebra import dot
from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.metrology.estimators.ml import FAINTEST
from bamstream.metrology.model import ENVELOPE, SHIFT, TERMS, Model, linearise, relative_flux
from bamstream.metrology.template import batch, pattern, relearning, variance

_BATCHES = 12  # in the template's memory: waiting for a batch then adds 4% to the template's noise
_LARGEST_BATCH = 128  # frames: folding then costs a few percent of the time
_FULL = 0.99  # of the window. With less memory, the drift of the zero point is mostly noise.
_DRIFT_WINDOWS = 10  # Counted any faster, the drift brings its noise along.
_DIMMED = 0.9  # An ordinary batch never takes the flux this far down.


class Memory(Struct):
    """The frames behind the template."""

    frames: float  # as many as have its weights, up to the window
    noise: float  # its variance over that of one frame
    mean_shift_px: float
    drift_px: float  # of the zero point, and not yet counted into the shift


class Scratch(NamedTuple):
    terms: Floats  # [TERMS]: what the template took from the latest batch
    wide: relearning.WideFit


class RollingTemplate(NamedTuple):
    """All that a channel has learnt of its fringes and their noise."""

    numbers: Memory
    pattern: pattern.Pattern
    variance: variance.Variance
    batch: batch.Batch
    scratch: Scratch


def new_template(
    first: pattern.Pattern, scatter: variance.Variance, frames: float = 1, noise: float = 1
) -> RollingTemplate:
    memory = Memory.new(frames=frames, noise=noise, mean_shift_px=first.numbers.expansion_px)
    scratch = Scratch(np.zeros(TERMS), relearning.WideFit.new())
    return RollingTemplate(memory, first, scatter, batch.new_batch(len(first.static)), scratch)


@part
def evaluate(template: RollingTemplate, model: Model) -> None:
    """Work the model out. It depends on nothing else, so it need not be saved."""
    pattern.synthesise(template.pattern, model)
    variance.weigh(template.variance, model)
    linearise(model, template.numbers.noise)


@part
def batch_is_full(template: RollingTemplate) -> bool:
    wanted = min(max(template.numbers.frames / _BATCHES, 1.0), _LARGEST_BATCH)
    return template.batch.numbers.frames >= wanted


@part
def fold(
    template: RollingTemplate, model: Model, window: int, at_u: float, changed: bool, anew: bool
) -> bool:
    """Eq. 1: fold the batch into the template, keeping the shift at `at_u`. True if it is new.

    A batch of `changed` frames gives the template its terms whole. If their shape has changed too,
    or with `anew`, the old template is forgotten and the batch alone makes the new one.
    """
    memory, sums, terms = template.numbers, template.batch, template.scratch.terms
    frames, geometry, law = sums.numbers.frames, template.pattern.numbers, template.variance.numbers
    batch.complete(sums, model)
    anew = changed and (anew or relearning.shape_has_changed(sums, model))
    if anew:
        variance.relearn(law, model.normal.weight, sums)
        memory.frames = 0.0
    elif not changed:
        variance.update(template.variance, model, sums, window)

    # In fast motion the batch weighs more, since the envelope that enters the window is new.
    share = frames / min(memory.frames + frames, window)
    strayed_px = max(abs(geometry.expansion_px - memory.mean_shift_px), geometry.extrapolation_px)
    share = min(max(share, 1 - geometry.extrapolation_px / strayed_px), 1.0)
    for term in range(TERMS):
        neutral = 1.0 if term == ENVELOPE else 0.0
        terms[term] = neutral + (1.0 if changed else share) * (sums.terms[term] / frames - neutral)
    if anew:
        terms[SHIFT] = -relearning.hidden_shift(sums, model, template.scratch.wide, at_u)
    if not changed and memory.frames > _FULL * window and model.numbers.rigid:
        _hold_zero_point(template, model.moving_slope, share)
    memory.mean_shift_px += share * (geometry.expansion_px - memory.mean_shift_px)
    memory.frames, memory.noise = (
        frames / share,
        (1 - share) ** 2 * memory.noise + share**2 / frames,
    )

    pattern.absorb(template.pattern, model, terms, sums.residual, share / frames, at_u)
    if terms[ENVELOPE] < _DIMMED:
        variance.dim(law, max(relative_flux(model.numbers, terms), FAINTEST))
    return anew


@part
def _hold_zero_point(template: RollingTemplate, slope: Floats, share: float) -> None:
    """Count into the shift how far `share` of the batch's residual moves the template.

    A residual holds no shift under the weights of its own frame. But those move with the fringes,
    and the template lags behind, so each turn of the spin would leave a little of the same sign.
    Under even weights the moves cancel over a turn, and counting them holds the zero point.
    """
    memory, sums = template.numbers, template.batch
    memory.drift_px -= share * dot(slope, sums.residual) / (sums.numbers.frames * dot(slope, slope))
    counted_px = memory.drift_px * share / _DRIFT_WINDOWS
    memory.drift_px -= counted_px
    pattern.relabel(template.pattern, counted_px)
