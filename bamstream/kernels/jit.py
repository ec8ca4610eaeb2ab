"""Numba's options, in one place: `kernel` is called from Python, and `part` only from kernels."""

import logging
from collections.abc import Callable
from functools import update_wrapper
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from bamstream.kernels import sources
from bamstream.messages import Floats

try:
    import bamstream.kernels.hooks as hooks
except Exception:  # It is optional, and another Numba may lack anything that it imports.
    hooks = None  # type: ignore[assignment]

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    # Sums may be reordered, which lets them vectorise. The flags that assume finite values stay
    # off: with them the compiler removes the tests for NaN.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
_CACHE_LINE = 64  # bytes

log = logging.getLogger(__name__)


def read_only(array: Floats) -> Floats:
    """A view with the type that frames have in every kernel, so that none is compiled twice."""
    view = array.view()
    view.flags.writeable = False
    return view


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + _CACHE_LINE // 8)
    start = -spare.ctypes.data % _CACHE_LINE // 8
    return spare[start : start + size].reshape(shape)


def part(function: F) -> F:
    """Compile a function into each kernel that calls it. From Python it runs as plain Python."""
    options = _OPTIONS | (hooks.part_options() if hooks else {})
    return register_jitable(**options)(function)


def kernel(function: F) -> F:
    """Compile a function on its first call, and cache the machine code where that is possible.

    A kernel allocates nothing, and calls parts but no other kernel. For a function that both
    Python and kernels need, write a part and apply `kernel` to it under another name.
    """
    return function if numba.config.DISABLE_JIT else cast(F, _Kernel(function))  # type: ignore[attr-defined]


def unchecked(compiled: F) -> F:
    """Skip the check of a kernel's argument types after its first call. They must never change.

    For a state of forty arrays that check takes twice as long as a frame does.
    """
    if isinstance(compiled, _Kernel):
        compiled.checked = False
    return compiled


class _Kernel:
    """A compiled function that outlives a damaged cache, an unwritable one and a broken hook."""

    def __init__(self, function: Any) -> None:
        update_wrapper(self, function)
        self.checked = True
        self._function, self._digest = function, sources.digest(function.__module__)
        self._dispatcher: Any = None
        self._entry: Callable[..., Any] | None = None
        self._cached, self._emptied, self._hooked = True, False, False

    def __call__(self, *arguments: Any) -> Any:
        if self._entry is not None:
            return self._entry(*arguments)
        while True:
            self._dispatcher = self._dispatcher or self._new_dispatcher()
            try:
                result = self._dispatcher(*arguments)
                break
            except Exception as error:  # Unpickling a damaged file can raise nearly any type.
                if not self._recover(error, tuple(map(numba.typeof, arguments))):
                    raise
        if hooks and not self.checked:
            self._entry = hooks.entry_point(self._dispatcher)
        return result

    def _new_dispatcher(self) -> Any:
        extra = hooks.kernel_options() if hooks else {}
        self._hooked = bool(extra)
        # Numba names cache files after the function, so the name can carry the rest of the key.
        given = self._function
        function = FunctionType(given.__code__, given.__globals__, closure=given.__closure__)
        function.__defaults__ = given.__defaults__
        function.__qualname__ = f"{given.__qualname__}_{self._digest}{'' if extra else '_plain'}"
        options: dict[str, Any] = _OPTIONS | extra | {"nogil": True}
        try:
            dispatcher = numba.njit(cache=self._cached, **options)(function)
        except (RuntimeError, OSError):  # There is nowhere to write a cache.
            self._cached = False
            dispatcher = numba.njit(**options)(function)
        if hooks:
            hooks.hasten_loading(dispatcher)
        return dispatcher

    def _recover(self, error: Exception, types: tuple[Any, ...]) -> bool:
        """Do without whatever failed. False if it was the kernel itself."""
        dispatcher = self._dispatcher
        if types in dispatcher.signatures:  # It is compiled, so only saving it can have failed.
            return isinstance(error, OSError)
        if self._cached and types not in dispatcher.stats.cache_misses:
            log.debug("the cache of %s cannot be read: %r", self._function.__name__, error)
            self._cached, self._emptied = not self._emptied, True
            try:
                dispatcher.recompile()  # This empties the cache's index.
            except OSError:
                self._cached = False
        elif self._hooked:
            log.warning("compiling without Numba's private hooks, after %.200r", error)
            hooks.enabled = False
        else:
            return False
        self._dispatcher = None
        return True
