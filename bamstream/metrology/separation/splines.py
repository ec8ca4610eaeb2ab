"""Smooth functions across the window: polynomials, then quintic splines with ever more knots.

Splines follow a narrow beam or a steep chirp, and stay tame where there is no light.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from bamstream.messages import Floats

_DEGREE = 5
_INTERVALS = (2, 4, 8, 16, 32)  # The last holds a period that varies fourfold to 10⁻⁵ rad.
SIZES = (0, 1, 2, 3, 4, _DEGREE + 1, *(_DEGREE + n for n in _INTERVALS))
"""The first so many functions of the basis make a complete family."""

_PIXELS_A_FUNCTION = 12  # The model has four such functions, so most pixels are left to judge it.
_DAMPING = 1e-6  # of the mean weight: it only decides where there is no light


@lru_cache(maxsize=4)
def basis(pixels: int) -> Floats:
    """`[functions, pixels]`: orthogonal, with a mean square of 1, from smooth to fine."""
    u = np.linspace(-1, 1, pixels)
    knots = np.concatenate([np.arange(1, n, 2) * 2 / n - 1 for n in _INTERVALS])
    columns = np.hstack([legendre.legvander(u, _DEGREE), np.abs(u[:, None] - knots) ** _DEGREE])
    size = size_up_to(max(pixels / _PIXELS_A_FUNCTION, 3))
    orthonormal, upper = np.linalg.qr(columns[:, :size])
    return np.ascontiguousarray((orthonormal * np.sign(upper.diagonal())).T * np.sqrt(pixels))


def size_up_to(most: float) -> int:
    """The largest family with at most so many functions."""
    return max(size for size in SIZES if size <= most)


def fit(values: Floats, weights: Floats, most: float, functions: Floats) -> Floats:
    """Coefficients of a weighted fit. Without weight it goes on as the smoother families do."""
    weights, coefficients = weights / weights.sum(), np.zeros(len(functions))
    functions = functions[: size_up_to(most)]
    normal = (functions * weights) @ functions.T
    for size in (size for size in SIZES[2:] if size <= len(functions)):
        rest = weights * (values - coefficients[: len(functions)] @ functions)
        damping = np.diag(_DAMPING * np.where(np.arange(size) < 2, _DAMPING**2, 1))
        coefficients[:size] += np.linalg.solve(
            normal[:size, :size] + damping, functions[:size] @ rest
        )
    return coefficients


def smoothed(values: Floats, weights: Floats, most: float) -> Floats:
    """The values of `fit`."""
    functions = basis(len(values))
    return np.asarray(fit(values, weights, most, functions) @ functions)


def at(values: Floats, pixel: float) -> Floats:
    """Values along the last axis at one place. Beyond the window they go on in a line."""
    left = int(np.clip(pixel, 0, values.shape[-1] - 2))
    return np.asarray(
        values[..., left] + (pixel - left) * (values[..., left + 1] - values[..., left])
    )
