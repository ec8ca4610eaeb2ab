"""Starting a template afresh after a change of shape, without moving the zero point."""

import math

from bamstream.kernels.algebra import dot, fill, invert
from bamstream.kernels.jit import part
from bamstream.metrology.likelihood import mean_envelope
from bamstream.metrology.state import SHIFT, STRETCH, TERMS, WIDE_DEGREE, Batch, Model, Record, Wide


@part
def batch_misfit(numbers: Record, model: Model, batch: Batch) -> float:
    """The reduced χ² of the batch's mean residual, which sees less than that of one frame can."""
    total = 0.0
    for x in range(len(model.weight)):
        total += model.weight[x] * batch.residual[x] ** 2
    expected = numbers.batch_noise + (numbers.batched - 1) * numbers.template_noise
    return float(total / (numbers.batched * expected * len(model.weight)))


@part
def restart(numbers: Record, model: Model, batch: Batch, wide: Wide, reference_u: float) -> None:
    """Forget the old template, so that the batch alone makes the new one."""
    frames, pixels = numbers.batched, len(model.weight)
    trust = 1 - 1 / max(batch_misfit(numbers, model, batch), 1.0)  # the share that is not noise
    flux = mean_envelope(model, batch.terms) / frames
    hidden_px = _hidden_shift(numbers, model, batch, wide, reference_u) / flux
    batch.terms[SHIFT] -= frames * trust * hidden_px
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
def _hidden_shift(numbers: Record, model: Model, batch: Batch, wide: Wide, at_u: float) -> float:
    """The shift at `at_u` in the batch's mean residual, if the envelope may change in finer detail.

    A smooth change beyond the ordinary terms leaks into every frame's shift, mostly at the window's
    edges, and leaves the opposite in the residual. This fit has the terms to tell the two apart.
    """
    pixels, jacobian, normal = len(model.weight), wide.jacobian, wide.normal
    # Polynomials of a higher degree would imitate fringes near the edges.
    degree = min(max(int(0.6 * math.sqrt(numbers.wavenumber * pixels)), 4), WIDE_DEGREE)
    fill(jacobian, 0.0)
    fill(wide.gradient, 0.0)
    for row in range(len(normal)):
        fill(normal[row], 0.0)
        normal[row, row] = row > STRETCH + 2 * (degree + 1)  # not in use
    for x in range(pixels):
        u, weight = model.axis[x], model.weight[x]
        jacobian[SHIFT], jacobian[STRETCH] = -model.slope[x], -model.slope[x] * u
        chebyshev, lower = 1.0, u
        for row in range(STRETCH + 1, STRETCH + 2 * (degree + 1), 2):
            jacobian[row], jacobian[row + 1] = chebyshev * model.value[x], chebyshev * model.gain[x]
            chebyshev, lower = 2 * u * chebyshev - lower, chebyshev
        for row in range(len(normal)):
            wide.gradient[row] += weight * jacobian[row] * batch.residual[x]
            amount = weight * jacobian[row] * (numbers.batched - batch.missed[x])
            for column in range(len(normal)):
                normal[row, column] += amount * jacobian[column]
    invert(normal, wide.inverse)
    shift = dot(wide.inverse[SHIFT], wide.gradient)
    return shift + at_u * dot(wide.inverse[STRETCH], wide.gradient)
