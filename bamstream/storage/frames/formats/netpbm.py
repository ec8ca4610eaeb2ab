"""PGM and PPM images, with their counts as stored. Pillow would stretch them to 8 or 16 bits."""

import re
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from bamstream.storage.frames.arrays import Stack
from bamstream.storage.frames.formats.brightness import grey
from bamstream.storage.frames.stored import Request, Stored

_NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])++(\d{1,9})"
_HEADER = re.compile(rb"\s*P([2356])" + 3 * _NUMBER + rb"(?:#[^\r\n]*)?\s")
_HEADER_BYTES = 2**14

EXTENSIONS = (".pgm", ".ppm", ".pnm")
SIGNATURE = rb"P[56]\s+[#\d]"


def read(request: Request) -> Stored:
    """One image, or all those that follow each other in a binary file."""
    file = request.resources.enter_context(request.local.open("rb"))
    starts, size = [0], request.local.stat().st_size
    first = _image(file, 0)
    while file.tell() < size:
        start = file.tell()
        if not _HEADER.match(file.read(_HEADER_BYTES)):
            break
        starts.append(start)
        if _image(file, start).shape != first.shape:
            raise request.refusal(f"image {len(starts) - 1} is not {list(first.shape)}, as image 0")
    if len(starts) == 1:
        return Stored(first)
    return Stored(
        Stack((len(starts), *first.shape), first.dtype, lambda n: _image(file, starts[n]))
    )


def _image(file: IO[bytes], start: int) -> NDArray[Any]:
    file.seek(start)
    if not (header := _HEADER.match(file.read(_HEADER_BYTES))):
        raise ValueError("it has no PGM or PPM header")
    kind, width, height, highest = map(int, header.groups())
    count = height * width * (3 if kind in (3, 6) else 1)
    dtype = np.dtype("u1" if highest < 256 else ">u2")
    left = file.seek(0, 2) - file.seek(start + header.end())
    if kind >= 5:
        values = np.frombuffer(file.read(min(count * dtype.itemsize, left)), dtype)
    else:
        values = np.array(re.sub(rb"#[^\r\n]*", b"", file.read()).split()).astype(dtype)
    if len(values) < count:
        raise EOFError("it ends early")
    if values.max() > highest:
        raise ValueError(f"it has counts over its own maximum, {highest}: are its bytes swapped?")
    return grey(values[:count].reshape(height, width, -1))
