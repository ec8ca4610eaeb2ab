"""The rolling template, learnt from the residuals of fitted frames.

A residual holds none of the frame's shift, so the template neither follows the fringes nor is
blurred by them. Frames are summed into a batch, and the batch is folded in now and then.
"""

from bamstream.kernels.algebra import combine, dot, fill, multiply
from bamstream.kernels.jit import part
from bamstream.metrology.likelihood import envelope_at, mean_envelope
from bamstream.metrology.masking import HIT
from bamstream.metrology.state import (
    BACKGROUND,
    ENVELOPE,
    SHIFT,
    STRETCH,
    TERMS,
    Batch,
    Model,
    Record,
    Template,
    Tuning,
    Work,
)

_LASTING_HIT_FRAMES = 8
_CREEP_WINDOWS = 10  # Counted any faster, the creep brings its noise along.


@part
def collect(numbers: Record, batch: Batch, work: Work, noise: float, masked: bool) -> None:
    """Add a fitted frame to the batch. `noise` is its expected variance over the model's."""
    scale = (1 - numbers.last_gain) / noise
    for x in range(len(work.residual)):
        r = work.residual[x]
        batch.residual[x] += r
        batch.square[x] += scale * r * r
    if masked:
        for x in range(len(work.mask)):
            batch.missed[x] += 1.0 if work.mask[x] else 0.0
    for term in range(TERMS):
        batch.terms[term] += 0.0 if term == SHIFT else work.terms[term]
        batch.steps[term] += work.step[term]
    numbers.batched += 1
    numbers.batch_noise = noise


@part
def note_hits(numbers: Record, batch: Batch, work: Work) -> int:
    """Count the hits and follow their runs, then clear the masked pixels' residuals."""
    hits = 0
    for x in range(len(work.mask)):
        if work.mask[x] == HIT:
            hits += 1
            if batch.hit_frame[x] != numbers.frames - 1:
                batch.hit_run[x] = batch.hit_sum[x] = 0.0
            batch.hit_frame[x] = numbers.frames
            batch.hit_run[x] += 1
            batch.hit_sum[x] += work.residual[x]
        if work.mask[x]:
            work.residual[x] = 0.0
    return hits


@part
def discard(numbers: Record, batch: Batch) -> None:
    """Empty the batch."""
    for sums in (batch.terms, batch.steps, batch.residual, batch.square, batch.missed):
        fill(sums, 0.0)
    numbers.batched = 0.0


@part
def complete(model: Model, batch: Batch) -> None:
    """Take the fits' last steps out of the residuals. Their shift would move the zero point."""
    steps = batch.steps
    for x in range(len(batch.residual)):
        u = model.axis[x]
        taken = envelope_at(steps, u) * model.value[x] + steps[BACKGROUND] * model.gain[x]
        batch.residual[x] -= taken - (steps[SHIFT] + steps[STRETCH] * u) * model.slope[x]


@part
def share_of_batch(numbers: Record, tuning: Tuning) -> float:
    """The batch's weight in the template: its share of the window, or more in fast motion."""
    share = numbers.batched / min(numbers.memory + numbers.batched, tuning.window)
    strayed_px = abs(numbers.anchor_px - numbers.home_px)
    return float(min(max(share, 1 - numbers.reach_px / max(strayed_px, 1e-9)), 1.0))


@part
def scale_terms(numbers: Record, batch: Batch, share: float) -> None:
    """Turn the batch's sums of terms into the change that the template takes from them."""
    batch.terms[ENVELOPE] -= numbers.batched
    for term in range(TERMS):
        batch.terms[term] *= share / numbers.batched
    batch.terms[ENVELOPE] += 1


@part
def update_template(
    numbers: Record, template: Template, model: Model, batch: Batch, work: Work, share: float
) -> None:
    """T ← T as changed by `batch.terms`, plus `share` of the mean residual.

    What the basis spans of it goes to the moving part, and the rest stays with the pixels. The
    gains are left alone: updating them here too is unstable once the fringes travel.
    """
    terms, whole, lift = batch.terms, work.rows[0], numbers.lift
    background, of_sum = terms[BACKGROUND], share / numbers.batched
    for x in range(len(whole)):
        u = model.axis[x]
        envelope, s = envelope_at(terms, u), terms[SHIFT] + terms[STRETCH] * u
        moved = model.smooth[x] + s * (s * model.half_curve[x] - model.smooth_slope[x])
        whole[x] = envelope * (moved + template.still[x]) + background + of_sum * batch.residual[x]
        whole[x] += (envelope - 1) * (template.gain[x] - 1) * lift
    multiply(template.basis, whole, template.coefficients)
    combine(template.coefficients, template.basis, template.still)
    for x in range(len(whole)):
        template.still[x] = whole[x] - template.still[x]
    _adopt_lasting_hits(numbers, template, model, batch)

    if terms[ENVELOPE] < 0.9:  # The floor must not outlive the light that it was learnt in.
        numbers.noise_floor *= max(mean_envelope(model, terms), 1e-3)
    numbers.template_noise = (1 - share) ** 2 * numbers.template_noise + share**2 / numbers.batched
    numbers.memory = numbers.batched / share
    numbers.home_px += share * (numbers.anchor_px - numbers.home_px)


@part
def settle_creep(numbers: Record, model: Model, batch: Batch, share: float) -> None:
    """Count into the anchor how far `share` of the batch's residual moves the template.

    A residual holds no shift under the weights of its own frame. But those move with the fringes,
    and the template lags behind, so each turn of the spin would leave a little of the same sign.
    Under even weights the moves cancel over a turn, and counting them holds the zero point.
    """
    slope = model.smooth_slope
    numbers.creep_px -= share * dot(slope, batch.residual) / (numbers.batched * dot(slope, slope))
    counted_px = numbers.creep_px * share / _CREEP_WINDOWS
    numbers.creep_px -= counted_px
    numbers.anchor_px += counted_px


@part
def _adopt_lasting_hits(numbers: Record, template: Template, model: Model, batch: Batch) -> None:
    """A pixel that is off in frame after frame has changed: it is used again, with less weight."""
    for x in range(len(model.smooth)):
        if batch.hit_run[x] >= _LASTING_HIT_FRAMES:
            if batch.hit_frame[x] >= numbers.frames - 1:
                light = max(model.smooth[x] + numbers.lift, 0.01 * numbers.peak)
                template.gain[x] += batch.hit_sum[x] / (batch.hit_run[x] * light)
                template.excess[x] *= 2
                if numbers.refitted:  # It may be the moving part that is wrong.
                    numbers.refitted = numbers.age = 0.0
            batch.hit_run[x] = batch.hit_sum[x] = 0.0
