"""Whole periods, from an envelope that moves with the fringes, as group delay gives them."""

import math

import numpy as np

from bamstream.messages import Floats
from bamstream.metrology import acquisition
from bamstream.metrology.review.refit import frozen
from bamstream.metrology.state import State, Tuning

_MOST_PERIODS = 3  # either way. A rigid envelope is not known much further than that.
_AGREEMENT = 0.15  # periods, between the envelope and the fringes: far less than a leap
_MOST_ERROR = 0.09  # periods, at which the next fringe is still nine times as far


def count(state: State, tuning: Tuning, frame: Floats, before_px: float) -> int | None:
    """The periods to add to the latest shift. None if the envelope does not tell.

    Templates that are whole periods apart differ only in their envelope. Each is held against the
    frame, in the pixels that the template has seen at `before_px`.
    """
    if not state.model.numbers.rigid:
        return None
    copy, tuning = frozen(state.template, tuning)
    shift_px, geometry = state.motion.shift_px, copy.template.pattern.numbers
    period_px = math.tau / geometry.rad_per_px
    origin_px = np.arange(len(frame)) - (shift_px - before_px)
    margin_px = (_MOST_PERIODS + 1) * period_px
    used = np.isfinite(frame) & (np.abs(origin_px - len(frame) / 2) < len(frame) / 2 - margin_px)
    if 2 * used.sum() < len(frame):
        return None

    def misfit(periods: int) -> float:
        distance_px = shift_px + periods * period_px - geometry.expansion_px
        model = acquisition.expand(copy, tuning, distance_px).model
        design = np.array([model.value, model.response, model.slope, model.slope * model.axis])
        weights = np.sqrt(state.model.normal.weight[used])
        design, values = design[:, used] * weights, frame[used] * weights
        return float(np.sum((values - np.linalg.lstsq(design.T, values)[0] @ design) ** 2))

    def vertex(about: int) -> tuple[float, float]:
        """Where the envelope fits best, by a parabola, and that place's error."""
        middle, below, above = (misfit(about + step) for step in (0, -1, 1))
        if not (curvature := (below + above) / 2 - middle) > 0:
            return math.nan, math.inf
        scatter = max(middle / used.sum(), 1.0)
        return about + (below - above) / (4 * curvature), math.sqrt(scatter / curvature)

    periods, error = vertex(0)
    if abs(periods) < _MOST_PERIODS and round(periods):
        periods, error = vertex(round(periods))
    if not (abs(periods) < _MOST_PERIODS and error < _MOST_ERROR):
        return None
    return round(periods) if abs(periods - round(periods)) < _AGREEMENT else None
