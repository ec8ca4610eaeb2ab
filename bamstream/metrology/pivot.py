"""Sparing the shift the noise of the stretch, while the period is steady.

Shift and stretch are independent only at the centre of the light. So the shift is read at a pivot
near there, and carried to the reference pixel by the recent stretch, not by the frame's own.
"""

import math

from bamstream.kernels.jit import part
from bamstream.messages import Floats
from bamstream.metrology import change
from bamstream.metrology.state import SHIFT, STRETCH, Record, State

# A change of period that is too small to be seen moves the shift for a while. These two keep that
# to about one frame's noise.
_LONGEST_LEVER, _MOST_SIGMAS = 0.2, 3.5


@part
def spread_at(inverse: Floats, u: float) -> float:
    """The variance of the shift at `u`, for a frame with the model's noise."""
    by_stretch = 2 * inverse[SHIFT, STRETCH] + u * inverse[STRETCH, STRETCH]
    return float(inverse[SHIFT, SHIFT] + u * by_stretch)


@part
def read_at_pivot(state: State, reference_u: float, fit: Record) -> None:
    """Amend the shift and its error in `fit`, which are those at the reference pixel."""
    inverse = state.work.inverse if fit.hits else state.model.inverse
    to_error = fit.sigma_px / math.sqrt(spread_at(inverse, reference_u))
    noise_px = to_error * math.sqrt(inverse[STRETCH, STRETCH])
    over_shift = inverse[STRETCH, STRETCH] / state.model.inverse[SHIFT, SHIFT]
    departure_px, share = change.stretch_departure(state.numbers[0], state.watch, over_shift)
    if abs(departure_px) < _MOST_SIGMAS * noise_px:
        to_light = -inverse[SHIFT, STRETCH] / inverse[STRETCH, STRETCH] - reference_u
        lever = share * min(max(to_light, -_LONGEST_LEVER), _LONGEST_LEVER)
        fit.shift_px += lever * departure_px
        fit.sigma_px = to_error * math.sqrt(spread_at(inverse, reference_u + lever))
