"""Tables as NumPy archives: one plain array a column, and the description in the zip comment."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO
from zipfile import ZipFile

from numpy.lib import format as npy_format

from bamstream.messages import Columns
from bamstream.storage.npy import NpyStream
from bamstream.storage.tables.schema import CHUNK_ROWS, Schema, check_version
from bamstream.storage.tables.spool import spooling

FORM = "a NumPy archive"


@contextmanager
def writer(file: BinaryIO, schema: Schema, about: str) -> Iterator[Callable[[Columns], object]]:
    """Spool the blocks, then write one column after another."""
    with spooling(schema, file) as spool:
        yield spool.append
        with ZipFile(file, "w") as archive:
            archive.comment = about.encode()
            for name, column in spool.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    header = {
                        "descr": column.dtype.str,
                        "fortran_order": False,
                        "shape": (column.count,),
                    }
                    npy_format.write_array_header_1_0(member, header)
                    for chunk in column.chunks():
                        member.write(chunk.view("u1").data)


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
            yield {
                name: array.rows(start, start + CHUNK_ROWS).copy()
                for name, array in columns.items()
            }
