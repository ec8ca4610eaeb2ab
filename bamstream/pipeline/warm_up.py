"""Compiling the kernels, or loading them from the cache, before the first real frame.

A service must be ready for frames of any kind, but most never see a raw window. So on a cold start
a second process compiles that kernel into the cache, while this one compiles the others.
"""

import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
from numba.core import event

from bamstream.calibration import Calibration
from bamstream.metrology.readout import Readout, as_samples
from bamstream.pipeline.pipeline import Pipeline
from bamstream.settings import Settings

_FRINGES = 100 + 50 * np.cos(np.arange(128.0))
_PATIENCE_S = 30  # for the second process, which has the smaller half of the work


def compile_kernels() -> None:
    """Run a few frames through a pipeline: they pass every kernel, whatever arrives later."""
    helper = _Helper()
    try:
        with event.install_listener("numba:compile", helper):
            Pipeline().process(np.broadcast_to(_FRINGES, (3, 2, len(_FRINGES))))
        helper.wait()
    finally:
        helper.stop()
    reduce_a_window()  # If the helper has failed, or there is no cache, it is compiled here.


def reduce_a_window() -> None:
    """Call the kernel for raw windows, and no other."""
    frames = as_samples(np.broadcast_to(_FRINGES, (1, 1, 1, len(_FRINGES))))
    (window,) = Readout(frames.shape[1:], Settings(), Calibration()).windows
    window.reduce(frames, np.empty((1, 1, len(_FRINGES))), np.empty(1, np.int64), 0)


class _Helper(event.Listener):
    """Starts the second process when Numba first misses a kernel in its cache."""

    def __init__(self) -> None:
        self._wanted = (os.cpu_count() or 1) > 1 and bool(sys.executable)
        self._process: subprocess.Popen[bytes] | None = None

    def on_start(self, started: event.Event) -> None:
        if self._wanted:
            self._wanted, nothing = False, subprocess.DEVNULL
            script = f"from {__name__} import reduce_a_window; reduce_a_window()"
            same_package = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", script],
                    stdin=nothing, stdout=nothing, stderr=nothing, env=same_package,
                )  # fmt: skip

    def on_end(self, ended: event.Event) -> None:
        pass

    def wait(self) -> None:
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_PATIENCE_S)

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
