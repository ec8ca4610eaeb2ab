"""FITS files: images in any HDU, tile-compressed or not, and vector columns of tables."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from bamstream.storage.extras import require
from bamstream.storage.frames.arrays import Array, Index, Mapped
from bamstream.storage.frames.catalogue import Entry, choose
from bamstream.storage.frames.stored import Request, Stored

_BITPIX = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


def read(request: Request) -> Stored:
    """Choose one HDU by name or number, or one column as HDU/COLUMN."""
    fits = require("astropy.io.fits", "FITS")
    file = request.resources.enter_context(request.local.open("rb"))
    with warnings.catch_warnings(action="ignore"):
        hdus = request.resources.enter_context(
            fits.open(request.local, do_not_scale_image_data=True)
        )
        entries = [e for number, hdu in enumerate(hdus) for e in _entries(fits, file, number, hdu)]
        dates = (_date(hdu.header) for hdu in hdus)
        return replace(choose(request, entries), taken=next(filter(None, dates), None))


@dataclass(frozen=True)
class _Physical:
    """An image's physical values, scaled in double precision, with NaN for BLANK."""

    stored: Array
    scale: float
    zero: float
    blank: int | None
    dtype: np.dtype[Any] = np.dtype(float)  # noqa: RUF009

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    def __getitem__(self, index: Index) -> NDArray[Any]:
        stored = self.stored[index]
        values = stored.astype(float)
        values *= self.scale
        values += self.zero
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values.astype(self.dtype, copy=False)


def _entries(fits: Any, file: IO[bytes], number: int, hdu: Any) -> Iterator[Entry]:
    name = hdu.name or str(number)
    if hdu.is_image and hdu.shape:
        image = partial(_image, file, hdu, isinstance(hdu, fits.CompImageHDU))
        yield Entry(name, hdu.shape, True, image, str(number), str(hdu.header.get("BUNIT", "")))
    elif isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
        for column in hdu.columns:
            cell = hdu.columns.dtype[column.name]
            shape = (hdu.header["NAXIS2"], *cell.shape)
            values = partial(_column, hdu, column.name)
            alias = str(number) if cell.shape else ""
            numeric = cell.base.kind in "uif"
            yield Entry(f"{name}/{column.name}", shape, numeric, values, alias, column.unit or "")


def _column(hdu: Any, name: str) -> Array:
    return np.asarray(hdu.data[name])


def _image(file: IO[bytes], hdu: Any, compressed: bool) -> Array:
    header = hdu.header
    dtype = np.dtype(_BITPIX[header["BITPIX"]])
    stored = hdu.section if compressed else Mapped(file, hdu.fileinfo()["datLoc"], hdu.shape, dtype)
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    blank = header.get("BLANK") if dtype.kind != "f" else None
    if (scale, zero, blank) == (1, 0, None):
        return stored
    # This is how FITS spells uint16, which stays a quarter of the size in recordings.
    unsigned = (header["BITPIX"], scale, zero, blank) == (16, 1, 2**15, None)
    return _Physical(stored, scale, zero, blank, np.dtype(np.uint16 if unsigned else float))


def _date(header: Any) -> str | None:
    date = str(header.get("DATE-AVG") or header.get("DATE-OBS") or "")
    if date and ":" not in date:
        clock = header.get("TIME-OBS")
        return f"{date} {clock}" if clock else None
    return date or None
