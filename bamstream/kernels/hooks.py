"""Everything that reaches into Numba's private parts. `jit` works without this module, more slowly.

A private hook may change its meaning without failing, so they are used only with the versions of
Numba that the tests have passed on. To admit a new one, add it to `TESTED` and run the tests.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.compiler import Compiler

TESTED = ((0, 62), (0, 68))
"""The first and the last version, as (major, minor)."""

enabled = TESTED[0] <= tuple(numba.version_info.short) <= TESTED[1]
"""Cleared when a compilation fails with the hooks, so that it is tried without them."""


def kernel_options() -> dict[str, Any]:
    """Without Numba's runtime a kernel cannot allocate, and counts no references to its arrays."""
    return {"pipeline_class": _KernelCompiler, "_nrt": False} if enabled else {}


def part_options() -> dict[str, Any]:
    """A part takes `_nrt` from the kernel that calls it."""
    return {"pipeline_class": _PartCompiler} if enabled else {}


def hasten_loading(dispatcher: Any) -> None:
    """Numba would first import all that it can compile: a third of a warm start, and unused."""
    cache = getattr(dispatcher, "_cache", None)
    if enabled and cache is not None and hasattr(cache, "_load_overload"):
        cache.load_overload = cache._load_overload


def entry_point(dispatcher: Any) -> Callable[..., Any] | None:
    """The machine code of a kernel's only signature, which takes its arguments unchecked."""
    compiled = list(getattr(dispatcher, "overloads", {}).values())
    return getattr(compiled[0], "entry_point", None) if enabled and len(compiled) == 1 else None


class _KernelCompiler(Compiler):
    """Gives LLVM two freedoms that Numba withholds.

    It may use the widest vectors that the processor has, and not stop at 256 bits. And parts are
    private to the kernel, so that of the many arrays in a state only those used are passed on.
    """

    def define_pipelines(self) -> Any:
        if enabled:
            codegen = self.state.targetctx.codegen()
            self.state.library = codegen.create_library(self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
            self.hook(self.state.library)
        return super().define_pipelines()

    def hook(self, library: Any) -> None:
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


class _PartCompiler(_KernelCompiler):
    """Leaves optimisation and machine code to the kernel that a part ends up in.

    Numba otherwise repeats both at every level of calls, and a cold start takes three times as
    long.
    """

    def hook(self, library: Any) -> None:
        super().hook(library)
        library._optimize_functions = library._optimize_final_module = lambda *_: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.flags.no_compile = True

    def compile_extra(self, function: Any) -> Any:
        result = super().compile_extra(function)
        if not enabled:
            return result
        handle = object().__sizeof__  # Numba files a function under its entry point: any builtin.
        result.target_context.insert_user_function(handle, result.fndesc, [result.library])
        return result._replace(entry_point=handle)
