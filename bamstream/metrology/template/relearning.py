"""Starting a template afresh after a change of shape, without moving the zero point."""

import math
from typing import Annotated

from bamstream.kernels.algebra import dot, fill, invert
from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.metrology.model import BACKGROUND, ENVELOPE, SHIFT, STRETCH, Model, relative_flux
from bamstream.metrology.template.batch import Batch

_LEAST_DEGREE, _MOST_DEGREE = 4, 16  # from the ordinary fit's to about five ripples a window
_DEGREE_FACTOR = 0.6  # on √(radians across the window): more would imitate fringes near the edges
_WIDE_TERMS = 2 + 2 * (_MOST_DEGREE + 1)
_MISFIT_SIGMAS = 5  # as for any χ², so that noise alone never costs a template


class WideFit(Struct):
    """Scratch space for a fit of shift, stretch, and envelope and background of a high degree."""

    row: Annotated[Floats, _WIDE_TERMS]
    gradient: Annotated[Floats, _WIDE_TERMS]
    matrix: Annotated[Floats, (_WIDE_TERMS, _WIDE_TERMS)]
    inverse: Annotated[Floats, (_WIDE_TERMS, _WIDE_TERMS)]


@part
def _chi2(batch: Batch, model: Model) -> float:
    """The reduced χ² of the batch's mean residual, which sees less than that of one frame can."""
    frames, weight, total = batch.numbers.frames, model.normal.weight, 0.0
    for x in range(len(weight)):
        total += weight[x] * batch.residual[x] ** 2
    expected = batch.numbers.noise + (frames - 1) * model.numbers.template_noise
    return total / (frames * expected * len(weight))


@part
def shape_has_changed(batch: Batch, model: Model) -> bool:
    """Whether the batch as a whole differs from the template by more than its terms cover."""
    return _chi2(batch, model) > 1 + _MISFIT_SIGMAS * math.sqrt(2 / len(model.value))


@part
def hidden_shift(batch: Batch, model: Model, wide: WideFit, at_u: float) -> float:
    """The shift at `at_u` in the batch's mean residual, if the envelope may change in finer detail.

    A smooth change beyond the ordinary terms leaks into every frame's shift, mostly at the window's
    edges, and leaves the opposite in the residual. This fit has the terms to tell the two apart.
    """
    pixels, frames, rows, row = len(model.axis), batch.numbers.frames, model.jacobian, wide.row
    degree = int(_DEGREE_FACTOR * math.sqrt(model.numbers.wavenumber * pixels))
    used = 2 + 2 * (min(max(degree, _LEAST_DEGREE), _MOST_DEGREE) + 1)
    fill(wide.gradient, 0.0)
    for i in range(_WIDE_TERMS):
        fill(wide.matrix[i], 0.0)
        wide.matrix[i, i] = i >= used
    for x in range(pixels):
        u, weight = model.axis[x], model.normal.weight[x]
        row[SHIFT], row[STRETCH] = rows[SHIFT, x], rows[STRETCH, x]
        chebyshev, lower = 1.0, u
        for i in range(2, used, 2):
            row[i], row[i + 1] = chebyshev * rows[ENVELOPE, x], chebyshev * rows[BACKGROUND, x]
            chebyshev, lower = 2 * u * chebyshev - lower, chebyshev
        for i in range(used):
            wide.gradient[i] += weight * row[i] * batch.residual[x]
            amount = weight * row[i] * (frames - batch.missed[x])
            for j in range(used):
                wide.matrix[i, j] += amount * row[j]
    invert(wide.matrix, wide.inverse)
    shift = dot(wide.inverse[SHIFT], wide.gradient) + at_u * dot(
        wide.inverse[STRETCH], wide.gradient
    )
    real = 1 - 1 / max(_chi2(batch, model), 1.0)  # the share of the residual that is not noise
    return real * shift * frames / relative_flux(model.numbers, batch.terms)
