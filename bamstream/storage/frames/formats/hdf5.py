"""HDF5 files, and so NeXus, netCDF-4 and MATLAB's from version 7.3."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.storage import cells
from bamstream.storage.extras import require
from bamstream.storage.frames.arrays import Array, Physical, Reversed
from bamstream.storage.frames.catalogue import Entry, choose, unreadable
from bamstream.storage.frames.formats.matlab_cells import AN_OBJECT, cell_entries
from bamstream.storage.frames.stored import Request, Stamps, Stored
from bamstream.storage.frames.times import named_unit

# A block of frames may cut through many compressed chunks, which should be unpacked only once.
_CHUNK_CACHE = {"rdcc_nbytes": 2**25, "rdcc_nslots": 10_007}


def read(request: Request) -> Stored:
    """Choose one data set, at any depth and through any link."""
    h5py = require("h5py", "HDF5")
    file = request.resources.enter_context(h5py.File(request.local, "r", **_CHUNK_CACHE))
    entries = list(_walk(request, h5py, file))
    # A path through a link to a group is not among the names listed.
    for wanted in (request.layout.dataset, request.layout.time_column):
        name = str(wanted or "").strip().strip("/")
        is_new = name and all(entry.name != name for entry in entries)
        if is_new and isinstance(item := _followed(file, name), h5py.Dataset):
            found = _entries(request, name, item, partial(file.__getitem__, name))
            entries += [replace(entry, part_of="/") for entry in found]
    return choose(request, entries)


def _walk(request: Request, h5py: Any, file: Any) -> Iterator[Entry]:
    """Each object once, so that links may form loops. Links come last, to be the second names."""

    def identity(item: Any) -> tuple[Path, int]:
        return resolved(h5py.h5f.get_name(item.id)), h5py.h5o.get_info(item.id).addr

    resolved = cache(lambda name: Path(os.fsdecode(name)).resolve())
    first_names = {identity(file["/"]): "/"}
    queue: deque[tuple[Any, str, str | bytes]] = deque()

    def enter(group: Any, prefix: str) -> None:
        # A name that is not UTF-8 comes as bytes, which h5py cannot look up as a link.
        hard = {
            key: isinstance(key, bytes) or isinstance(group.get(key, getlink=True), h5py.HardLink)
            for key in group
        }
        queue.extendleft((group, prefix, key) for key in reversed(hard) if hard[key])
        queue.extend((group, prefix, key) for key in hard if not hard[key])

    enter(file, "")
    while queue:
        group, prefix, key = queue.popleft()
        name = prefix + (key if isinstance(key, str) else key.decode("cp1252", "replace"))
        if name.startswith("#"):  # MATLAB's store of what its cells refer to.
            continue
        if (item := _followed(group, key)) is None:
            link = group.get(key, getlink=True)
            target = f"{link.filename}:{link.path}" if hasattr(link, "filename") else link.path
            yield unreadable(request, name, f"it links to {target}, which is missing")
            continue
        first = first_names.setdefault(identity(item), name)
        if isinstance(item, h5py.Dataset):
            for entry in _entries(request, name, item, partial(group.__getitem__, key)):
                yield entry if first == name else replace(entry, part_of=first)
        elif isinstance(item, h5py.Group) and first == name:
            enter(item, f"{name}/")


def _followed(group: Any, key: str | bytes) -> Any:
    with suppress(KeyError, OSError, RuntimeError, ValueError):
        return group[key]
    return None


def _entries(
    request: Request, name: str, dataset: Any, again: Callable[[], Any]
) -> Iterator[Entry]:
    """An open data set holds a cache, so an entry keeps only the way to open it `again`."""
    if not dataset.shape:
        return
    if "MATLAB_object_decode" in dataset.attrs:
        yield unreadable(request, name, AN_OBJECT)
    elif dataset.dtype.kind == "O" and "#refs#" in dataset.file:
        references = dataset[()].T
        yield from cell_entries(name, references, partial(_cell, dataset.file))
    elif "MATLAB_empty" not in dataset.attrs:
        numeric = dataset.dtype.kind in "buif" and _text(dataset, "MATLAB_class") != "char"
        unit = _text(dataset, "units") or _text(dataset, "unit")
        stamps = partial(_stamps, name.rpartition("/")[2], unit, _text(dataset, "start"))
        opener = partial(_open, request, name, again)
        yield Entry(name, _as_shown(dataset).shape, numeric, opener, as_times=stamps)


def _cell(file: Any, reference: Any) -> Array:
    """What a MATLAB cell holds. A struct or a cell in it is no array of numbers."""
    item = file[reference] if reference else None
    if item is None or "MATLAB_empty" in item.attrs:
        return np.empty(0)
    if _text(item, "MATLAB_class") == "char":
        return np.array(["".join(map(chr, item[()].flat))])
    return _as_shown(item) if hasattr(item, "shape") else np.empty(1, object)


def _as_shown(dataset: Any) -> Array:
    return Reversed(dataset) if "MATLAB_class" in dataset.attrs else dataset


def _open(request: Request, name: str, again: Callable[[], Any]) -> Stored:
    dataset = again()
    _check_sources(request, name, dataset)
    _check_filters(request, name, dataset)
    # The conventions of netCDF, which other writers of HDF5 borrow.
    scale, zero, missing = (
        _number(dataset, key, default)
        for key, default in (("scale_factor", 1), ("add_offset", 0), ("_FillValue", np.nan))
    )
    scale *= _number(dataset, "scaling_factor", 1)  # NeXus, for the ticks of a clock.
    array = _as_shown(dataset)
    is_plain = dataset.dtype.kind not in "uif" or (scale == 1 and zero == 0 and missing != missing)
    return Stored(array if is_plain else Physical(array, scale, zero, missing))


def _check_sources(request: Request, name: str, dataset: Any) -> None:
    """HDF5 fills in, without a word, the parts of a virtual data set that it cannot find."""
    folder = Path(dataset.file.filename).parent
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        path = Path(source.file_name)
        places = (folder / path, folder / path.name, path)
        if "%" not in path.name and not any(place.exists() for place in places):
            raise request.refusal(f"{name!r} takes frames from {path}, which is missing")


def _check_filters(request: Request, name: str, dataset: Any) -> None:
    h5py, properties = require("h5py", "HDF5"), dataset.id.get_create_plist()
    for number in range(properties.get_nfilters()):
        code, _, _, label = properties.get_filter(number)
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")  # It registers Blosc, LZ4, bitshuffle and others.
        if not h5py.h5z.filter_avail(code):
            raise request.refusal(
                f"{name!r} is compressed by filter {code} {label.decode(errors='replace')[:40]}: "
                "install the package hdf5plugin"
            )


def _stamps(name: str, unit: str, start: str, values: NDArray[Any]) -> Stamps:
    """Times may count from a date: NeXus gives it as `start`, and netCDF as "s since DATE"."""
    unit, *since = re.split(r"\s+since\s+", unit, maxsplit=1)
    stamps = Stamps(f"{name} {unit}".strip(), values)
    date = since[0] if since else start
    if values.dtype.kind not in "uif" or not cells.is_time(date):
        return stamps
    zero = cells.to_time(date)
    return replace(stamps, unit=named_unit(unit) or "s", to_unix=lambda seconds: zero + seconds)


def _number(dataset: Any, attribute: str, default: float) -> Any:
    values = np.ravel(dataset.attrs.get(attribute, default))
    return values[0] if values.size == 1 and values.dtype.kind in "uif" else default


def _text(dataset: Any, attribute: str) -> str:
    value = next(iter(np.ravel(dataset.attrs.get(attribute, ""))), "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
