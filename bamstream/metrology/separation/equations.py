"""The normal equations of all frames at once, and which of their unknowns the data need.

Each pixel's two unknowns are eliminated first, and then each frame's. That leaves a small system
in the coefficients of the smooth functions. All derivatives come in units of the noise.
"""

from typing import NamedTuple

import numpy as np

from bamstream.messages import Floats, Integers
from bamstream.metrology.separation import splines

_WORTH, _WORTH_A_FUNCTION = 10.0, 3.0  # χ² that a larger family must gain: noise does once in 3,000
_LEAST = 1e-100  # for the diagonal of an unknown that nothing depends on
_RIDGE = 1e-12  # of the diagonal: just above rounding


class PixelSpace:
    """What the pixels' own unknowns can explain, given their prior variances."""

    def __init__(self, by_pixel: Floats, variances: Floats) -> None:
        scaled = by_pixel * np.sqrt(variances)[:, None, None]
        normal = np.einsum("akx,bkx->abx", scaled, scaled)
        # The inverse of each pixel's Cholesky factor.
        first = 1 / np.sqrt(1 + normal[0, 0])
        lower = normal[0, 1] * first
        second = 1 / np.sqrt(np.maximum(1 + normal[1, 1] - lower**2, 1))
        self._factor = np.array([[first, 0 * first], [-lower * first * second, second]])
        self._scale = np.sqrt(variances)[:, None]
        self.vectors: Floats = np.einsum("abx,bkx->akx", self._factor, scaled)

    def rest_of(self, values: Floats) -> Floats:
        """`[..., frames, pixels]` less what the pixels explain."""
        rest = values.copy()
        for vector in self.vectors:
            rest -= np.einsum("...kx,kx->...x", values, vector)[..., None, :] * vector
        return rest

    def solve(self, residual: Floats) -> Floats:
        """`[2, pixels]`: the unknowns."""
        amounts = np.einsum("akx,kx->ax", self.vectors, residual)
        return np.asarray(self._scale * np.einsum("abx,ax->bx", self._factor, amounts))

    def determined(self) -> Floats:
        """`[2]`: how many unknowns of each kind the data have set, rather than the prior."""
        return np.asarray((1 - (self._factor**2).sum(axis=0)).sum(axis=1))


class Equations(NamedTuple):
    """For the steps c of the coefficients and t of the frames' terms."""

    matrix: Floats  # matrix @ c = gradient
    gradient: Floats
    term_step: Floats  # t = term_step - coupling @ c
    coupling: Floats
    term_covariance: Floats  # for a given c
    own_variance: Floats  # of each frame's first term, if all but that frame's terms were known


def equations(
    residual: Floats, by_function: Floats, bases: list[Floats], by_term: Floats,
    pixels: PixelSpace, term_prior: tuple[Floats, Floats],
) -> Equations:  # fmt: skip
    """`bases` has the splines of each function. `term_prior` is a precision and its gradient."""
    frames, terms, _ = by_term.shape
    rest, rest_by_function = pixels.rest_of(residual), pixels.rest_of(by_function)
    sizes = [len(basis) for basis in bases]
    columns, owners = np.concatenate(bases), np.repeat(np.arange(len(bases)), sizes)
    matrix, cross = np.empty((len(columns), len(columns))), np.empty((frames * terms, len(columns)))
    for function, (basis, start) in enumerate(zip(bases, np.cumsum([0, *sizes]), strict=False)):
        own = slice(start, start + len(basis))
        products = np.einsum("kx,fkx->fx", by_function[function], rest_by_function[function:])
        block = basis @ (products[owners[start:] - function] * columns[start:]).T
        matrix[own, start:], matrix[start:, own] = block, block.T
        both = by_term * rest_by_function[function][:, None]
        cross[:, own] = both.reshape(frames * terms, -1) @ basis.T
    gradient = np.einsum("jx,jx->j", np.einsum("fkx,kx->fx", by_function, rest)[owners], columns)

    term_matrix, each = term_prior[0].copy(), np.arange(frames)
    blocks = term_matrix.reshape(frames, terms, frames, terms)
    blocks[each, :, each] += by_term @ by_term.mT
    own_variance = inverse(blocks[each, :, each])[:, 0, 0]
    for vector in pixels.vectors if pixels.vectors.any() else ():
        shared = (by_term * vector[:, None]).reshape(frames * terms, -1)
        term_matrix -= shared @ shared.T
    covariance = inverse(term_matrix)
    term_step = covariance @ (np.einsum("ktx,kx->kt", by_term, rest).ravel() + term_prior[1])
    coupling = covariance @ cross
    matrix, gradient = matrix - cross.T @ coupling, gradient - cross.T @ term_step
    return Equations(matrix, gradient, term_step, coupling, covariance, own_variance)


def inverse(matrix: Floats) -> Floats:
    """Of positive definite matrices, whatever the units of their unknowns."""
    scale = 1 / np.sqrt(np.maximum(np.abs(matrix.diagonal(0, -2, -1)), _LEAST))
    outer = scale[..., None] * scale[..., None, :]
    return np.asarray(np.linalg.inv(matrix * outer + _RIDGE * np.eye(scale.shape[-1])) * outer)


def prune(values: Floats, covariance: Floats, sizes: Integers, least: Integers) -> Integers:
    """Shrink each function's family, the last one's first, while the fit loses only noise.

    `values` and `covariance` become those of the smaller model. Returns the sizes that are left.
    """
    kept, starts = sizes.copy(), np.cumsum(sizes) - sizes
    for function in reversed(range(len(sizes))):
        while (smaller := splines.size_up_to(max(kept[function] - 1, 0))) >= least[function]:
            top = slice(starts[function] + smaller, starts[function] + kept[function])
            if not (count := kept[function] - smaller):
                break
            precision = np.linalg.inv(covariance[top, top])
            if not 0 <= values[top] @ precision @ values[top] < _WORTH + _WORTH_A_FUNCTION * count:
                break
            gain = covariance[:, top] @ precision
            values -= gain @ values[top]
            covariance -= gain @ covariance[top]
            values[top], kept[function] = 0.0, smaller
    return kept
