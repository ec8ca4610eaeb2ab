"""TIFF files of one page or many, decoded by tifffile and imagecodecs."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.storage.extras import require
from bamstream.storage.frames.arrays import Array, Index, Mapped
from bamstream.storage.frames.catalogue import Entry, choose
from bamstream.storage.frames.formats import tiff_times
from bamstream.storage.frames.formats.brightness import grey
from bamstream.storage.frames.stored import Request, Stored

_WHITE_IS_ZERO, _RGB, _YCBCR = 0, 2, 6
_JPEG = (6, 7)


def read(request: Request) -> Stored:
    """The pages as one array, in the shape that their writer recorded if it did."""
    tifffile = require("tifffile", "TIFF")
    complaints = _Complaints()
    logging.getLogger("tifffile").addFilter(complaints)
    try:
        # Each file of a set would otherwise open all the others.
        alone = {"_multifile": False, "is_mmstack": False, "is_ndtiff": False}
        tiff = request.resources.enter_context(tifffile.TiffFile(request.local, **alone))
        stored = _open(request, tiff)
        _note_oddities(request, tiff)
        return stored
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
    load: Callable[[int], NDArray[Any]]

    def __getitem__(self, index: Index) -> NDArray[Any]:
        ranges = [
            range(size)[cut] for size, cut in zip(self.shape[: self.leading], index, strict=False)
        ]
        numbers = np.ravel_multi_index(np.ix_(*ranges), self.shape[: self.leading]) if ranges else 0
        within = index[self.leading :]
        pages = [self.load(int(n))[within].copy() for n in np.ravel(numbers)]
        return np.stack(pages).reshape(*np.shape(numbers), *pages[0].shape)


def _open(request: Request, tiff: Any) -> Stored:
    pages = tiff.pages
    # Pages that were appended one by one each describe themselves, and are slow to list as series.
    appended = tiff.is_shaped and pages.is_multipage and getattr(pages[1], "is_shaped", False)
    if appended and not pages[1].is_reduced:
        return Stored(_in_order(request, tiff, range(len(pages))))
    series, layout = tiff.series, request.layout
    if len(series) == 1:
        return _series(request, tiff, series[0])
    if series[0].kind == "ome":
        are_frames = (len(series) > 2 or layout.axes) and all(len(one) == 1 for one in series)
        if layout.dataset is not None or not are_frames:
            return choose(request, [_entry(request, tiff, *one) for one in enumerate(series)])
        request.note(f"its {len(series)} images are a frame each; for one alone, see --dataset")
    # A camera may add thumbnails.
    full = [number for number, page in enumerate(pages) if not page.keyframe.is_reduced]
    return Stored(_in_order(request, tiff, full or range(len(pages))))


def _entry(request: Request, tiff: Any, number: int, series: Any) -> Entry:
    opener = partial(_series, request, tiff, series, number)
    return Entry(series.name or str(number), series.shape, True, opener, str(number))


def _series(request: Request, tiff: Any, series: Any, number: int = 0) -> Stored:
    """Pages that their writer grouped, with the axes and times that it gave them."""
    array, axes = _series_array(request, tiff, series), series.axes.replace("S", "")
    if len(axes) != len(array.shape):
        return Stored(array)
    stamps = partial(tiff_times.stamps, request, tiff, series.kind, number, axes, array.shape)
    channels_first = axes in ("CTYX", "CZYX") and array.shape[1] > 2
    return Stored(
        array, stamps, roles=("channels", "frames", "across", "pixels") if channels_first else None
    )


def _series_array(request: Request, tiff: Any, series: Any) -> Array:
    key = series.keyframe
    leading = series.shape[: len(series.shape) - key.ndim]
    if series.dataoffset is not None:
        file = request.resources.enter_context(request.local.open("rb"))
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        mapped = Mapped(file, series.dataoffset, series.shape, dtype)
        if "S" not in key.axes:
            return mapped
        count = math.prod(series.shape) // key.size
        mapped = replace(mapped, shape=(count, *key.shape))
        leading = leading if math.prod(leading) == count else (count,)
        return _paged(request, leading, lambda n: _grey(key, mapped[(slice(n, n + 1),)][0]))
    if math.prod(leading) != len(series):
        leading = (len(series),)
    written = len(series)
    while series[written - 1] is None:
        written -= 1
    if written < len(series):
        request.note(f"it is cut short: {written} of its {len(series)} planes were written")
        leading = (-(-written // math.prod(leading[1:])), *leading[1:])
    return _paged(request, leading, lambda n: _decode(series[n], key))


def _in_order(request: Request, tiff: Any, numbers: Sequence[int]) -> _Pages:
    leading = (len(numbers),) if len(numbers) > 1 else ()
    return _paged(
        request, leading, lambda n: _decode(page := tiff.pages[numbers[n]], page.keyframe)
    )


def _paged(
    request: Request, leading: tuple[int, ...], decode: Callable[[int], NDArray[Any]]
) -> _Pages:
    first = decode(0)

    @lru_cache(maxsize=1)
    def load(number: int) -> NDArray[Any]:
        if (values := decode(number) if number else first).shape != first.shape:
            raise request.refusal(
                f"page {number} is {list(values.shape)} but page 0 is {list(first.shape)}"
            )
        return values

    return _Pages((*leading, *first.shape), first.dtype, len(leading), load)


def _decode(page: Any, key: Any) -> NDArray[Any]:
    """A page in grey. One that OME lists and the file lacks is masked."""
    if page is None:
        return np.full(_grey(key, np.zeros(key.shape)).shape, np.nan)
    try:
        return _grey(key, page.asarray())
    except (ValueError, ImportError, NotImplementedError):
        require("imagecodecs", "This TIFF's compression")
        raise


def _grey(key: Any, values: NDArray[Any]) -> NDArray[Any]:
    if "S" not in key.axes:
        return values
    samples = np.moveaxis(values, key.axes.index("S"), -1)
    is_luma = key.photometric == _YCBCR and key.compression not in _JPEG  # JPEG's comes as RGB.
    return grey(samples[..., :1] if is_luma else samples)


def _note_oddities(request: Request, tiff: Any) -> None:
    page = tiff.pages.first
    if page.tags.valueof("Orientation", 1) != 1:
        request.note("its pixels are read as stored; a viewer may show them turned or mirrored")
    if page.photometric == _WHITE_IS_ZERO and "PhotometricInterpretation" in page.tags:
        request.note("it says that 0 is white; its values are read as stored")
    if page.samplesperpixel > 2 and (page.photometric not in (_RGB, _YCBCR) or page.shaped[0] > 1):
        request.note(f"its {page.samplesperpixel} planes are taken for the colours of one image")
    if tiff.is_ome and tiff.series[0].kind != "ome":
        request.note("its OME description is damaged or spans other files; it is read alone")
    promised = (tiff.imagej_metadata or {}).get("images", 1)
    if promised > 1 and tiff.series[0].kind == "generic" and promised > len(tiff.pages):
        # ImageJ lists only the first page of a large stack, and counts the rest in its description.
        if tiff.filehandle.size > (len(tiff.pages) + 1) * page.nbytes + len(page.description):
            raise request.refusal(f"it ends early: ImageJ wrote {promised} images")
        request.note(f"its description counts {promised} images, but it has {len(tiff.pages)}")
