"""No window, however odd, breaks the read-out or leaves it a state that it cannot go on from."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bamstream import Pipeline
from bamstream.metrology.readout import Readout
from tests.cameras import Camera


def odd_blocks(seed):
    """Four blocks of one small shape, each with other optics, another scale and other junk."""
    rng = np.random.default_rng(seed)
    rows, pixels = int(rng.choice([1, 2, 5, 8, 9, 20])), int(rng.choice([16, 33, 50, 97]))
    for _ in range(4):
        optics = rng.uniform([2, -70, -20, -20, -1, 0], [pixels / 2, 70, 20, 20, 1, 1])
        camera = Camera(rows, pixels, *optics * (rng.random(6) < [1, 0.7, 0.5, 0.4, 0.3, 1]))
        frames = np.array([[camera.expose(shift, rng)] for shift in rng.normal(0, 2, 4)], float)
        junk = rng.choice([0, 255, 65535, np.nan, np.inf, -1e9, 1e14, 1e300])
        where = rng.random(np.where(rng.random(4) < 0.5, frames.shape, 1))
        spoilt = np.where(where < rng.choice([0, 0.01, 0.3, 0.9]), junk, frames)
        yield spoilt * rng.choice([1, 1, 1, -1, 1e-12, 1e6])


def reduce_odd_blocks(seed):
    window, pipeline = None, Pipeline()
    for frames in odd_blocks(seed):
        window = (
            window or Readout(frames.shape[1:], pipeline.settings, pipeline.calibration).windows[0]
        )
        profiles, hits, done = np.empty((4, 1, frames.shape[3])), np.empty(4, np.int64), 0
        while done < len(frames):
            done = window.reduce(frames, profiles, hits, done)
            if window.due:
                window.review(frames[done - 1, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_the_state_stays_finite_and_is_restored_to_the_bit(seed):
    pipeline, unbroken = Pipeline(), Pipeline()
    for frames in odd_blocks(seed):
        one, other = (each.process(frames).values for each in (pipeline, unbroken))
        assert one.tobytes() == other.tobytes()
        pipeline = Pipeline.restore(saved := pipeline.save())
        assert all(np.isfinite(saved[name]).all() for name in saved if name.startswith("readout"))


@pytest.mark.slow
def test_plain_python_finds_no_index_out_of_range():
    script = (
        "from tests.pipeline.test_junk_windows import *\nfor n in range(60): reduce_odd_blocks(n)"
    )
    line, root = [sys.executable, "-W", "ignore", "-c", script], Path(__file__).parents[2]
    subprocess.run(line, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, cwd=root, check=True)
