"""PNG, JPEG and BMP images. Colour becomes the mean of red, green and blue."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.storage.extras import require
from bamstream.storage.frames.arrays import Stack
from bamstream.storage.frames.formats.brightness import grey
from bamstream.storage.frames.stored import Request, Stored

EXTENSIONS = (".png", ".jpg", ".jpeg", ".bmp")
SIGNATURE = rb"\x89PNG|\xff\xd8\xff|BM....\0{4}"

_GREY_MODES = ("L", "I", "F", "I;16", "I;16B", "I;16L")
# Pillow keeps only the high bytes of these.
_DEEP_COLOUR = ("RGB;16B", "RGBA;16B", "LA;16B")


def read(request: Request) -> Stored:
    """Decode the image, turned as a viewer shows it. The pages of an animated PNG are stacked."""
    with warnings.catch_warnings(action="ignore"):
        opened = require("PIL.Image", "An image").open(
            request.local, formats=("PNG", "JPEG", "BMP")
        )
    image = request.resources.enter_context(opened)
    count = image.n_frames if image.format == "PNG" else 1
    if image.format == "JPEG":
        image = require("PIL.ImageOps", "JPEG").exif_transpose(image)
    load = partial(_page, image)
    if image.format == "PNG" and image.tile[0][3] in _DEEP_COLOUR:
        load = partial(_deep_page, request.local.read_bytes())
    first = load(0)
    return Stored(first if count == 1 else Stack((count, *first.shape), first.dtype, load))


def _page(image: Any, number: int) -> NDArray[Any]:
    image.seek(number)
    if image.mode in _GREY_MODES:
        return np.asarray(image)
    return grey(np.asarray(image.convert("RGBA")))


def _deep_page(content: bytes, number: int) -> NDArray[Any]:
    return grey(require("imagecodecs", "A PNG of 16-bit colour").apng_decode(content, number))
