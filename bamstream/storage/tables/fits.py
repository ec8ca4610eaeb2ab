"""Tables as FITS binary tables, with units, and the description in the ABOUT keyword."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from bamstream.errors import InputError
from bamstream.messages import Columns
from bamstream.storage.extras import require
from bamstream.storage.tables.schema import (
    CHUNK_ROWS,
    FORMAT_VERSION,
    Plan,
    Schema,
    Write,
    check_version,
    unit,
)
from bamstream.storage.tables.spool import Spool, spooling
from bamstream.version import __version__

FORM = "FITS"

_RECORD_BYTES = 2880
_FORMATS = {"flag": "L", "integer": "K", "count": "D", "real": "D"}


@contextmanager
def writer(file: BinaryIO, plan: Plan) -> Iterator[Write]:
    """Spool the blocks, then write the rows. astropy itself would hold them all in memory."""
    fits = require("astropy.io.fits", FORM)
    with spooling(plan.schema, plan.schema.kinds, file) as spool:
        yield spool.append
        table = _empty_table(fits, plan.schema, spool, plan.about)
        row = table.columns.dtype.newbyteorder(">")
        for header in (fits.PrimaryHDU().header, table.header):
            file.write(header.tostring().encode())
        for chunk in zip(*(column.chunks() for column in spool.values()), strict=True):
            file.write(np.rec.fromarrays([_stored(values) for values in chunk], row).tobytes())
        file.write(bytes(-spool["time"].count * row.itemsize % _RECORD_BYTES))


def read(path: Path, schema: Schema, names: Sequence[str]) -> Iterator[Columns]:
    """The rows of the file's first table, in chunks."""
    fits = require("astropy.io.fits", FORM)
    with path.open("rb") as file, fits.open(path) as hdus:
        table = next((hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU)), None)
        if table is None:
            raise InputError(f"{path} is not a table of {schema.name}: it holds no binary table")
        check_version(path, table.header.get("ABOUT"))
        present = schema.present(path, names, [name.lower() for name in table.columns.names])
        row, count = table.columns.dtype.newbyteorder(">"), table.header["NAXIS2"]
        row.names = [name.lower() for name in row.names]
        file.seek(table.fileinfo()["datLoc"])
        for start in range(0, count, CHUNK_ROWS):
            size = min(CHUNK_ROWS, count - start)
            rows = np.frombuffer(file.read(size * row.itemsize), row, size)
            yield {name: _restored(rows[name]) for name in present}


def _empty_table(fits: Any, schema: Schema, spool: Spool, about: str) -> Any:
    columns = []
    for name, kind in schema.kinds.items():
        width = max(len(_escaped(text)) for text in [" ", *spool[name].texts])
        columns.append(fits.Column(name, _FORMATS.get(kind, f"{width}A"), _unit(name)))
    table = fits.BinTableHDU.from_columns(columns, name=schema.name.upper())
    table.header["NAXIS2"] = spool["time"].count
    table.header["CREATOR"] = f"bamstream {__version__}"
    table.header["FORMATV"] = (FORMAT_VERSION, "version of bamstream's table format")
    table.header["LONGSTRN"] = "OGIP 1.0"
    table.header["ABOUT"] = about
    table.header["COMMENT"] = "time is in Unix seconds, UTC."
    return table


def _unit(name: str) -> str | None:
    """The FITS standard has no micro-arcsecond."""
    return "10**-3 mas" if unit(name) == "uas" else unit(name)


def _escaped(text: str) -> bytes:
    """FITS text is printable ASCII, so anything else is written as a backslash escape."""
    return text.encode("unicode_escape")


def _stored(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "U":
        return _mapped(values, _escaped)
    return np.where(values, ord("T"), ord("F")) if values.dtype == bool else values


def _restored(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind != "S":
        return values == ord("T") if values.dtype == np.int8 else values
    return _mapped(values, lambda text: text.rstrip().decode("unicode_escape"))


def _mapped(texts: NDArray[Any], change: Callable[[Any], object]) -> NDArray[Any]:
    distinct, places = np.unique(texts, return_inverse=True)
    return np.array([change(text) for text in distinct.tolist()])[places]
