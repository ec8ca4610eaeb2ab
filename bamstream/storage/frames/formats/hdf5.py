"""HDF5 files, and so MATLAB's from version 7.3."""

from functools import partial
from typing import Any

from bamstream.storage.extras import require
from bamstream.storage.frames.arrays import Array, Reversed
from bamstream.storage.frames.catalogue import Entry, choose
from bamstream.storage.frames.stored import Request, Stored

# A block of frames may cut through many compressed chunks, which should be unpacked only once.
_CHUNK_CACHE = {"rdcc_nbytes": 2**25, "rdcc_nslots": 10_007}


def read(request: Request) -> Stored:
    """Choose one data set, at any depth."""
    h5py = require("h5py", "HDF5")
    file = request.resources.enter_context(h5py.File(request.local, "r", **_CHUNK_CACHE))
    entries = []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not name.startswith("#"):
            numeric = item.dtype.kind in "buif" and _text(item, "MATLAB_class") != "char"
            unit = _text(item, "units") or _text(item, "unit")
            opener = partial(_open, file, name)
            entries.append(Entry(name, opener().shape, numeric, opener, unit=unit))

    file.visititems(visit)
    return choose(request, entries)


def _open(file: Any, name: str) -> Array:
    dataset = file[name]
    return Reversed(dataset) if "MATLAB_class" in dataset.attrs else dataset


def _text(dataset: Any, attribute: str) -> str:
    value = dataset.attrs.get(attribute, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
