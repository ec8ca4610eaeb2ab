"""NumPy's .npy and .npz files."""

from dataclasses import dataclass
from functools import partial
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from bamstream.storage.frames.arrays import Array, Index, Mapped, Reversed, unpacked
from bamstream.storage.frames.catalogue import Entry, choose
from bamstream.storage.frames.stored import Request, Stored
from bamstream.storage.npy import NpyStream

_STREAMED_BYTES = 2**25


def read_npy(request: Request) -> Stored:
    """Map the array."""
    file = request.resources.enter_context(request.local.open("rb"))
    stream = NpyStream.open(file)
    return Stored(_as_saved(Mapped(file, stream.offset, stream.shape, stream.dtype), stream))


def read_npz(request: Request) -> Stored:
    """Choose one array of the archive."""
    archive = request.resources.enter_context(ZipFile(request.local))
    entries = []
    for member in archive.namelist():
        if member.endswith(".npy") and not member.startswith("__MACOSX"):
            with archive.open(member) as file:
                stream = NpyStream.open(file)
            shape = stream.shape[::-1] if stream.reversed else stream.shape
            opener = partial(_open_member, request, archive, member)
            entries.append(Entry(member[:-4], shape, stream.dtype.kind in "buif", opener))
    if not entries:
        raise request.refusal(
            "it is a zip archive with no NumPy array: unpack it, or save a workbook's sheet as CSV"
        )
    return choose(request, entries)


@dataclass
class _Member:
    """An array inside an archive, which can only be read from front to back.

    Runs of rows are read as they come. Slices along another axis need it unpacked first.
    """

    request: Request
    stream: NpyStream
    mapped: Mapped | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stream.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stream.dtype

    def __getitem__(self, index: Index) -> NDArray[Any]:
        start, stop, _ = index[0].indices(self.shape[0])
        if self.mapped is None:
            if (stop - start) * self.stream.row_bytes <= _STREAMED_BYTES or self.dtype.hasobject:
                return self.stream.rows(start, stop)[(slice(None), *index[1:])]
            self.stream.file.seek(self.stream.offset)
            file = unpacked(self.stream.file, self.request.resources)
            self.mapped = Mapped(file, 0, self.shape, self.dtype)
        return self.mapped[index]


def _open_member(request: Request, archive: ZipFile, member: str) -> Stored:
    stream = NpyStream.open(archive.open(member))
    return Stored(_as_saved(_Member(request, stream), stream))


def _as_saved(array: Array, stream: NpyStream) -> Array:
    return Reversed(array) if stream.reversed else array
