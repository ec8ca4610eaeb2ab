"""One module for each kind of file. Its `read` takes a `Request` and gives a `Stored` array."""

import gzip
import re
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from bamstream.messages import MIN_PIXELS
from bamstream.storage.frames.formats import (
    delimited,
    fits,
    hdf5,
    matlab,
    netpbm,
    numpy,
    picture,
    tiff,
    video,
)
from bamstream.storage.frames.stored import Request, Stored

TEXT, VIDEO = "delimited text", "a video"

_SIGNATURE_BYTES, _JUDGED_BYTES = 16, 1024
_GZIP = b"\x1f\x8b"
_PACKED = (_GZIP, b"PK\3\4")
_NUMERIC_KINDS = "buif"


@dataclass(frozen=True)
class _Format:
    name: str
    read: Callable[[Request], Stored]
    extensions: tuple[str, ...]
    signature: bytes = rb"(?!)"


_FORMATS = (
    _Format("a NumPy array", numpy.read_npy, (".npy",), rb"\x93NUMPY"),
    _Format("a NumPy archive", numpy.read_npz, (".npz",), rb"PK\x03\x04"),
    _Format("FITS", fits.read, (".fits", ".fit", ".fts", ".fz"), rb"SIMPLE  ="),
    _Format("HDF5", hdf5.read, (".h5", ".hdf5", ".hdf", ".he5", ".nxs"), rb"\x89HDF"),
    _Format("a MATLAB file", matlab.read, (".mat",), rb"MATLAB (5\.0|7\.3) MAT"),
    _Format("TIFF", tiff.read, (".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]"),
    _Format("an image", picture.read, picture.EXTENSIONS, picture.SIGNATURE),
    _Format("PGM or PPM", netpbm.read, netpbm.EXTENSIONS, netpbm.SIGNATURE),
    _Format(VIDEO, video.read, video.EXTENSIONS, video.SIGNATURE),
    _Format(TEXT, delimited.read, (".csv", ".tsv", ".txt", ".dat", ".asc", ".tab", ".prn")),
)
EXTENSIONS = {extension: form for form in _FORMATS for extension in form.extensions}


def is_known(path: Path) -> bool:
    """Whether the file's name is that of a format read here."""
    return _extension(path) in EXTENSIONS


def describe(path: Path) -> str:
    """The format that the file's name promises."""
    return EXTENSIONS[_extension(path)].name if is_known(path) else "a file of frames"


def recognise(path: Path) -> str | None:
    """The format that the file's content shows, if it could be a frame."""
    try:
        with path.open("rb") as file:
            start, size = file.read(_SIGNATURE_BYTES), file.seek(0, 2)
            # A header or a footer may be long, and a table short.
            places = (max(size - _JUDGED_BYTES, 0) // share for share in (1, 2))
            samples = [file.read(_JUDGED_BYTES) for _ in map(file.seek, places)]
    except OSError:
        return None
    if start.startswith(_PACKED):  # Only its name tells an archive of frames from a workbook.
        return describe(path) if is_known(path) else None
    if form := _by_signature(start):
        return None if form.name == VIDEO else form.name
    return TEXT if any(map(_is_numbers, samples)) else None


def _is_numbers(sample: bytes) -> bool:
    """Whether a third of the bytes are digits, as they are in neither prose nor binary data."""
    printed = sample.translate(None, b"\0 \t\r\n")
    digits = len(printed) - len(printed.translate(None, b"0123456789"))
    return digits >= MIN_PIXELS and digits > len(printed) / 3


def open_file(request: Request) -> Stored:
    """Open a file by its first bytes, or failing that by its name, or else as text."""
    if not request.local.is_file() and request.local.exists():
        raise request.refusal("it is not a regular file; save the frames to one first")
    if (start := _start(request)).startswith(_GZIP):
        request = _unzipped(request)
        start = _start(request)
    if not start:
        raise request.refusal("the file is empty")
    named = EXTENSIONS.get(_extension(request.path), _FORMATS[-1])
    stored = (_by_signature(start) or named).read(request)
    if stored.array.dtype.kind not in _NUMERIC_KINDS:
        raise request.refusal(f"it holds values of type {stored.array.dtype}, not real numbers")
    return stored


def _by_signature(start: bytes) -> _Format | None:
    return next((form for form in _FORMATS if re.match(form.signature, start, re.S)), None)


def _extension(path: Path) -> str:
    return "".join(path.name.lower().removesuffix(".gz").rpartition(".")[1:])


def _start(request: Request) -> bytes:
    with request.local.open("rb") as file:
        return file.read(_SIGNATURE_BYTES)


def _unzipped(request: Request) -> Request:
    folder = request.resources.enter_context(tempfile.TemporaryDirectory(prefix="bamstream-"))
    local = Path(folder, "unzipped")
    with gzip.open(request.local) as packed, local.open("wb") as plain:
        shutil.copyfileobj(packed, plain, 2**20)
    return replace(request, local=local)
