"""MATLAB files. Before version 7.3 a variable can only be loaded whole."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from bamstream.storage.frames.catalogue import Entry, choose
from bamstream.storage.frames.formats import hdf5
from bamstream.storage.frames.stored import Request, Stored

_NUMERIC_CLASSES = ("double", "single", "int", "uint")


def read(request: Request) -> Stored:
    """Choose one variable, or one field of a struct."""
    from scipy.io import loadmat, whosmat

    with request.local.open("rb") as file:
        if file.read(516).endswith(b"\x89HDF"):
            return hdf5.read(request)

    def load(name: str) -> Any:
        return loadmat(request.local, variable_names=[name], appendmat=False)[name]

    entries: list[Entry] = []
    for name, shape, kind in whosmat(request.local, appendmat=False):
        if kind == "struct":
            entries += _fields(name, load(name))
        else:
            entries.append(
                Entry(name, shape, kind.startswith(_NUMERIC_CLASSES), partial(load, name))
            )
    return choose(request, entries)


def _fields(name: str, value: Any) -> Iterator[Entry]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}/{field}", value[field].item())
    else:
        yield Entry(name, value.shape, value.dtype.kind in "buif", lambda: value)
