"""Sparing ML's shift the noise of the stretch, while the period is steady.

Shift and stretch are independent only at the centroid of the light. So the shift is read near
there, and carried to the reference pixel by the recent stretch, not by the frame's own.
"""

import math

from bamstream.kernels.jit import part
from bamstream.messages import Floats
from bamstream.metrology.estimators.ml import shift_sigma
from bamstream.metrology.fit import Fit
from bamstream.metrology.model import SHIFT, STRETCH

# A change of period that is too small to be seen moves the shift for a while. These two keep that
# to about one frame's noise.
_LONGEST_LEVER, _MOST_SIGMAS = 0.2, 3.5


@part
def amend(fit: Fit, covariance: Floats, at_u: float, departure_px: float, share: float) -> None:
    """Amend a shift and error at `at_u`, given how far the stretch departs from its recent level.

    `share` is how much of such departures is photon noise.
    """
    to_error = fit.sigma_px / shift_sigma(covariance, at_u)
    if abs(departure_px) < _MOST_SIGMAS * to_error * math.sqrt(covariance[STRETCH, STRETCH]):
        to_centroid = -covariance[SHIFT, STRETCH] / covariance[STRETCH, STRETCH] - at_u
        lever = share * min(max(to_centroid, -_LONGEST_LEVER), _LONGEST_LEVER)
        fit.shift_px += lever * departure_px
        fit.sigma_px = to_error * shift_sigma(covariance, at_u + lever)
