"""The cache and the hooks, on a package of three small modules that is imported afresh."""

import importlib
import sys

import numba
import numpy as np
import pytest
from numba.core.event import install_recorder

from bamstream.kernels import hooks, jit, sources

MODULES = {
    "__init__": "",
    "constants": "FACTOR = 2",
    "unrelated": "",
    "parts": """
from bamstream.kernels.jit import part
from .constants import FACTOR
@part
def scale(x): return FACTOR * x[0]
""",
    "top": """
from bamstream.kernels.jit import kernel, unchecked
from tiny import parts
@unchecked
@kernel
def run(x): return parts.scale(x)
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (folder := tmp_path / "tiny").mkdir()
    for name, text in MODULES.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(hooks, "enabled", hooks.enabled)
    return folder


def start():
    """What a new process would compute, and whether it would compile for that."""
    for name in [name for name in sys.modules if name.split(".")[0] == "tiny"]:
        del sys.modules[name]
    sources._read.cache_clear()
    with install_recorder("numba:compile") as compilations:
        run = importlib.import_module("tiny.top").run
        first, second = run(np.array([21.0])), run(np.array([21.0]))
    assert first == second
    return first, bool(compilations.buffer)


def test_the_key_covers_what_a_kernel_imports_and_nothing_else(package):
    assert start() == (42, True)
    (package / "unrelated.py").write_text("CHANGED = True")
    assert start() == (42, False)
    (package / "constants.py").write_text("FACTOR = 3")
    assert start() == (63, True)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_an_emptied_or_cut_cache_file_is_written_again(package, suffix, kept):
    start()
    (path,) = package.glob(f"__pycache__/*.{suffix}")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert [start(), start()] == [(42, True), (42, False)]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_file_that_can_be_neither_read_nor_written_is_done_without(package, suffix):
    start()
    (path,) = package.glob(f"__pycache__/*.{suffix}")
    path.unlink()
    path.mkdir()  # Permissions would not hold root back.
    assert start() == (42, True)


@pytest.mark.skipif(not hooks.enabled, reason="the hooks are not used with this Numba")
@pytest.mark.parametrize("compiler", ["_KernelCompiler", "_PartCompiler"])
def test_a_hook_that_breaks_is_done_without(package, monkeypatch, caplog, compiler):
    monkeypatch.setattr(getattr(hooks, compiler), "hook", lambda _, library: library._renamed)
    assert start() == (42, True)
    assert "without Numba's private hooks" in caplog.text


def test_kernels_compile_and_are_cached_without_the_module_of_hooks(package, monkeypatch):
    monkeypatch.setattr(jit, "hooks", None)
    assert [start(), start()] == [(42, True), (42, False)]


def test_an_unknown_numba_gets_no_hooks(monkeypatch):
    monkeypatch.setattr(numba, "version_info", numba.version_info._replace(short=(9, 0)))
    spec = importlib.util.find_spec(hooks.__name__)
    spec.loader.exec_module(fresh := importlib.util.module_from_spec(spec))
    assert fresh.kernel_options() == fresh.part_options() == {}


def test_a_kernel_s_own_error_is_raised(package):
    (package / "constants.py").write_text("FACTOR = None")
    with pytest.raises(numba.TypingError):
        start()


def test_a_kernel_runs_where_no_cache_can_be_written():
    namespace = {"__name__": __name__}
    exec(compile("def double(x): return 2 * x", "/no/such/folder/kernel.py", "exec"), namespace)
    assert jit.kernel(namespace["double"])(21) == 42


def test_kernels_can_tell_nan():
    namespace = {"__name__": __name__, "np": np}
    exec("def finite(x): return abs(x) < np.inf and not np.isnan(x)", namespace)
    finite = jit.kernel(namespace["finite"])
    assert [finite(x) for x in (1.0, np.nan, np.inf)] == [True, False, False]
