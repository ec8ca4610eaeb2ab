"""The rolling template and variance, learnt from the residuals of fitted frames.

A residual holds none of the frame's shift, so the template neither follows the fringes nor is
blurred by them. Frames are summed into a batch, and the batch is folded in now and then.
"""

import math

from bamstream.metrology.algebra import combine, dot, fill, multiply
from bamstream.metrology.jit import part
from bamstream.metrology.likelihood import envelope_at, mean_envelope
from bamstream.metrology.masking import HIT
from bamstream.metrology.model import FINEST_NOISE, noise_law, signal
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
_CLEAR_MISFIT = 10.0
_CREEP_WINDOWS = 10  # Counted any faster, the creep brings its noise along.
_EXCESS_PRIOR_FRAMES = 50  # A pixel's own variance is noisy, so it starts at the law's.


@part
def collect(numbers: Record, batch: Batch, work: Work, noise: float, masked: bool) -> None:
    """Add a fitted frame to the batch. `noise` is its expected variance over the model's."""
    scale = 1 / noise
    for x in range(len(work.residual)):
        r = work.residual[x]
        batch.residual[x] += r
        batch.square[x] += scale * r * r
    if masked:
        for x in range(len(work.mask)):
            batch.missed[x] += 1.0 if work.mask[x] else 0.0
    # The residual goes with the terms from before the last step. Were that step's shift left in
    # it, the template would creep and take the zero point along.
    for term in range(TERMS):
        batch.terms[term] += (0.0 if term == SHIFT else work.terms[term]) - work.step[term]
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
    for sums in (batch.terms, batch.residual, batch.square, batch.missed):
        fill(sums, 0.0)
    numbers.batched = 0.0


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


@part
def update_variance(
    numbers: Record, template: Template, model: Model, batch: Batch, tuning: Tuning
) -> None:
    """Learn the noise law, a line through variance against signal, and each pixel's excess."""
    frames, pixels = numbers.batched, len(model.value)
    unfitted = pixels / (pixels - TERMS)
    level, least = numbers.level, math.inf
    w = wt = wtt = wv = wtv = 0.0
    for x in range(pixels):
        t, law = signal(model, x) - level, noise_law(numbers, signal(model, x))
        # A pixel that is known to be noisy may pull the law only so far.
        square = batch.square[x] * min(4 * model.weight[x] * law, 1.0) / law**2
        weight = (frames - batch.missed[x]) / law**2
        w, wt, wtt = w + weight, wt + weight * t, wtt + weight * t * t
        wv, wtv = wv + square, wtv + square * t
        least = min(least, t)
    slope = max(0.0, unfitted * (w * wtv - wt * wv) / (w * wtt - wt * wt))
    middle = (unfitted * wv - slope * wt) / w
    slope = min(slope, 0.999 * middle / -least)

    before = numbers.noise_memory
    numbers.noise_memory = min(before + frames, tuning.window)
    share = min(frames / numbers.noise_memory, 1.0)
    numbers.noise_base += share * (middle - slope * level - numbers.noise_base)
    numbers.noise_slope += share * (slope - numbers.noise_slope)
    darkest = numbers.noise_base + numbers.noise_slope * (level + least)
    numbers.noise_floor = max(0.3 * darkest, (FINEST_NOISE * numbers.peak) ** 2)

    rate = 1 / (numbers.noise_memory + _EXCESS_PRIOR_FRAMES)
    numbers.excess_noise += frames * rate * (rate * 2 - 2 * numbers.excess_noise)
    for x in range(pixels):
        seen = unfitted * batch.square[x] / noise_law(numbers, signal(model, x))
        excess = template.excess[x]
        template.excess[x] = max(excess + rate * (seen - (frames - batch.missed[x]) * excess), 0.05)


@part
def batch_misfit(numbers: Record, model: Model, batch: Batch) -> float:
    """The reduced χ² of the batch's mean residual, which sees less than that of one frame can."""
    total = 0.0
    for x in range(len(model.weight)):
        total += model.weight[x] * batch.residual[x] ** 2
    expected = numbers.batch_noise + (numbers.batched - 1) * numbers.template_noise
    return float(total / (numbers.batched * expected * len(model.weight)))


@part
def restart(numbers: Record, model: Model, batch: Batch) -> None:
    """Forget the old template, so that the batch alone makes the new one."""
    frames, pixels = numbers.batched, len(model.weight)
    if batch_misfit(numbers, model, batch) > _CLEAR_MISFIT:
        batch.terms[SHIFT] += (
            _leak(numbers, model, batch) * frames / mean_envelope(model, batch.terms)
        )
    scatter = 0.0
    for x in range(pixels):
        of_mean = batch.residual[x] ** 2 / (frames * numbers.batch_noise)
        scatter += model.weight[x] * (batch.square[x] - of_mean)
    factor = scatter / ((frames - 1) * (pixels - TERMS))
    if frames > 1 and factor > 1.5:
        numbers.noise_base *= factor
        numbers.noise_slope *= factor
        numbers.noise_floor *= factor
    numbers.noise_memory = min(numbers.noise_memory, 8 * frames)
    numbers.memory = numbers.age = numbers.refitted = 0.0


@part
def _leak(numbers: Record, model: Model, batch: Batch) -> float:
    """The sum of what a smooth change of the envelope, beyond the terms, added to the shifts.

    It gets in through the window's edges and through the envelope's own slope. A fit that tapers
    the edges off and takes the local mean out of the slope is blind to it, and so measures it.
    """
    pixels = len(model.weight)
    reach = min(int(8 * math.pi / numbers.wavenumber), pixels // 4)
    leaked = information = 0.0
    for x in range(pixels):
        along = light = 0.0
        near = min(reach, x + 1, pixels - x)
        for other in range(x - near + 1, x + near):
            smooth = model.smooth[other]
            weight = (1 - ((other - x) / near) ** 2) ** 3 * smooth / noise_law(numbers, smooth)
            along += weight * model.smooth_slope[other]
            light += weight * smooth
        t, smooth, gain = near / reach, model.smooth[x], model.gain[x]
        sensitivity = (model.smooth_slope[x] - smooth * along / light) / noise_law(numbers, smooth)
        sensitivity *= t**3 * (10 + t * (6 * t - 15)) * gain / (gain**2 + 0.01)
        leaked += sensitivity * batch.residual[x]
        information += sensitivity * model.slope[x]
    return leaked / information if information > 0 else 0.0
