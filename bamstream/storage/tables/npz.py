"""Tables as NumPy archives: one plain array a column, and the description in the zip comment."""

import io
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import ZipFile, ZipInfo

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from bamstream.messages import Columns
from bamstream.storage.npy import NpyStream
from bamstream.storage.tables.schema import CHUNK_ROWS, Plan, Schema, Write, check_version
from bamstream.storage.tables.spool import spooling

FORM = "a NumPy archive"


@contextmanager
def writer(file: BinaryIO, plan: Plan) -> Iterator[Write]:
    """Write one member for each column.

    If the number of rows is known, numbers go straight to their final places, which halves the
    work and leaves none for the end. Other columns are spooled until their size is known.
    """
    schema = plan.schema
    placed: dict[str, _PlacedMember] = {}
    if plan.rows is not None and file.seekable():
        for name, kind in schema.kinds.items():
            if kind != "text":
                placed[name] = _PlacedMember(file, name, schema.array(name, []).dtype, plan.rows)

    def write(columns: Columns) -> None:
        for name, member in placed.items():
            member.append(columns[name])
        spool.append(columns)

    with spooling(schema, [name for name in schema.kinds if name not in placed], file) as spool:
        yield write
        entries = [member.finish() for member in placed.values()]
        with ZipFile(file, "w") as archive:
            for name, column in spool.items():
                with archive.open(ZipInfo(f"{name}.npy"), "w", force_zip64=True) as spooled:
                    spooled.write(_npy_header(column.dtype, column.count))
                    for chunk in column.chunks():
                        spooled.write(chunk.view("u1").data)
            by_name = {entry.filename: entry for entry in [*entries, *archive.filelist]}
            archive.filelist[:] = [by_name[f"{name}.npy"] for name in schema.kinds]
            archive.comment = plan.about.encode()


def read(path: Path, schema: Schema, names: Sequence[str]) -> Iterator[Columns]:
    """The file's rows in chunks."""
    with ZipFile(path) as archive, ExitStack() as stack:
        check_version(path, archive.comment)
        found = [name.removesuffix(".npy") for name in archive.namelist()]
        columns = {
            name: NpyStream.open(stack.enter_context(archive.open(f"{name}.npy")))
            for name in schema.present(path, names, found)
        }
        if len({column.shape for column in columns.values()}) > 1:
            raise ValueError("its columns differ in length")
        for start in range(0, columns["time"].shape[0], CHUNK_ROWS):
            stop = start + CHUNK_ROWS
            yield {name: array.rows(start, stop).copy() for name, array in columns.items()}


class _PlacedMember:
    """Room for one column at the file's position. Creating and finishing it move past it."""

    def __init__(self, file: BinaryIO, name: str, dtype: np.dtype[Any], rows: int) -> None:
        header = _npy_header(dtype, rows)
        entry = ZipInfo(f"{name}.npy")
        entry.header_offset, entry.CRC, entry.external_attr = file.tell(), 0, 0o600 << 16
        entry.file_size = entry.compress_size = len(header) + rows * dtype.itemsize
        self._file, self._entry = file, entry
        self._position = entry.header_offset + len(entry.FileHeader(zip64=True))
        self._end = self._position + entry.file_size
        self.append(np.frombuffer(header, np.uint8))
        file.seek(self._end)

    def append(self, values: NDArray[Any]) -> None:
        content = np.ascontiguousarray(values).view(np.uint8).data
        self._file.seek(self._position)
        self._position += self._file.write(content)
        self._entry.CRC = zlib.crc32(content, self._entry.CRC)

    def finish(self) -> ZipInfo:
        if self._position != self._end:
            raise ValueError("the table did not get the number of rows that was announced")
        self._file.seek(self._entry.header_offset)
        self._file.write(self._entry.FileHeader(zip64=True))
        self._file.seek(self._end)
        return self._entry


def _npy_header(dtype: np.dtype[Any], rows: int) -> bytes:
    header = io.BytesIO()
    layout = {"descr": dtype.str, "fortran_order": False, "shape": (rows,)}
    npy_format.write_array_header_1_0(header, layout)
    return header.getvalue()
