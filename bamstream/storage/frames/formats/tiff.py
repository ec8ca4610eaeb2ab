"""TIFF files of one page or many."""

import logging
import math
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.errors import ResourceError
from bamstream.storage.extras import require
from bamstream.storage.frames.arrays import Index, Mapped
from bamstream.storage.frames.formats import picture
from bamstream.storage.frames.formats.brightness import grey
from bamstream.storage.frames.stored import Request, Stored


def read(request: Request) -> Stored:
    """The pages as one array, in the shape that their writer recorded if it did."""
    tifffile = require("tifffile", "TIFF")
    complaints = _Complaints()
    logging.getLogger("tifffile").addFilter(complaints)
    try:
        tiff = request.resources.enter_context(tifffile.TiffFile(request.local))
        if (mapped := _contiguous(request, tiff)) is not None:
            return Stored(mapped)
        return Stored(_paged(request, tiff, tifffile))
    finally:
        logging.getLogger("tifffile").removeFilter(complaints)
        if complaints.broken:
            raise request.refusal(f"its list of pages is damaged or cut short: {complaints.broken}")


class _Complaints(logging.Filter):
    """tifffile logs a broken chain of pages and carries on with fewer, which would lose frames."""

    broken = ""

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR and "TiffPages" in record.getMessage():
            self.broken = record.getMessage().rpartition("> ")[2]
        return False


@dataclass(frozen=True)
class _Pages:
    """Grey pages that fill the leading axes of `shape`, decoded as they are needed."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    leading: int
    load: Any

    def __getitem__(self, index: Index) -> NDArray[Any]:
        ranges = [
            range(size)[cut] for size, cut in zip(self.shape[: self.leading], index, strict=False)
        ]
        numbers = np.ravel_multi_index(np.ix_(*ranges), self.shape[: self.leading]) if ranges else 0
        within = index[self.leading :]
        pages = [
            self.load(int(n)).reshape(self.shape[self.leading :])[within].copy()
            for n in np.ravel(numbers)
        ]
        return np.stack(pages).reshape(*np.shape(numbers), *pages[0].shape)


def _is_one_series(tiff: Any) -> bool:
    """Whether the first page describes the whole file. Appended pages each describe themselves."""
    pages = tiff.pages
    appended = tiff.is_shaped and pages.is_multipage and getattr(pages[1], "is_shaped", False)
    return not appended and len(tiff.series) == 1


def _contiguous(request: Request, tiff: Any) -> Mapped | None:
    if not _is_one_series(tiff):
        return None
    series = tiff.series[0]
    if series.dataoffset is None or "S" in series.axes:
        return None
    file = request.resources.enter_context(request.local.open("rb"))
    return Mapped(file, series.dataoffset, series.shape, series.dtype.newbyteorder(tiff.byteorder))


def _paged(request: Request, tiff: Any, tifffile: Any) -> _Pages:
    count = len(tiff.pages)
    series = tiff.series[0] if _is_one_series(tiff) else None
    # A camera may add a thumbnail to a single image.
    if count == 2 and tiff.pages.get(1).aspage().is_reduced:
        count = 1
    fallback = cache(partial(_with_pillow, request))

    @lru_cache(maxsize=1)
    def decode(number: int) -> NDArray[Any]:
        page = tiff.pages[number]
        key = page.keyframe
        if key.compression not in tifffile.TIFF.DECOMPRESSORS:
            return picture.page(fallback(key.compression.name), number)
        values: NDArray[Any] = page.asarray()
        return grey(np.moveaxis(values, key.axes.index("S"), -1)) if "S" in key.axes else values

    def load(number: int) -> NDArray[Any]:
        if (values := decode(number)).shape != first.shape:
            raise request.refusal(
                f"page {number} is {list(values.shape)} but page 0 is {list(first.shape)}"
            )
        return values

    first = decode(0)
    leading: tuple[int, ...] = (count,) if count > 1 else ()
    if series is not None and "S" not in series.axes and math.prod(series.shape[:-2]) == count:
        leading = series.shape[:-2]
    return _Pages((*leading, *first.shape), first.dtype, len(leading), load)


def _with_pillow(request: Request, compression: str) -> Any:
    """tifffile needs imagecodecs for LZW and JPEG, but Pillow reads most such files without it."""
    try:
        return request.resources.enter_context(picture.open_image(request.local, ("TIFF",)))
    except OSError:
        raise ResourceError(
            f"{request.path} needs a decoder for {compression}: pip install imagecodecs"
        ) from None
