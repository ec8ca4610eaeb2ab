"""The stretches in which the trend bends far more than in the rest of the record.

One penalty for all bends would have to suit the angle's settling after an outage. It would then be
too weak everywhere else, where the trend would take part of the first harmonic and hide a jump in
a gap.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, find_objects, label

from bamstream.messages import Floats

_OUTSTANDING = 8.0
"""Times the median bend, which is 5σ."""
_MARGIN_KNOTS = 3
"""A cubic B-spline reaches this far, so a kink bends as many knots on each side."""


class Upset(NamedTuple):
    """From `start` to `end`, in Unix seconds, the bends have this variance in µas²."""

    start: float
    end: float
    variance: float


def widened(upsets: tuple[Upset, ...], times: Floats, bends: Floats) -> tuple[Upset, ...]:
    """Add the other places where `bends`, the trend's second differences at `times`, stand out."""
    calm = upset_weights(upsets, times) == 0
    if not calm.any():
        return upsets
    sizes = np.abs(bends) * calm
    outstanding = sizes > _OUTSTANDING * np.median(sizes[calm])
    stretches = find_objects(label(binary_dilation(outstanding, iterations=_MARGIN_KNOTS))[0])
    return upsets + tuple(
        Upset(times[rows][0], times[rows][-1], float(sizes[rows].max() ** 2))
        for (rows,) in stretches
    )


def upset_weights(upsets: tuple[Upset, ...], times: Floats) -> Floats:
    """The weight of the bend at each time, and 0 outside the upsets. The first of two holds."""
    weights = np.zeros(len(times))
    for start, end, variance in reversed(upsets):
        weights[np.searchsorted(times, start) : np.searchsorted(times, end, "right")] = 1 / variance
    return weights
