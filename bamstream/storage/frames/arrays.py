"""Arrays that stay in their files and are read a slice at a time."""

import math
import mmap
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Any, Protocol

import numpy as np
from numpy.typing import NDArray

Index = tuple[slice, ...]

# Linux can fill a map's page table in one call, several times cheaper than a fault for each page.
_READ_ONLY: dict[str, int] = {"access": mmap.ACCESS_READ}
_POPULATED = (
    {"flags": mmap.MAP_SHARED | mmap.MAP_POPULATE, "prot": mmap.PROT_READ}
    if hasattr(mmap, "MAP_POPULATE")
    else _READ_ONLY
)
_MAP_BYTES = 2**24


class Array(Protocol):
    """What NumPy arrays, HDF5 data sets and the classes here have in common."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, index: Index, /) -> NDArray[Any]:
        """The values under one slice, of step 1, for each axis."""


def whole(array: Array) -> NDArray[Any]:
    """Every value, in memory."""
    return np.array(array[(slice(None),) * len(array.shape)])


def scratch_file(resources: ExitStack) -> IO[bytes]:
    """A nameless file for data that cannot be sliced in the form in which it is stored."""
    return resources.enter_context(tempfile.TemporaryFile())


def unpacked(stream: IO[bytes], resources: ExitStack) -> IO[bytes]:
    """The rest of a compressed stream, as a file that can be mapped."""
    file = scratch_file(resources)
    shutil.copyfileobj(stream, file, 2**20)
    file.flush()
    return file


@dataclass(frozen=True)
class Mapped:
    """C-ordered values at `offset` in a file.

    Each slice has its own map, which goes when the slice does: one map of the whole file would
    keep every page that was read in resident memory.
    """

    file: IO[bytes]
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: Index) -> NDArray[Any]:
        start, stop, _ = index[0].indices(self.shape[0])
        row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        if os.fstat(self.file.fileno()).st_size < self.offset + self.shape[0] * row_bytes:
            raise EOFError("it ends early")
        step = max(_MAP_BYTES // row_bytes, 1)
        within = (slice(None), *index[1:])
        if stop - start <= step:
            return self._map(start, stop, row_bytes, populate=row_bytes <= _MAP_BYTES)[within]
        parts = [
            self._map(first, min(first + step, stop), row_bytes, populate=False)[within].copy()
            for first in range(start, stop, step)
        ]
        return np.concatenate(parts)

    def _map(self, start: int, stop: int, row_bytes: int, populate: bool) -> NDArray[Any]:
        first = self.offset + start * row_bytes
        slack = first % mmap.ALLOCATIONGRANULARITY
        length = slack + (stop - start) * row_bytes
        options = _POPULATED if populate else _READ_ONLY
        view = mmap.mmap(self.file.fileno(), length, offset=first - slack, **options)
        values = np.frombuffer(view, self.dtype, offset=slack).reshape(-1, *self.shape[1:])
        return values if values.flags.aligned else values.copy()


@dataclass(frozen=True)
class Reversed:
    """An array whose axes are stored last to first, as Fortran and MATLAB do."""

    stored: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[::-1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.dtype

    def __getitem__(self, index: Index) -> NDArray[Any]:
        return self.stored[index[::-1]].T


@dataclass(frozen=True)
class Physical:
    """Stored values, scaled in double precision, with NaN for the one that means `missing`."""

    stored: Array
    scale: float = 1
    zero: float = 0
    missing: float | None = None
    dtype: np.dtype[Any] = np.dtype(float)  # noqa: RUF009

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    def __getitem__(self, index: Index) -> NDArray[Any]:
        stored = self.stored[index]
        values = stored.astype(float)
        values *= self.scale
        values += self.zero
        if self.missing is not None:
            values[stored == self.missing] = np.nan
        return values.astype(self.dtype, copy=False)


@dataclass(frozen=True)
class Stack:
    """Pages, files or data sets of one shape, each loaded by its number when it is needed."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[int], NDArray[Any]]

    def __getitem__(self, index: Index) -> NDArray[Any]:
        numbers = range(self.shape[0])[index[0]]
        return np.stack([np.array(self.load(number)[index[1:]]) for number in numbers])


@dataclass(frozen=True)
class Joined:
    """An array with its first two axes taken as one."""

    parts: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return (math.prod(self.parts.shape[:2]), *self.parts.shape[2:])

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.parts.dtype

    def __getitem__(self, index: Index) -> NDArray[Any]:
        start, stop, _ = index[0].indices(self.shape[0])
        size = self.parts.shape[1]
        pieces = []
        for part in range(start // size, -(-stop // size)):
            rows = slice(max(start - part * size, 0), min(stop - part * size, size))
            pieces.append(self.parts[(slice(part, part + 1), rows, *index[1:])][0])
        return np.concatenate(pieces)
