"""The rolling variance: a law that ties it to the signal, and each pixel's excess over that."""

import math

from bamstream.kernels.jit import part
from bamstream.metrology.model import FINEST_NOISE, noise_law, signal
from bamstream.metrology.state import TERMS, Batch, Model, Record, Template, Tuning

_EXCESS_PRIOR_FRAMES = 50  # A pixel's own variance is noisy, so it starts at the law's.


@part
def update_variance(
    numbers: Record, template: Template, model: Model, batch: Batch, tuning: Tuning
) -> None:
    """Fold the batch's squared residuals into the law and the excesses."""
    frames, pixels = numbers.batched, len(model.value)
    unfitted = pixels / (pixels - TERMS)
    numbers.noise_memory = min(numbers.noise_memory + frames, tuning.window)
    _update_law(numbers, model, batch, unfitted, min(frames / numbers.noise_memory, 1.0))

    rate = 1 / (numbers.noise_memory + _EXCESS_PRIOR_FRAMES)
    numbers.excess_noise += 2 * frames * rate * (rate - numbers.excess_noise)
    for x in range(pixels):
        seen = unfitted * batch.square[x] / noise_law(numbers, signal(model, x))
        excess = template.excess[x]
        template.excess[x] = max(excess + rate * (seen - (frames - batch.missed[x]) * excess), 0.05)


@part
def _update_law(numbers: Record, model: Model, batch: Batch, unfitted: float, share: float) -> None:
    """A weighted line through variance against signal, with a floor from the darkest pixels."""
    level, least = numbers.level, math.inf
    for x in range(len(model.value)):
        least = min(least, signal(model, x) - level)
    w = wt = wtt = wv = wtv = dark_square = dark_count = 0.0
    for x in range(len(model.value)):
        t, law = signal(model, x) - level, noise_law(numbers, signal(model, x))
        # A pixel that is known to be noisy may pull the law only so far.
        square, count = batch.square[x] * min(4 * model.weight[x] * law, 1.0), numbers.batched
        count -= batch.missed[x]
        dark = 1.0 if t < 0.85 * least else 0.0
        dark_square, dark_count = dark_square + dark * square, dark_count + dark * count
        square, weight = square / law**2, count / law**2
        w, wt, wtt = w + weight, wt + weight * t, wtt + weight * t * t
        wv, wtv = wv + square, wtv + square * t
    slope = max(0.0, unfitted * (w * wtv - wt * wv) / (w * wtt - wt * wt))
    base = (unfitted * wv - slope * wt) / w - slope * level
    numbers.noise_base += share * (base - numbers.noise_base)
    numbers.noise_slope += share * (slope - numbers.noise_slope)
    # Where variance grows faster than a line, the line would reach zero at the darkest pixel.
    if dark_count:
        numbers.noise_floor += share * (0.3 * dark_square / dark_count - numbers.noise_floor)
    numbers.noise_floor = max(numbers.noise_floor, (FINEST_NOISE * numbers.peak) ** 2)
