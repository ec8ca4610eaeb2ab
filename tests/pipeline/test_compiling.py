import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from bamstream import Pipeline
from simulator import simulate

PROCESS = """
import sys, numpy as np
from bamstream import Pipeline
np.save(sys.argv[2], Pipeline().process(np.load(sys.argv[1])).values)
"""


def in_another_process(folder, frames, first="", **environment):
    np.save(folder / "in.npy", frames)
    line = [sys.executable, "-c", first + PROCESS, folder / "in.npy", folder / "out.npy"]
    subprocess.run(line, env=os.environ | environment, check=True)
    return np.load(folder / "out.npy")


def test_plain_python_with_checked_indices_gives_what_the_machine_code_gives(tmp_path):
    events = [{"kind": "shape_change", "frame": 55, "fraction": 0.05}]
    frames = simulate("spin", frames=70, pixels=96, cosmic_tracks=20, events=events).frames
    plain = in_another_process(tmp_path, frames, NUMBA_DISABLE_JIT="1")
    # Only the order of the sums differs.
    assert plain == pytest.approx(
        Pipeline().process(frames).values, rel=1e-5, abs=1e-5, nan_ok=True
    )


@pytest.mark.slow
def test_a_cold_start_and_other_threads_give_the_same_bits(tmp_path):
    frames = simulate("flight", frames=600).frames
    cold = in_another_process(
        tmp_path, frames, NUMBA_CACHE_DIR=str(tmp_path), OPENBLAS_NUM_THREADS="2"
    )
    assert cold.tobytes() == Pipeline().process(frames).values.tobytes()


@pytest.mark.slow
def test_without_numba_s_private_hooks_the_results_are_the_same(tmp_path):
    frames = simulate("spin", frames=300, cosmic_tracks=20).frames
    without = "import sys; sys.modules['bamstream.kernels.hooks'] = None"
    plain = in_another_process(tmp_path, frames, without, NUMBA_CACHE_DIR=str(tmp_path))
    # Only the order of the sums differs.
    assert plain == pytest.approx(
        Pipeline().process(frames).values, rel=1e-5, abs=1e-5, nan_ok=True
    )


def test_nothing_compiles_after_the_warm_up():
    script = """
import numpy as np
from numba.core.dispatcher import Dispatcher
from bamstream.pipeline import Pipeline, compile_kernels
from simulator import simulate
compile_kernels()
Dispatcher.compile = None
frames = simulate("spin", frames=30).frames
for dtype in (">f8", "<f4", ">u4", "<i8"):
    Pipeline().process(np.frombuffer(frames.astype(dtype).tobytes(), dtype).reshape(30, 2, 500))
Pipeline().process(frames[:, 0, ::-1])
Pipeline().process(frames[:1])
Pipeline().process(simulate("raw", frames=2, pixels=200, snr=2e4).frames)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.skipif(os.cpu_count() == 1, reason="one core gets no second process")
def test_the_second_process_does_not_outlive_a_first_that_is_killed(tmp_path):
    script = """
import os, signal, subprocess, sys
from functools import partial
from bamstream.pipeline import second_process
subprocess.Popen = partial(subprocess.Popen, pass_fds=[int(sys.argv[1])])
with second_process() as helper:
    helper.on_start(None)
    os.kill(os.getpid(), signal.SIGKILL)
"""
    ended, held = os.pipe()
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first = subprocess.run(
        [sys.executable, "-c", script, str(held)], env=variables, pass_fds=[held]
    )
    os.close(held)
    with os.fdopen(ended, "rb") as pipe:
        pipe.read()  # until the second process has gone too
    assert first.returncode == -signal.SIGKILL
    assert not list(tmp_path.rglob("*detect*.nbc"))  # It did not go on to the end.
