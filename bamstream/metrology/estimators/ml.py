"""ML: the weighted least-squares fit of the shifted template to one frame (eq. 3 to 7).

The paper's equations have the shift as their only unknown. Here they have all the terms of
`metrology.model`, with the Jacobian J in the place of -T'.
"""

import math
from typing import NamedTuple

import numpy as np

from bamstream.kernels.algebra import dot, fill, multiply
from bamstream.kernels.jit import aligned, part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.metrology.model import (
    BACKGROUND,
    ENVELOPE,
    SHIFT,
    STRETCH,
    TERMS,
    Model,
    Normal,
    Row,
    envelope_at,
    jacobian,
    relative_flux,
    shifted,
)

# A step is the last if it lowers χ² by less than this. From CT's start the first lowers it by about
# 7, so one pass serves. Masking judges single pixels by their residuals, which must be closer.
SETTLED, SETTLED_MASKED = 30.0, 0.1
FAINTEST = 1e-3  # of the template's fringes: anything fainter counts as no light at all

_MAX_PASSES = 10  # A fit that converges at all needs three or four.
_MAX_TURN_RAD = 0.7  # A fit that wants more has lost the fringes.


class Goodness(Struct):
    """How well the frame fits."""

    chi2: float  # eq. 3, after the last step
    explained: float  # the share of the residual's χ² that the last step took away
    outliers: int


class Solution(NamedTuple):
    """The fit of the latest frame."""

    numbers: Goodness
    terms: Floats  # [TERMS]
    step: Floats  # [TERMS]: the last correction, which `residual` does not include
    gradient: Floats  # [TERMS]
    residual: Floats  # eq. 4


def new_solution(pixels: int) -> Solution:
    return Solution._make([Goodness.new(), *np.zeros((3, TERMS)), aligned(pixels)])


@part
def start(solution: Solution, shift_px: float, flux: float) -> None:
    """Begin a fit at a first guess."""
    fill(solution.terms, 0.0)
    solution.terms[SHIFT], solution.terms[ENVELOPE] = shift_px, flux


@part
def solve(
    solution: Solution, model: Model, normal: Normal, frame: Floats, settled: float, outlier: float
) -> None:
    """Step the terms to the minimum of χ². Outliers are pixels that add over `outlier` to it."""
    goodness, terms, step = solution.numbers, solution.terms, solution.step
    most_px = _MAX_TURN_RAD / model.numbers.wavenumber
    for _ in range(_MAX_PASSES):
        chi2 = _evaluate(solution, model, normal.weight, frame, outlier)
        multiply(normal.inverse, solution.gradient, step)  # eq. 6
        decrease = dot(step, solution.gradient)
        flux = max(relative_flux(model.numbers, terms), FAINTEST)
        for term in range(TERMS):
            if term <= STRETCH:  # The slope of a brighter frame is steeper than the template's.
                terms[term] = min(max(terms[term] + step[term] / flux, -most_px), most_px)
            else:
                terms[term] += step[term]
        if not decrease > settled * max(1.0, (chi2 - decrease) / len(frame)):
            goodness.chi2 = max(chi2 - decrease, 0.0)
            goodness.explained = decrease / chi2 if chi2 > decrease else 0.0
            return
    goodness.chi2, goodness.explained = chi2, 0.0
    fill(step, 0.0)


@part
def _evaluate(
    solution: Solution, model: Model, weight: Floats, frame: Floats, outlier: float
) -> float:
    """One pass over the frame, which leaves the residual and the gradient, and returns χ²."""
    terms, residual = solution.terms, solution.residual
    shift, stretch, background = terms[SHIFT], terms[STRETCH], terms[BACKGROUND]
    chi2 = outliers = 0.0  # Counted as a float, they stay in the same vectors as the sums.
    gradient = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for x in range(len(frame)):
        u, value, slope, response = model.axis[x], model.value[x], model.slope[x], model.response[x]
        moved = shifted(value, slope, model.half_curve[x], shift + stretch * u)
        h = frame[x] - envelope_at(terms, u) * moved - background * response  # eq. 4
        residual[x], weighted = h, weight[x] * h
        chi2 += weighted * h  # eq. 3
        outliers += 1.0 if weighted * h > outlier else 0.0
        gradient = _add(gradient, weighted, jacobian(u, value, slope, response))  # eq. 5
    for term in range(TERMS):
        solution.gradient[term] = gradient[term]
    solution.numbers.outliers = int(outliers)
    return chi2


@part
def _add(a: Row, factor: float, b: Row) -> Row:
    """a + factor × b. Tuples stay in registers, which arrays would not."""
    first = a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2], a[3] + factor * b[3]
    last = a[4] + factor * b[4], a[5] + factor * b[5], a[6] + factor * b[6], a[7] + factor * b[7]
    return first + last


@part
def shift_sigma(covariance: Floats, u: float) -> float:
    """Eq. 7: the error of the shift at `u`, for a frame with the model's flux and noise."""
    by_stretch = 2 * covariance[SHIFT, STRETCH] + u * covariance[STRETCH, STRETCH]
    return math.sqrt(covariance[SHIFT, SHIFT] + u * by_stretch)


@part
def central_shift(solution: Solution, model: Model) -> float:
    """The shift at the window's centre. A second-order model finds the sine of the phase."""
    sine_px, summary = solution.terms[SHIFT], model.numbers
    sine = summary.wavenumber * summary.sharpness * sine_px
    return float(summary.expansion_px + sine_px * (1 + sine**2 / 6))


@part
def forget_masked(solution: Solution, normal: Normal) -> None:
    """Clear the residuals of pixels without weight, so that nothing is learnt from them."""
    for x in range(len(normal.weight)):
        solution.residual[x] = solution.residual[x] if normal.weight[x] else 0.0
