"""Sums over the fitted frames that have not yet been folded into the template."""

from typing import NamedTuple

import numpy as np

from bamstream.kernels.algebra import fill
from bamstream.kernels.jit import aligned, part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.metrology.estimators.ml import Solution
from bamstream.metrology.model import SHIFT, TERMS, Model


class Count(Struct):
    frames: int
    noise: float  # the latest one's expected variance over the model's


class Batch(NamedTuple):
    """Each array is a sum over the frames."""

    numbers: Count
    terms: Floats  # [TERMS], with 0 for the shift
    steps: Floats  # [TERMS]: the fits' last steps, which are still in `residual`
    residual: Floats
    square: Floats  # of the residual, scaled to the model's noise
    missed: Floats  # frames in which the pixel was masked


def new_batch(pixels: int) -> Batch:
    return Batch._make([Count.new(), *np.zeros((2, TERMS)), *(aligned(pixels) for _ in range(3))])


@part
def collect(batch: Batch, solution: Solution, weight: Floats, masked: int, noise: float) -> None:
    """Add a fitted frame. `noise` is its expected variance over the model's."""
    scale = (1 - solution.numbers.explained) / noise
    for x in range(len(weight)):
        h = solution.residual[x]
        batch.residual[x] += h
        batch.square[x] += scale * h * h
    for x in range(len(weight) if masked else 0):
        batch.missed[x] += 0.0 if weight[x] else 1.0
    for term in range(TERMS):
        batch.terms[term] += 0.0 if term == SHIFT else solution.terms[term]
        batch.steps[term] += solution.step[term]
    batch.numbers.frames += 1
    batch.numbers.noise = noise


@part
def complete(batch: Batch, model: Model) -> None:
    """Take the fits' last steps out of the residuals. Their shift would move the zero point."""
    for term in range(TERMS):
        step = batch.steps[term]
        for x in range(len(batch.residual)):
            batch.residual[x] -= step * model.jacobian[term, x]


@part
def empty(batch: Batch) -> None:
    for sums in (batch.terms, batch.steps, batch.residual, batch.square, batch.missed):
        fill(sums, 0.0)
    batch.numbers.frames = 0
