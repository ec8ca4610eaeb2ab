"""The model that each frame is fitted with: all that the estimators know of the template.

With u running from -1 to 1 across the window, and R the shape of the background, a frame is

    (e0 + e1 u + ... + e4 u⁴) T(x - shift - stretch u) + background R(x).

The paper fits the shift τ alone. The other terms keep changes of flux, envelope, background and
period out of it. T is expanded to second order about a shift close to those of the latest frames,
the expansion point, and `shift` counts from there. For rigid fringes R is the pixels' response. For
others it is the still part of T, so that the fringes may fade over it.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from bamstream.kernels.algebra import invert
from bamstream.kernels.jit import aligned, part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats

SHIFT, STRETCH, BACKGROUND, ENVELOPE = range(4)
ENVELOPE_TERMS = 5
TERMS = ENVELOPE + ENVELOPE_TERMS
Row = tuple[float, float, float, float, float, float, float, float]
"""A number for each term."""

# The third order of a phase φ is φ³/6. This factor on the cube root of a pixel's relative noise
# keeps that under a hundredth of the noise.
_VALID_FACTOR = 0.35
_MOST_VALID_RAD = 0.2  # Further out, the Jacobian of the expansion point no longer serves.


class Summary(Struct):
    """The model's single numbers."""

    ready: bool  # False until it has been worked out
    rigid: bool
    expansion_px: float
    valid_px: float  # how far from there a frame may be
    wavenumber: float  # of the carrier, in radians a pixel
    sharpness: float  # T'' / T' in wavenumbers: 1 for a cosine, and more for an etalon
    period_px: float
    level: float  # the mean of T
    mean_slope: float
    peak: float  # the largest |T|
    template_noise: float  # T's own variance over that of one frame
    mean_powers: Annotated[Floats, ENVELOPE_TERMS]  # of u, weighted by the light


class Normal(NamedTuple):
    """Weights and their normal equations."""

    weight: Floats  # 1 / variance, or 0 for a masked pixel
    matrix: Floats  # [TERMS, TERMS]: Jᵀ w J
    inverse: Floats  # [TERMS, TERMS]: the terms' covariance


class Model(NamedTuple):
    """The template at the expansion point. `template.rolling.evaluate` has it worked out."""

    numbers: Summary
    axis: Floats  # u
    value: Floats  # T
    slope: Floats  # T'
    half_curve: Floats  # T'' / 2
    response: Floats  # R
    moving: Floats  # the part of T that moves with the fringes, before the response
    moving_slope: Floats
    fundamental: Floats  # [2, pixels]: in phase and in quadrature, of fringes that are not rigid
    jacobian: Floats  # [TERMS, pixels]
    normal: Normal


def new_normal(pixels: int) -> Normal:
    return Normal(aligned(pixels), *np.zeros((2, TERMS, TERMS)))


def new_model(pixels: int) -> Model:
    lines = [aligned(pixels) for _ in range(7)]
    lines[0][:] = np.linspace(-1, 1, pixels)
    summary, rows = (
        Summary.new(rigid=True, sharpness=1),
        (aligned(2, pixels), aligned(TERMS, pixels)),
    )
    return Model._make([summary, *lines, *rows, new_normal(pixels)])


@part
def shifted(value: float, slope: float, half_curve: float, shift_px: float) -> float:
    """T(x - shift), to second order."""
    return value + shift_px * (shift_px * half_curve - slope)


@part
def jacobian(u: float, value: float, slope: float, response: float) -> Row:
    """The derivative of one pixel's model value by each term, at the expansion point."""
    linear = value * u
    square = linear * u
    cubic = square * u
    return -slope, -slope * u, response, value, linear, square, cubic, cubic * u


@part
def envelope_at(terms: Floats, u: float) -> float:
    """The fitted factor on the template at one place in the window."""
    e = terms[ENVELOPE:]
    return float((((e[4] * u + e[3]) * u + e[2]) * u + e[1]) * u + e[0])


@part
def relative_flux(summary: Summary, terms: Floats) -> float:
    """The frame's flux over the template's."""
    total = 0.0
    for power in range(ENVELOPE_TERMS):
        total += summary.mean_powers[power] * terms[ENVELOPE + power]
    return total


@part
def linearise(model: Model, template_noise: float) -> None:
    """Complete a model that has its profiles and weights."""
    summary, rows, normal, pixels = model.numbers, model.jacobian, model.normal, len(model.axis)
    for x in range(pixels):
        row = jacobian(model.axis[x], model.value[x], model.slope[x], model.response[x])
        for term in range(TERMS):
            rows[term, x] = row[term]
    for i in range(TERMS):
        for j in range(i + 1):
            total = 0.0
            for x in range(pixels):
                total += normal.weight[x] * rows[i, x] * rows[j, x]
            normal.matrix[i, j] = normal.matrix[j, i] = total
    invert(normal.matrix, normal.inverse)
    light = normal.matrix[ENVELOPE, ENVELOPE:]
    for power in range(ENVELOPE_TERMS):
        summary.mean_powers[power] = light[power] / light[0]
    k = summary.wavenumber * summary.sharpness
    relative_noise = k * math.sqrt(pixels / (2 * normal.matrix[SHIFT, SHIFT]))
    summary.valid_px = min(_VALID_FACTOR * relative_noise ** (1 / 3), _MOST_VALID_RAD) / k
    summary.template_noise, summary.ready = template_noise, True
