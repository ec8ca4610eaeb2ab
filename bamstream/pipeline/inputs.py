"""Checks on the arrays that a pipeline is given."""

import math
from datetime import UTC, date, datetime, timedelta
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


def as_seconds(times: ArrayLike) -> ArrayLike:
    """Dates as Unix seconds, naive ones being UTC, and durations as seconds. Numbers stay."""
    try:
        array = np.asarray(times)
        if array.dtype.kind == "O":  # pandas gives zoned times as objects, and so does a list.
            return np.reshape([_seconds(time) for time in array.flat], array.shape)
        if array.dtype.kind == "M":  # Months and years are dates, but no durations.
            array = array - np.datetime64(0, "D")
        return array / np.timedelta64(1, "s") if array.dtype.kind == "m" else array
    except (TypeError, ValueError, OverflowError):
        raise InputError("time must hold a number, a date or a duration for every frame") from None


def _seconds(time: Any) -> Any:
    if isinstance(time, datetime):
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    if isinstance(time, timedelta):
        return time.total_seconds()
    if isinstance(time, date):
        time = np.datetime64(time)
    return as_seconds(time) if isinstance(time, np.datetime64 | np.timedelta64) else time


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
