"""Checks on the arrays that a pipeline is given."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bamstream.errors import InputError
from bamstream.messages import MAX_ACROSS, MAX_PIXELS, MAX_SAMPLES, MIN_PIXELS


def as_frames(frames: ArrayLike) -> NDArray[Any]:
    """`[frames, channels, pixels]` or `[frames, channels, across, pixels]`, without a copy."""
    if isinstance(frames, np.ma.MaskedArray):
        frames = np.where(frames.mask, np.nan, frames.data)
    try:
        array = np.asarray(frames)
    except ValueError:
        raise InputError("the frames do not all have the same shape") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"frames must hold real numbers, not {array.dtype}")
    given = array.shape
    if array.ndim == 2:
        array = array[:, None]
    if array.ndim not in (3, 4) or array.shape[1] not in (1, 2):
        raise InputError(
            f"frames of shape {given} are not [frames, pixels], [frames, channels, pixels] or "
            "[frames, channels, across, pixels] with 1 or 2 channels"
        )
    if not MIN_PIXELS <= array.shape[-1] <= MAX_PIXELS:
        raise InputError(
            f"a frame has {array.shape[-1]} pixels; it needs {MIN_PIXELS} to {MAX_PIXELS}"
        )
    if array.ndim == 4 and not 1 <= array.shape[2] <= MAX_ACROSS:
        raise InputError(f"a window has {array.shape[2]} rows; it needs 1 to {MAX_ACROSS}")
    if math.prod(array.shape[1:]) > MAX_SAMPLES:
        raise InputError(f"a frame of shape {array.shape[1:]} has over {MAX_SAMPLES} samples")
    return array


def as_column(values: ArrayLike, name: str, dtype: type[np.generic], count: int) -> NDArray[Any]:
    """A fresh array with one value for each frame."""
    try:
        column = np.array(values, dtype, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers that fit {np.dtype(dtype)}") from None
    if column.shape != (count,):
        raise InputError(f"{name} has shape {column.shape}, but there are {count} frames")
    if column.dtype.kind == "f" and not np.isfinite(column).all():
        raise InputError(f"{name} must be finite for every frame")
    return column
