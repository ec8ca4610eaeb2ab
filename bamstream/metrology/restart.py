"""Starting a template afresh after a change of shape, without moving the zero point."""

import math

from bamstream.metrology.jit import part
from bamstream.metrology.likelihood import mean_envelope
from bamstream.metrology.model import noise_law
from bamstream.metrology.state import SHIFT, TERMS, Batch, Model, Record

_CLEAR_MISFIT = 30.0  # Below this, a leak is smaller than the noise of measuring it.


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
    misfit = batch_misfit(numbers, model, batch)
    trust = misfit / (misfit + _CLEAR_MISFIT) / mean_envelope(model, batch.terms)
    batch.terms[SHIFT] += trust * frames * _leak(numbers, model, batch)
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
