"""BLAS on one thread: more are slower on matrices this small, and their number changes the bits."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy  # noqa: F401  # The controller finds only libraries that are loaded.
from threadpoolctl import ThreadpoolController

_LIBRARIES = ThreadpoolController()
_LOCK = threading.RLock()  # The limit is the process's, so one thread must not lift another's.


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread."""
    with _LOCK, _LIBRARIES.limit(limits=1):
        yield
