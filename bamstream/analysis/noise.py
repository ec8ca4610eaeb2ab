"""How noisy a series really is, and which of its rows are outliers."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter

from bamstream.messages import Floats

Flags = NDArray[np.bool_]

OUTLIER_SIGMAS = 5.0
OUTLIER_ROWS = 3
"""An excursion of more rows than this is a pair of jumps."""

# The median of |a - b| for independent normal values of unit variance.
_MEDIAN_DIFFERENCE = 0.9539
# Rows in a block, and the excess of its noise that chance does not reach (5σ).
_BLOCKS = ((256, 1.45), (32, 2.3))
# Noiseless test data would otherwise get infinite weights.
_LEAST_SCALE, _LEAST_UAS = 0.25, 1e-3
# Weights further apart than these, beside the median error, would be lost in rounding.
_STATED_RANGE = (0.03, 300)


def white_noise(differences: Floats, stated: Floats | None) -> tuple[Floats, Flags]:
    """Each row's noise, and the rows where it is well above its usual level.

    The `stated` errors give the weights, and the differences between rows give their scale.
    """
    shape = np.ones(len(differences) + 1)
    if stated is not None:
        shape = np.clip(stated, *(np.median(stated) * np.array(_STATED_RANGE)))
    scatter = np.abs(differences) / np.sqrt((shape[:-1] ** 2 + shape[1:] ** 2) / 2)
    least = _LEAST_UAS if stated is None else _LEAST_SCALE
    # Values that were rounded coarsely repeat, and their median difference is zero.
    typical = np.median(scatter) or np.quantile(scatter, 0.9)
    scale = max(float(typical) / _MEDIAN_DIFFERENCE, least)
    excess = np.ones(len(shape))
    for rows, limit in _BLOCKS:
        whole = len(scatter) // rows * rows
        if whole:
            blocks = np.median(scatter[:whole].reshape(-1, rows), axis=1)
            blocks /= _MEDIAN_DIFFERENCE * scale
            raised = maximum_filter1d(np.where(blocks > limit, blocks, 1), 3)
            by_row = np.pad(np.repeat(raised, rows), (0, len(shape) - whole), mode="edge")
            np.maximum(excess, by_row, out=excess)
    return shape * scale * excess, excess > 1


def outliers(residual: Floats, sigma: Floats) -> Flags:
    """Rows far from the running median, which follows steps but not short excursions."""
    median = median_filter(residual, 2 * OUTLIER_ROWS + 1, mode="mirror")
    return np.asarray(np.abs(residual - median) > OUTLIER_SIGMAS * sigma)


def error_inflation(pulls: Floats) -> float:
    """The factor by which correlated residuals, given in units of their noise, widen errors."""
    rows = min(32, max(len(pulls) // 16, 1))
    means = pulls[: len(pulls) // rows * rows].reshape(-1, rows).mean(axis=1)
    return max(1.0, float(np.sqrt(rows * np.mean(means**2))))
