"""Sparing ML's shift the noise of the other terms, while those are steady.

With few fringes, or light far from the reference pixel, the other terms resemble a shift and so add
to its noise. Each in turn is therefore drawn to its recent level, as far as its departures from
that level are only photon noise: one step of a Kalman filter.
"""

from typing import Annotated, NamedTuple

import numpy as np

from bamstream.kernels.algebra import copy
from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.metrology.estimators.ml import shift_sigma
from bamstream.metrology.fit import Fit
from bamstream.metrology.model import ENVELOPE, SHIFT, STRETCH, TERMS

_FIRST_FRAMES, _LEVEL_FRAMES, _SCATTER_FRAMES = 16, 128, 256  # These know a variance to 9%.
_CHANCE = 1.2  # A scatter up to this many times photon noise is taken for that alone.
_MOST_SIGMAS = 4.0  # A larger departure is a change, and the frame keeps its own term.


class Levels(Struct):
    frames: int
    level: Annotated[Floats, TERMS]  # of each term, over the flux
    scatter: Annotated[Floats, TERMS]  # the mean square departure, over that of photon noise


class Steady(NamedTuple):
    numbers: Levels
    scratch: Floats  # [TERMS + 2, TERMS]


def new_steady() -> Steady:
    return Steady(Levels.new(), np.zeros((TERMS + 2, TERMS)))


@part
def amend(
    steady: Steady, terms: Floats, flux: float, inverse: Floats, at_u: float, fit: Fit
) -> None:
    """Amend the shift and error at `at_u`. `inverse` is the terms' covariance, but for a factor."""
    levels, covariance = steady.numbers, steady.scratch
    departure, column = covariance[TERMS], covariance[TERMS + 1]
    to_error = fit.sigma_px / shift_sigma(inverse, at_u)
    levels.frames += 1
    for term in range(TERMS):
        copy(inverse[term], covariance[term])
        departure[term] = terms[term] / (1.0 if term <= STRETCH else flux) - levels.level[term]
        levels.level[term] += departure[term] / min(levels.frames, _LEVEL_FRAMES)
    for term in range(TERMS - 1, SHIFT, -1):
        if term == ENVELOPE:  # The flux is never steady enough, and costs nothing.
            continue
        square = (departure[term] / to_error) ** 2 / covariance[term, term]
        scatter = levels.scatter[term]
        usual = max(scatter, 1.0)
        taken = min(square, _MOST_SIGMAS**2 * usual) if levels.frames > _FIRST_FRAMES else square
        levels.scatter[term] += (taken - scatter) / min(max(levels.frames - 2, 1), _SCATTER_FRAMES)
        if levels.frames <= _FIRST_FRAMES or not square < _MOST_SIGMAS**2 * usual:
            continue
        unknown = usual if scatter > _CHANCE else 1 + 1 / min(levels.frames, 2 * _LEVEL_FRAMES)
        copy(covariance[term], column)
        step, share = departure[term], 1 / (unknown * column[term])
        fit.shift_px -= (column[SHIFT] + at_u * column[STRETCH]) * share * step
        for i in range(term):
            departure[i] -= column[i] * share * step
            for j in range(term):
                covariance[i, j] -= column[i] * share * column[j]
    fit.sigma_px = to_error * shift_sigma(covariance, at_u)


@part
def rebase(steady: Steady, terms: Floats) -> None:
    """Keep the levels true after the template has taken in `terms`."""
    for term in range(TERMS):
        steady.numbers.level[term] -= terms[term]
