"""NumPy's array format, read a few rows at a time from a file or from a member of an archive."""

import math
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray


@dataclass(frozen=True)
class NpyStream:
    """An open array. `shape` is as stored: that of a Fortran-ordered array is `reversed`."""

    file: IO[bytes]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    reversed: bool
    offset: int

    @classmethod
    def open(cls, file: IO[bytes]) -> "NpyStream":
        """Read the header."""
        first = npy_format.read_magic(file) == (1, 0)
        read = npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
        shape, fortran, dtype = read(file)
        return cls(file, shape[::-1] if fortran else shape, dtype, fortran, file.tell())

    @property
    def row_bytes(self) -> int:
        """The size of one step along the first stored axis."""
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    def rows(self, start: int, stop: int) -> NDArray[Any]:
        """Rows `start` to `stop` of the stored array."""
        if self.dtype.hasobject:
            raise ValueError("it holds pickled Python objects, which are never loaded")
        shape = (min(stop, self.shape[0]) - start, *self.shape[1:])
        self.file.seek(self.offset + start * self.row_bytes)
        content = self.file.read(shape[0] * self.row_bytes)
        if len(content) < shape[0] * self.row_bytes:
            raise EOFError("it ends early")
        return np.frombuffer(content, self.dtype).reshape(shape)
