"""Numba's options, in one place."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, which lets them vectorise. The flags that assume finite values stay
    # off: with them the compiler removes the tests for NaN.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    # Without Numba's runtime a kernel cannot allocate, and passes arrays without counting
    # references to them.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def _digest_of_kernels() -> str:
    package = Path(__file__).parents[1]
    sources = [*package.glob("metrology/*.py"), *package.glob("monitoring/*.py")]
    texts = (path.read_bytes() for path in sorted(sources))
    return hashlib.sha256(b"".join(text for text in texts if b"@kernel" in text)).hexdigest()[:10]


_DIGEST = _digest_of_kernels()


def kernel(function: F) -> F:
    """Compile a function on its first call, and cache the machine code where that is possible."""
    # Numba would keep cached code after a change to a callee in another file. It names its cache
    # files after the function, so a digest in the name retires them all together.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # There is nowhere to write a cache.
        return cast(F, numba.njit(**_OPTIONS)(function))
