"""Numba's options, in one place: `kernel` is called from Python, and `part` only from kernels."""

import hashlib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from bamstream.messages import Floats

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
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
    compiled = (text for text in texts if any(word in text for word in (b".jit ", b"Record =")))
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:10]


_DIGEST = _digest_of_kernels()


def read_only(array: Floats) -> Floats:
    """A view with the type that frames have in every kernel, so that none is compiled twice."""
    view = array.view()
    view.flags.writeable = False
    return view


def kernel(function: F) -> F:
    """Compile a function on its first call, and cache the machine code where that is possible."""
    # Numba would keep cached code after a change to a part in another file. It names its cache
    # files after the function, so a digest in the name retires them all together.
    function.__qualname__ += f"_{_DIGEST}"
    options: dict[str, Any] = _OPTIONS | {"nogil": True, "pipeline_class": _KernelCompiler}
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # There is nowhere to write a cache.
        return cast(F, numba.njit(**options)(function))
    if cache := getattr(compiled, "_cache", None):
        # Numba would first import all that it can compile: a third of a warm start, and unused.
        cache.load_overload = cache._load_overload
    return cast(F, compiled)


def unchecked(compiled: F) -> F:
    """Skip the check of a kernel's argument types after its first call. They must never change.

    For a state of forty arrays that check takes twice as long as a frame does.
    """
    entry: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is not None:
            return entry(*arguments)
        result = compiled(*arguments)
        overloads = getattr(compiled, "overloads", None)  # There are none with the JIT off.
        entry = next(iter(overloads.values())).entry_point if overloads else compiled
        return result

    return cast(F, wraps(compiled, updated=())(call))


def part(function: F) -> F:
    """Compile a function into each kernel that calls it. From Python it runs as plain Python."""
    return register_jitable(pipeline_class=_PartCompiler, **_OPTIONS)(function)


class _KernelCompiler(Compiler):
    """Gives LLVM two freedoms that Numba withholds.

    It may use the widest vectors that the processor has, and not stop at 256 bits. And parts are
    private to the kernel, so that of the many arrays in a state only those used are passed on.
    """

    def define_pipelines(self) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = library = codegen.create_library(self.state.func_id.func_qualname)
        library.enable_object_caching()
        add_module, optimise = library.add_ir_module, library._optimize_final_module

        def add_wide_module(module: Any) -> None:
            for function in module.functions:
                set.add(function.attributes, '"prefer-vector-width"="512"')
            add_module(module)

        def optimise_whole() -> None:
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr":
                    function.linkage = "internal"
            optimise()

        library.add_ir_module, library._optimize_final_module = add_wide_module, optimise_whole
        return super().define_pipelines()


class _PartCompiler(_KernelCompiler):
    """Leaves optimisation and machine code to the kernel that a part ends up in.

    Numba otherwise repeats both at every level of calls, and a cold start takes three times as
    long. These hooks are private, which is why pyproject.toml caps Numba's version.
    """

    def define_pipelines(self) -> Any:
        pipelines, library = super().define_pipelines(), self.state.library
        library._optimize_functions = library._optimize_final_module = lambda *_: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.flags.no_compile = True
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        result = super().compile_extra(function)
        handle = object().__sizeof__  # Numba files a function under its entry point: any builtin.
        result.target_context.insert_user_function(handle, result.fndesc, [result.library])
        return result._replace(entry_point=handle)
