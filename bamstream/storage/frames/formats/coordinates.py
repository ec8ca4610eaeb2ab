"""Telling an unnamed column of times, frame numbers or positions from a pixel.

Rising is not enough: with little noise, or while a laser warms up, pixels too move one way for
many frames. So a coordinate must also stand apart from the pixels beside it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bamstream.messages import Floats

MAX_COORDINATES = 3
JUDGED_COLUMNS = 32

# A background, a carrier and a little of their envelope obey a recurrence of this order.
_ORDER = 4
_MISFIT_SIGMAS = 10.0
# Noise rises eleven times running once in 500 million columns.
_LONG_RISE = 11


def count_coordinates(table: Floats) -> int:
    """How many of the first columns of a few rows are not pixels."""
    pixels = table[:, min(MAX_COORDINATES, table.shape[1] - 1) :]
    for count in range(min(MAX_COORDINATES, table.shape[1] - 1), 0, -1):
        columns = [_known(column) for column in table[:, :count].T]
        if all(map(_rises, columns)) and (
            _rises_alone(columns[-1], pixels) or _breaks_the_pattern(table[:, count - 1 :])
        ):
            return count
    return 0


def is_unix_time(values: Floats) -> bool:
    """Whether a column is large enough for Unix times, and never falls."""
    values = _known(values)
    return len(values) > 0 and values[0] > 1e9 and bool((np.diff(values) >= 0).all())


def is_counter(values: Floats) -> bool:
    """Whether a column rises by 1, from too low a start for Unix times."""
    values = _known(values)
    return len(values) > 1 and values[0] < 1e8 and bool(np.median(np.diff(values)) == 1)


def _known(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _rises(values: Floats) -> bool:
    """A clock may repeat a value, or be set back now and then."""
    steps = np.diff(values)
    return bool((steps > 0).sum() > 10 * (steps < 0).sum()) or is_unix_time(values)


def _is_even(values: Floats) -> bool:
    steps = np.diff(values)
    return len(steps) > 3 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)


def _rises_alone(values: Floats, pixels: Floats) -> bool:
    """Whether a column rises as no pixel does: evenly, or for long, or by far more of its size."""
    others = [_known(column) for column in pixels.T]
    if _is_even(values):
        return not any(map(_is_even, others))
    drifting = sum(abs(np.sign(np.diff(other)).sum()) > 0.5 * len(other) for other in others)
    outgrows = _growth(values) > 2 * max(map(_growth, others))
    return bool(
        (np.diff(values) > 0).sum() >= _LONG_RISE and (drifting <= len(others) / 8 or outgrows)
    )


def _growth(values: Floats) -> float:
    return float(np.ptp(values) / np.abs(values).mean()) if values.any() else 0.0


def _breaks_the_pattern(table: Floats) -> bool:
    """Whether the first column is far from what the fringes beside it would have there."""
    if table.shape[1] < 3 * _ORDER:
        return False
    runs = sliding_window_view(table, _ORDER + 1, axis=1)
    edge, inner = (
        part[np.isfinite(part).all(axis=1)]
        for part in (runs[:, 0], runs[:, 1:].reshape(-1, _ORDER + 1))
    )
    if not (len(edge) and len(inner)):
        return False
    weights = np.linalg.lstsq(inner[:, 1:], inner[:, 0])[0]
    miss, usual = (np.abs(part[:, 0] - part[:, 1:] @ weights).mean() for part in (edge, inner))
    return bool(miss > _MISFIT_SIGMAS * usual + 1e-3 * inner.std())
