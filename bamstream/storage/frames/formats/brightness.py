"""One brightness for each pixel of a colour image or a video frame."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

# FFmpeg's formats that keep each component in a plane of its own, in whole bytes.
_PLANAR = re.compile(r"(gray|gbra?p|yuv[aj]?4\d\dp)(\d+[lb]e)?")
# Black and white in 8-bit luma that does not use the full range (ITU-R BT.601 and BT.709).
_BLACK, _WHITE = 16, 235
_FULL_RANGE = 2


def grey(colour: NDArray[Any]) -> NDArray[Any]:
    """The mean of the colours on the last axis, without alpha. A grey image keeps its type."""
    red, *others = np.moveaxis(colour[..., : 3 if colour.shape[-1] >= 3 else 1], -1, 0)
    if all(np.array_equal(red, other) for other in others):
        return np.asarray(red)
    return np.asarray((red.astype(float) + others[0] + others[1]) / 3)


def of_video_frame(frame: Any) -> NDArray[Any]:
    """Grey as stored, the mean of red, green and blue, or luma; turned as a player shows it."""
    return np.rot90(_brightness(frame), round(frame.rotation / 90))


def is_five_bit_colour(frame: Any) -> bool:
    """Whether FFmpeg takes the pixels for colours, as it does an AVI's raw 16-bit grey."""
    return bool(frame.format.name == "rgb555le")


def _brightness(frame: Any) -> NDArray[Any]:
    if is_five_bit_colour(frame):
        return _plane(frame, 0, "<u2")
    full = frame.color_range == _FULL_RANGE or frame.format.name.startswith("yuvj")
    if not _PLANAR.fullmatch(frame.format.name):
        frame = frame.reformat(format=_planar_twin(frame.format))
    form = frame.format
    bits = form.components[0].bits
    dtype = "u1" if bits <= 8 else ">u2" if form.is_big_endian else "<u2"
    if form.is_rgb:
        return grey(np.moveaxis(np.array([_plane(frame, n, dtype) for n in range(3)]), 0, -1))
    values = _plane(frame, 0, dtype)
    if full or form.name.startswith("gray"):
        return values
    # In floating point, since rounding the stretched values would add noise.
    step = 2 ** (bits - 8)
    stretched = np.subtract(values, _BLACK * step, dtype=np.float32)
    stretched *= (2**bits - 1) / ((_WHITE - _BLACK) * step)
    return np.asarray(stretched)


def _planar_twin(form: Any) -> str:
    depth = "16le" if max(part.bits for part in form.components) > 8 else ""
    if form.is_rgb or form.has_palette:
        return f"gbrp{depth}"
    return f"yuv444p{depth}" if len(form.components) >= 3 else f"gray{depth}"


def _plane(frame: Any, number: int, dtype: str) -> NDArray[Any]:
    plane = frame.planes[number]
    # A negative step means that the rows are stored from the bottom up.
    strides = plane.line_size, np.dtype(dtype).itemsize
    offset = max(-plane.line_size, 0) * (frame.height - 1)
    return np.ndarray((frame.height, frame.width), dtype, plane, offset, strides)
