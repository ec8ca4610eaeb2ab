"""The paper's three estimators on plain arrays. Each frame is measured by itself."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bamstream.errors import InputError
from bamstream.messages import MAX_PIXELS, MIN_PIXELS, Floats
from bamstream.shifts.mutual import correlate_pairs
from bamstream.shifts.template import fit_frames

__all__ = ["Shift", "shift_ct", "shift_mc", "shift_ml"]


class Shift(NamedTuple):
    """A shift toward higher pixels, within half a period, and its 1σ error.

    They are numbers for one frame and arrays for many. A frame without fringes gets NaN.
    """

    px: Any
    sigma_px: Any


def shift_ml(frames: ArrayLike, template: ArrayLike, variance: ArrayLike | None = None) -> Shift:
    """The shift of `[pixels]` or `[frames, pixels]` from a template, by maximum likelihood.

    `variance` is that of one frame: a number, `[pixels]` or `[frames, pixels]`. Without it, each
    frame's noise is found from its residuals. Flux, envelope and background are fitted too.
    """
    lines, profile = _with_template(frames, template)
    spread = None if variance is None else _as_variance(variance, np.atleast_2d(lines).shape)
    fits = fit_frames(np.atleast_2d(lines), profile, spread)
    return _shaped(fits.ml_px, fits.ml_sigma_px, lines.ndim)


def shift_ct(frames: ArrayLike, template: ArrayLike) -> Shift:
    """The shift of `[pixels]` or `[frames, pixels]` from a template, by correlation with it."""
    lines, profile = _with_template(frames, template)
    fits = fit_frames(np.atleast_2d(lines), profile, None)
    return _shaped(fits.ct_px, fits.ct_sigma_px, lines.ndim)


def shift_mc(frames: ArrayLike, others: ArrayLike) -> Shift:
    """The shift of each frame from its fellow in `others`, by their mutual correlation.

    Either may be a single `[pixels]`, which is then paired with all. The error is that of both.
    """
    first, second = _as_lines(frames, "frames"), _as_lines(others, "others")
    try:
        pairs = np.broadcast_arrays(np.atleast_2d(first), np.atleast_2d(second))
    except ValueError:
        raise InputError(f"frames has shape {first.shape}, but others {second.shape}") from None
    return _shaped(*correlate_pairs(*pairs), max(first.ndim, second.ndim))


def _shaped(px: Floats, sigma_px: Floats, dimensions: int) -> Shift:
    return Shift(px, sigma_px) if dimensions == 2 else Shift(float(px[0]), float(sigma_px[0]))


def _as_reals(values: ArrayLike, name: str) -> Floats:
    try:
        array: Any = np.ma.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return np.asarray(array.astype(float, copy=False).filled(np.nan))


def _as_lines(values: ArrayLike, name: str) -> Floats:
    lines = _as_reals(values, name)
    if lines.ndim not in (1, 2) or not MIN_PIXELS <= lines.shape[-1] <= MAX_PIXELS:
        raise InputError(
            f"{name} has shape {lines.shape}, not [pixels] or [frames, pixels] "
            f"with {MIN_PIXELS} to {MAX_PIXELS} pixels"
        )
    return lines


def _with_template(frames: ArrayLike, template: ArrayLike) -> tuple[Floats, Floats]:
    lines, profile = _as_lines(frames, "frames"), _as_reals(template, "template")
    pixels = lines.shape[-1]
    if profile.shape not in ((pixels,), (1, pixels)):
        raise InputError(f"template has shape {profile.shape}, but the frames need ({pixels},)")
    return lines, profile.reshape(pixels)


def _as_variance(variance: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """`[pixels]` or `[frames, pixels]`. NaN marks a pixel that is not to be used."""
    given = _as_reals(variance, "variance")
    try:
        spread = np.broadcast_to(given, shape if given.ndim > 1 else shape[1:])
    except ValueError:
        raise InputError(f"variance has shape {given.shape}, but the frames {shape}") from None
    usable = np.isfinite(spread) & (spread > 0)
    if 2 * usable.sum() < usable.size:
        raise InputError("variance must be positive and finite in most pixels")
    return np.where(usable, spread, np.nan)
