"""What the fit's covariance says of the phases that its model will give."""

import math
from typing import NamedTuple

import numpy as np

from bamstream.messages import Floats, Integers
from bamstream.metrology.separation import splines
from bamstream.metrology.separation.equations import Equations
from bamstream.metrology.separation.fringes import PHASE, THETA, Fringes


class Errors(NamedTuple):
    """Those of the model alone, without each frame's own photon noise."""

    theta_rad: float  # the largest in any frame
    culprit: int  # the function of which knowing one coefficient would help most
    slope: float  # of the phase map at the reference pixel, in radians a pixel


def errors_of(fringes: Fringes, system: Equations, covariance: Floats, sizes: Integers) -> Errors:
    """`covariance` is that of the coefficients in `system`, of which each function has `sizes`."""
    frames, starts = len(fringes.terms), np.cumsum(sizes) - sizes
    terms = len(system.term_step) // frames
    # Errors count from the first frame, which holds the zero point. Over a period they are
    # periodic, and that frame's is no worse than another's.
    wide = np.ptp(fringes.terms[:, THETA]) > math.pi
    apart = np.eye(frames) - (1 / frames if wide else np.eye(frames)[0])
    by_pixels = system.term_covariance[::terms, ::terms] - np.diag(system.own_variance)
    coupling = apart @ system.coupling[::terms]
    with_coefficients = coupling @ covariance
    variance = np.einsum("kj,kj->k", with_coefficients, coupling)
    variance += np.einsum("ab,bc,ac->a", apart, by_pixels, apart)
    explained = np.nan_to_num((with_coefficients**2).sum(axis=0) / covariance.diagonal(), posinf=0)

    own = slice(starts[PHASE], starts[PHASE] + sizes[PHASE])
    slopes = np.gradient(fringes.basis_of(PHASE)[: sizes[PHASE]], axis=1)
    slopes = splines.at(slopes, fringes.reference_px)
    return Errors(
        math.sqrt(np.abs(variance).max()),
        int(np.maximum.reduceat(explained, starts).argmax()),
        math.sqrt(abs(slopes @ covariance[own, own] @ slopes)),
    )
