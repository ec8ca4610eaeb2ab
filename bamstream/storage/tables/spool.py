"""Columns held on disk, for formats that must know a table's size before its first row."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import Columns
from bamstream.storage.tables.schema import CHUNK_ROWS, Schema


class SpooledColumn:
    """One column. Text is kept as numbers into `texts`, since its widest is not yet known."""

    def __init__(self, file: IO[bytes], empty: NDArray[Any]) -> None:
        self._file = file
        self._dtype = empty.dtype
        self._is_text = empty.dtype.kind == "U"
        self.texts: dict[str, int] = {}
        self.count = 0

    def append(self, values: NDArray[Any]) -> None:
        """Add rows."""
        stored = self._codes(values) if self._is_text else np.ascontiguousarray(values, self._dtype)
        self._file.write(stored.data)
        self.count += len(values)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type that holds every value so far."""
        return np.array(["", *self.texts]).dtype if self._is_text else self._dtype

    def chunks(self) -> Iterator[NDArray[Any]]:
        """Every row, in order."""
        stored = np.dtype(np.uint32) if self._is_text else self._dtype
        texts = np.array(list(self.texts), str)
        self._file.seek(0)
        while content := self._file.read(CHUNK_ROWS * stored.itemsize):
            values = np.frombuffer(content, stored)
            yield texts.take(values) if self._is_text else values

    def _codes(self, values: NDArray[Any]) -> NDArray[np.uint32]:
        starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        codes = [self.texts.setdefault(text, len(self.texts)) for text in values[starts].tolist()]
        return np.repeat(np.array(codes, np.uint32), np.diff(starts, append=len(values)))


class Spool(dict[str, SpooledColumn]):
    """A whole table."""

    def append(self, columns: Columns) -> None:
        """Add rows."""
        for name, column in self.items():
            column.append(columns[name])


@contextmanager
def spooling(schema: Schema, names: Iterable[str], beside: BinaryIO) -> Iterator[Spool]:
    """Spool into nameless files on the output's disk: the temporary folder may be memory."""
    output = Path(beside.name)
    folder = output.parent if output.is_file() else None
    with ExitStack() as stack:
        files = {name: stack.enter_context(tempfile.TemporaryFile(dir=folder)) for name in names}
        yield Spool({n: SpooledColumn(file, schema.array(n, [])) for n, file in files.items()})
