"""Fringes that move, beside followed ones that do not."""

import math

import numpy as np

from bamstream.messages import Floats
from bamstream.metrology import acquisition
from bamstream.metrology.separation import splines
from bamstream.metrology.separation.ridge import count_fringes, find_ridge
from bamstream.metrology.state import State, Tuning
from bamstream.metrology.template.carrier import MIN_FRINGES

_OUTMOVED = 3.0
"""Times what the followed fringes' own motion does, which no misfit of theirs reaches."""
FAINTEST_OTHERS = 0.1
"""Of the followed fringes. Fainter ones are hardly those that the user is after."""
_LEAST_CHANGE = 0.002  # likewise, for what their motion has changed


def other_period_px(state: State, tuning: Tuning, change: Floats, own_rad: float) -> float | None:
    """The period of other fringes in a `change` of the frames, while ours moved by `own_rad`."""
    own, pixels = np.std(acquisition.fringes_of(state)), len(change)
    if tuning.period_px or not np.std(change) > own * max(_OUTMOVED * own_rad, _LEAST_CHANGE):
        return None
    ridge = find_ridge(change, at_px := acquisition.reference_px(tuning, pixels), None)
    if ridge is None or count_fringes(*ridge) < MIN_FRINGES:
        return None
    period_px = float(math.tau / splines.at(np.gradient(ridge.phase_rad), at_px))
    if not period_px > 0 or abs(1 / period_px - 1 / state.model.numbers.period_px) * pixels < 1:
        return None
    # They may have hardly moved, and then the template has them in its still part.
    wave = ridge.amplitude * np.exp(1j * ridge.phase_rad)
    wave -= wave.mean()
    still = acquisition.still_part_of(state)
    in_template = math.sqrt(2 / pixels) * abs(np.vdot(wave, still)) / np.linalg.norm(wave)
    return period_px if math.hypot(in_template, np.std(change)) > FAINTEST_OTHERS * own else None
