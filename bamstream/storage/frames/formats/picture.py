"""PNG, JPEG and other images that Pillow reads. Colour becomes the mean of red, green and blue."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.storage.extras import require
from bamstream.storage.frames.arrays import Stack
from bamstream.storage.frames.formats.brightness import grey
from bamstream.storage.frames.stored import Request, Stored

EXTENSIONS = (".png", ".jpg", ".jpeg", ".bmp", ".pgm")

_FORMATS = ("PNG", "JPEG", "BMP", "PPM")
_GREY_MODES = ("L", "I", "F", "I;16", "I;16B", "I;16L")
# Pillow keeps only the high bytes of a 16-bit colour PNG. Decoding it again in these modes gives
# the low bytes, in these bands.
_LOW_BYTES = {
    "RGB;16B": ("RGB;16L", [0, 1, 2]),
    "RGBA;16B": ("RGBA;16L", [0, 1, 2]),
    "LA;16B": ("RGBA", [1, 1, 1]),
}


def read(request: Request) -> Stored:
    """Decode the image, turned as a viewer shows it. The pages of an animated PNG are stacked."""
    image = request.resources.enter_context(open_image(request.local, _FORMATS))
    if image.format == "PNG" and image.tile[0][3] in _LOW_BYTES:
        return Stored(grey(_deep_colour(request.local, image)))
    if image.format == "JPEG":
        image = require("PIL.ImageOps", "JPEG").exif_transpose(image)
    first = page(image, 0)
    if image.format != "PNG" or image.n_frames == 1:
        return Stored(first)
    return Stored(Stack((image.n_frames, *first.shape), first.dtype, lambda n: page(image, n)))


def open_image(path: Path, formats: tuple[str, ...]) -> Any:
    """Open an image in one of these formats."""
    with warnings.catch_warnings(action="ignore"):
        return require("PIL.Image", "An image").open(path, formats=formats)


def page(image: Any, number: int) -> NDArray[Any]:
    """One page of an open image, in grey."""
    image.seek(number)
    if image.mode in _GREY_MODES:
        return np.asarray(image)
    return grey(np.asarray(image.convert("RGBA")))


def _deep_colour(path: Path, image: Any) -> NDArray[Any]:
    *tile, mode = image.tile[0]
    low_mode, bands = _LOW_BYTES[mode]
    with open_image(path, ("PNG",)) as again:
        again.tile = [(*tile, low_mode)]
        low = np.asarray(again)[..., bands]
    return np.asarray(np.asarray(image)[..., :3].astype(np.uint16) << 8 | low)
