"""MATLAB files. Before version 7.3 a variable can only be loaded whole."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from bamstream.storage.frames.catalogue import Entry, choose, unreadable
from bamstream.storage.frames.formats import hdf5
from bamstream.storage.frames.formats.matlab_cells import AN_OBJECT, cell_entries
from bamstream.storage.frames.stored import Request, Stored

_NUMERIC_CLASSES = ("double", "single", "int", "uint")


def read(request: Request) -> Stored:
    """Choose one variable, one field of a struct, or a cell array."""
    with request.local.open("rb") as file:
        if file.read(516).endswith(b"\x89HDF"):
            return hdf5.read(request)
    return choose(request, list(_variables(request)))


def _variables(request: Request) -> Iterator[Entry]:
    from scipy.io import loadmat, whosmat

    def load(*names: str) -> dict[str, Any]:
        with warnings.catch_warnings(action="ignore"):
            return dict(loadmat(request.local, variable_names=names or None, appendmat=False))

    def opened(name: str) -> Stored:
        return Stored(load(name)[name])

    try:
        listed = whosmat(request.local, appendmat=False)
    except TypeError:  # SciPy cannot list a file that holds an object, but it can load one.
        for name, value in load().items():
            yield from () if name.startswith("__") else _members(request, name, value)
        return
    for name, shape, kind in listed:
        if kind in ("struct", "cell"):
            yield from _members(request, name, load(name)[name])
        elif kind == "sparse":
            yield unreadable(request, name, "it is sparse: save it with full()")
        elif not name.startswith("__"):
            yield Entry(name, shape, kind.startswith(_NUMERIC_CLASSES), partial(opened, name))


def _members(request: Request, name: str, value: Any) -> Iterator[Entry]:
    from scipy.io.matlab import MatlabOpaque

    if not isinstance(value, np.ndarray):
        return
    if isinstance(value, MatlabOpaque):
        # An object keeps its own name, where SciPy does not look for it.
        own = value.flat[0][0]
        yield unreadable(
            request, own.decode() if own and isinstance(own, bytes) else name, AN_OBJECT
        )
    elif value.dtype.names:
        for field in value.dtype.names:
            member = value[field].item() if value.size == 1 else value[field]
            yield from _members(request, f"{name}/{field}", member)
    elif value.dtype.hasobject and all(_is_plain(cell) for cell in value.flat):
        yield from cell_entries(name, value, np.asarray)
    elif value.dtype.hasobject:
        for number, cell in enumerate(value.ravel(order="F"), 1):
            yield from _members(request, f"{name}/{number}", cell)
    else:
        yield Entry(name, value.shape, value.dtype.kind in "buif", lambda: Stored(value))


def _is_plain(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and not cell.dtype.hasobject
