"""No frame, however strange, raises, warns, or keeps later fringes from being measured."""

import numpy as np
import pytest

from bamstream import Pipeline, Settings
from tests.reference import fringes

pytestmark = pytest.mark.filterwarnings("error")


def junk(rng, shape):
    x, period = np.arange(shape[-1]), 2 + rng.exponential(shape[-1] / 12)
    wave = np.cos(2 * np.pi * x / period + rng.uniform(0, 7))
    profile = [
        wave,
        np.sign(wave),
        wave > 0.95,
        wave * (x > x[-1] * rng.random()),
        x,
        wave * x**3.0,
    ]
    frames = np.zeros(shape) + profile[rng.integers(len(profile))] + rng.choice([0, 1, -5, 1e6])
    frames += rng.choice([0, 1e-9, 0.01, 1]) * rng.standard_normal(shape)
    frames *= rng.choice([1, 1, -1, 1e4, 1e-200, 1e-30, 1e30, 1e95, 1e200])
    frames[rng.random(shape) < rng.choice([0, 0, 0.01, 0.45])] = rng.choice(
        [np.nan, np.inf, 0, 1e30]
    )
    frames[..., : rng.choice([0, 0, shape[-1] // 3])] = np.nan
    return frames


@pytest.mark.parametrize("seed", [*range(12), 14, 168, 437])  # The last three each found a fault.
def test_junk_is_survived(seed):
    rng = np.random.default_rng(seed)
    shape = [(2, 16), (2, 40), (1, 200), (2, 200), (2, 1, 64), (2, 9, 100)][seed % 6]
    pipeline = Pipeline(Settings(window=int(rng.choice([10, 100]))))
    for _ in range(12):
        results = pipeline.process(junk(rng, (rng.choice([1, 2, 15, 40]), *shape)))
        assert not np.isinf(results.values).any()
        assert all(np.isfinite([alarm.value, alarm.threshold]).all() for alarm in results.alarms)

    if len(shape) == 2 and shape[1] > 100:
        pipeline.retemplate()
        shifts = np.repeat([0, 0.1], 150)
        frames = rng.poisson([[fringes(shape[1], shift=s)] * shape[0] for s in shifts])
        found = pipeline.process(frames)["los1_px"]
        assert found[-1] - found[149] == pytest.approx(0.1, abs=0.005)
