"""Compiling the kernels, or loading them from the cache, before the first real frame.

Two kernels take nearly all of a cold start: the tracker's and the detectors'. So a second process
compiles the detectors' into the cache while this one compiles the tracker's, and goes on to the
kernel for raw windows if that is wanted.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numba.core import event

from bamstream.calibration import Calibration
from bamstream.messages import MEASURES, Results
from bamstream.metrology.fit import Fit
from bamstream.metrology.readout import Readout, as_samples
from bamstream.monitoring.detectors import Detectors
from bamstream.pipeline.pipeline import Pipeline
from bamstream.settings import Settings

_FRINGES = 100 + 50 * np.cos(np.arange(128.0))
_PATIENCE_S = 30  # for the second process, which has about half of the work


def compile_kernels() -> None:
    """Run a few frames through a pipeline: they pass every kernel, whatever arrives later."""
    with second_process(reduce_a_window) as helper:
        Pipeline().process(np.broadcast_to(_FRINGES, (3, 2, len(_FRINGES))))
        helper.wait()
    reduce_a_window()  # If the helper has failed, or there is no cache, it is compiled here.


@contextmanager
def second_process(*more: Callable[[], None]) -> Iterator["_Helper"]:
    """Within this, a cold start has the detectors compiled beside it, and then `more`."""
    helper = _Helper([end_with_parent, run_detectors, *more])
    try:
        with event.install_listener("numba:compile", helper):
            yield helper
    finally:
        helper.stop()


def end_with_parent() -> None:
    """Exit when standard input closes, as it does however the first process ends."""

    def watch() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def run_detectors() -> None:
    """Call the detectors' kernel, and no other."""
    seq, time = np.zeros(0, np.int64), np.zeros(0)
    results = Results(None, seq, time, np.zeros(0, np.uint8), np.zeros((len(MEASURES), 0)))
    fits = Fit.array(0).reshape(1, 0)
    Detectors(Settings(), 1).run(fits, time, np.zeros((0, 2)), results, slice(0, 0))


def reduce_a_window() -> None:
    """Call the kernel for raw windows, and no other."""
    frames = as_samples(np.broadcast_to(_FRINGES, (1, 1, 1, len(_FRINGES))))
    (window,) = Readout(frames.shape[1:], Settings(), Calibration()).windows
    window.reduce(frames, np.empty((1, 1, len(_FRINGES))), np.empty(1, np.int64), 0)


class _Helper(event.Listener):
    """Starts the second process when Numba first misses a kernel in its cache."""

    def __init__(self, calls: list[Callable[[], None]]) -> None:
        self._calls = "; ".join(f"w.{call.__name__}()" for call in calls)
        self._wanted = (os.cpu_count() or 1) > 1 and bool(sys.executable)
        self._process: subprocess.Popen[bytes] | None = None

    def on_start(self, started: event.Event) -> None:
        if self._wanted:
            self._wanted, nothing = False, subprocess.DEVNULL
            script = f"import {__name__} as w; {self._calls}"
            same_package = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", script],
                    stdin=subprocess.PIPE, stdout=nothing, stderr=nothing, env=same_package,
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
            self._process.communicate()
