"""FITS files: images in any HDU, tile-compressed or not, and vector columns of tables."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from bamstream.storage.extras import require
from bamstream.storage.frames.arrays import Array, Mapped, Physical, Stack, whole
from bamstream.storage.frames.catalogue import Entry, choose
from bamstream.storage.frames.formats.fits_times import Clock
from bamstream.storage.frames.stored import Request, Stored
from bamstream.storage.frames.times import names_time

_BITPIX = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


def read(request: Request) -> Stored:
    """Choose one HDU by name or number, or one column as HDU/COLUMN."""
    fits = require("astropy.io.fits", "FITS")
    file = request.resources.enter_context(request.local.open("rb"))
    with warnings.catch_warnings(record=True, action="always") as complaints:
        hdus = request.resources.enter_context(
            fits.open(request.local, do_not_scale_image_data=True)
        )
        clocks = [Clock(request, hdu.header, hdus[0].header) for hdu in hdus]
        entries = [
            entry
            for number, (hdu, clock) in enumerate(zip(hdus, clocks, strict=True))
            for entry in _entries(fits, file, number, hdu, clock)
        ]
        stored = choose(request, entries)
    if any("Error validating header" in str(complaint.message) for complaint in complaints):
        request.note(f"what follows HDU {len(clocks) - 1} is damaged or cut short, and is left out")
    return replace(stored, taken=lambda: next(filter(None, map(Clock.taken, clocks)), None))


def _entries(fits: Any, file: IO[bytes], number: int, hdu: Any, clock: Clock) -> Iterator[Entry]:
    name = hdu.name or str(number)
    if hdu.is_image and hdu.shape:
        image = partial(_image, file, hdu, isinstance(hdu, fits.CompImageHDU), clock)
        unit = str(hdu.header.get("BUNIT", ""))
        yield Entry(name, hdu.shape, True, image, str(number), partial(clock.stamps, name, unit))
    elif isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
        for place, column in enumerate(hdu.columns, 1):
            cell, rows = hdu.columns.dtype[column.name], hdu.header["NAXIS2"]
            shape = (rows, *cell.shape)
            if _is_ragged(column):
                lengths = {len(row) for row in hdu.data[column.name]}
                shape = (rows, lengths.pop() if len(lengths) == 1 else 0)
            elif _is_split_time(column):
                shape = (rows,)
            yield Entry(
                f"{name}/{column.name}",
                shape,
                cell.base.kind in "uif",
                partial(_column, hdu, column, shape),
                str(number) if shape[1:] else "",
                partial(clock.stamps, column.name, column.unit or "", column=place),
            )


def _is_ragged(column: Any) -> bool:
    """Whether each row of the column is an array of its own length, in the heap."""
    return getattr(column.format, "p_format", None) is not None


def _is_split_time(column: Any) -> bool:
    """For precision, a time may be stored as a whole part and a fraction."""
    return str(column.format) == "2D" and names_time(column.name)


def _column(hdu: Any, column: Any, shape: tuple[int, ...]) -> Stored:
    rows = hdu.data[column.name]
    values: Array = np.asarray(rows)
    if _is_ragged(column):
        values = Stack(shape, rows[0].dtype, rows.__getitem__)
    elif _is_split_time(column):
        values = whole(values).sum(axis=1)
    if isinstance(column.null, int):
        # TNULL is a stored value, though some writers give an unsigned column's as it is read.
        null = column.null * (column.bscale or 1) + (column.bzero or 0)
        if values.dtype.kind == "u" and null > np.iinfo(values.dtype).max:
            null = column.null
        values = Physical(values, missing=null)
    return Stored(values)


def _image(file: IO[bytes], hdu: Any, compressed: bool, clock: Clock) -> Stored:
    header = hdu.header
    dtype = np.dtype(_BITPIX[header["BITPIX"]])
    array = hdu.section if compressed else Mapped(file, hdu.fileinfo()["datLoc"], hdu.shape, dtype)
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    blank = header.get("BLANK") if dtype.kind != "f" else None
    if (scale, zero, blank) != (1, 0, None):
        # This is how FITS spells uint16, which stays a quarter of the size in recordings.
        unsigned = (header["BITPIX"], scale, zero, blank) == (16, 1, 2**15, None)
        array = Physical(array, scale, zero, blank, np.dtype(np.uint16 if unsigned else float))
    return Stored(array, partial(clock.along, hdu.shape), clock.taken)
