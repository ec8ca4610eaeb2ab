"""MATLAB files. Before version 7.3 a variable can only be loaded whole."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from bamstream.storage.frames.catalogue import Entry, choose, unreadable
from bamstream.storage.frames.formats import hdf5
from bamstream.storage.frames.formats.matlab_cells import cell_entries
from bamstream.storage.frames.stored import Request, Stored

_NUMERIC_CLASSES = ("double", "single", "int", "uint")


def read(request: Request) -> Stored:
    """Choose one variable, one field of a struct, or a cell array."""
    from scipy.io import loadmat, whosmat

    with request.local.open("rb") as file:
        if file.read(516).endswith(b"\x89HDF"):
            return hdf5.read(request)

    def load(name: str) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return loadmat(request.local, variable_names=[name], appendmat=False)[name]

    entries: list[Entry] = []
    for name, shape, kind in whosmat(request.local, appendmat=False):
        if kind in ("struct", "cell"):
            entries += _members(name, load(name))
        elif kind in ("sparse", "opaque", "object"):
            entries.append(unreadable(request, name, "it is no plain array: save its numbers"))
        elif not name.startswith("__"):
            opener = partial(lambda name: Stored(load(name)), name)
            entries.append(Entry(name, shape, kind.startswith(_NUMERIC_CLASSES), opener))
    return choose(request, entries)


def _members(name: str, value: Any) -> Iterator[Entry]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for field in value.dtype.names:
            member = value[field].item() if value.size == 1 else value[field]
            yield from _members(f"{name}/{field}", member)
    elif value.dtype.hasobject and all(_is_plain(cell) for cell in value.flat):
        yield from cell_entries(name, value, np.asarray)
    elif value.dtype.hasobject:
        for number, cell in enumerate(value.ravel(order="F"), 1):
            yield from _members(f"{name}/{number}", cell)
    else:
        yield Entry(name, value.shape, value.dtype.kind in "buif", lambda: Stored(value))


def _is_plain(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and not cell.dtype.hasobject
