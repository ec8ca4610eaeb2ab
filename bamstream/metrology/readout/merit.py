"""How much of the information in a window's fringes a geometry keeps."""

import numpy as np

from bamstream.messages import Floats, Integers
from bamstream.metrology.readout.field import Field, taper
from bamstream.metrology.readout.geometry import Geometry

COLUMNS = 128
"""The field is smooth along a row, so this many columns tell all."""

_LEAST_TAPER = 0.3  # Where it is lower, within a tenth of the ends, the field is not to be trusted.
_FITTED_NUMBERS = 30  # in a geometry, roughly. Each adds about 1 to the information of its frame.
_FRACTION_LOSS = 0.5  # of information, times the fraction in radians squared, at visibility 0.8
_FURTHEST = 0.25  # of the window: a geometry with larger offsets would leave half of it empty


def sample_columns(pixels: int) -> Integers:
    """`COLUMNS` pixels, evenly spread, each of which has another after it."""
    return ((np.arange(COLUMNS) + 0.5) * (pixels - 1) / COLUMNS).astype(np.int64)


def information(field: Field, geometry: Geometry) -> float:
    """About 1/σ² of the phase, in radians, that is left in the profile of this geometry."""
    pixels = field.values.shape[1]
    whole, fraction = geometry.steps(sample_columns(pixels), pixels)
    if np.abs(whole).max() > _FURTHEST * pixels:
        return 0.0
    summed, _ = _signal_over_noise(field, geometry, whole, fraction)
    # Photon noise follows the fringes, and a lean carries that of bright samples into dark ones.
    row_noise = geometry.weights**2 * field.variance
    leaning = np.average(np.mean((field.wavenumber * fraction) ** 2, axis=1), weights=row_noise)
    # The taper hides the ends, but a pixel that is lost there counts like any other.
    lost = np.ptp(whole[geometry.weights > 0], axis=0).mean() / (2 * pixels)
    return float(2 * pixels * summed.mean() * (1 - lost) / (1 + _FRACTION_LOSS * leaning))


def coherence(field: Field, geometry: Geometry) -> float:
    """The share that it keeps of what the rows hold each by itself. Noise only lowers it."""
    pixels = field.values.shape[1]
    steps = geometry.steps(sample_columns(pixels), pixels)
    summed, apart = _signal_over_noise(field, geometry, *steps)
    return float(summed.sum() / apart.sum()) if apart.any() else 0.0


def is_better(merit: float, other: float, factor: float) -> bool:
    """Whether one `information` exceeds another by `factor`, and by more than chance."""
    return merit > factor * other + _FITTED_NUMBERS


def _signal_over_noise(
    field: Field, geometry: Geometry, whole: Integers, fraction: Floats
) -> tuple[Floats, Floats]:
    """In power, at each column: of the rows' sum, and the sum of the rows' own."""
    rows, pixels = field.values.shape
    columns = sample_columns(pixels)
    nearest = columns + whole
    inside = ((nearest >= 0) & (nearest < pixels))[geometry.weights > 0].all(axis=0)
    read = field.values[np.arange(rows)[:, None], nearest.clip(0, pixels - 1)]
    factors = geometry.response(fraction, field.wavenumber) * geometry.weights[:, None]
    signal = np.abs(np.einsum("yj,yj->j", read, factors)) ** 2
    noise = np.einsum("y,yj->j", field.variance, np.abs(factors) ** 2)
    apart = np.einsum("y,yj->j", 1 / field.variance, np.abs(read) ** 2)
    untapered = inside / np.maximum(taper(columns, pixels), _LEAST_TAPER) ** 2
    return untapered * signal / noise, untapered * apart
