"""A bad start, a wrong lock and a leap are recovered from."""

import numpy as np
import pytest

from bamstream import Pipeline, Settings
from simulator import Simulation, simulate
from tests.benches import Bench, Measured, sway, sweep

UAS_PER_PX = Settings().uas_per_px


def raised(results):
    return [(a.name, a.cause, a.seq) for a in results.alarms if a.state == "raised"]


@pytest.mark.parametrize("order", [(0, 1), (1, 0), (2, 5)])
def test_spoilt_first_frames_are_forgotten(order):
    run = simulate("spin", frames=400, events=[{"kind": "bav_step", "frame": 300, "size_uas": 25}])
    saturated, dark = (run.frames[index] for index in order)
    saturated[:] = saturated.clip(max=np.quantile(saturated, 0.7))
    dark[:, :200] *= 0.05
    results = Pipeline().process(run.frames)
    assert results["bav_sigma_uas"][200] < 1.1 * run.truth["bav_bound_uas"][200]
    assert [alarm[0] for alarm in raised(results) if alarm[2] > 50] == ["bav_jump"]


@pytest.mark.parametrize("travel", [sway(900), sweep(900), np.zeros(900)])
@pytest.mark.parametrize("ripple_stays", [False, True])
def test_the_real_fringes_are_found_after_a_lock_on_a_detector_s_ripple(travel, ripple_stays):
    record = Bench(pixels=400, period_px=14, dark=0.1).record(travel)
    ripple = 800 * np.cos(np.arange(400) / 1.3)
    record.frames[:100] = np.random.default_rng(0).normal(3000 + ripple, 55, (100, 400))
    record.frames[100:] += ripple * ripple_stays
    measured = Measured(record, Pipeline().process(record.frames))
    assert measured.results["period1_px"][[99, -1]] == pytest.approx([8.17, 14], rel=0.01)
    assert measured.results["lock_losses"][[99, -1]].tolist() != [0, 0]
    over_bound, over_stated, ok = measured.at_limit()
    assert over_bound < 1.2 and over_stated < 1.15 and ok > 0.99


@pytest.mark.parametrize("share", [0.03, 0.1, 0.25])
def test_a_shower_of_cosmic_rays_is_called_one(share):
    run, rng = simulate("spin", frames=330), np.random.default_rng(0)
    shower = run.frames[300:308, 0]
    shower += (rng.random(shower.shape) < share) * rng.exponential(3e5, shower.shape)
    results = Pipeline().process(run.frames)
    assert [alarm[:2] for alarm in raised(results)] == [("chi2", "hits")]
    assert " 0%" not in results.alarms[0].message


@pytest.mark.parametrize("periods", [0.3, 0.6, -0.6, 1.0, 1.7])
def test_the_size_of_a_leap_is_read_from_an_envelope_that_moves(periods):
    simulation, shifts_px = Simulation(), np.zeros((300, 2))
    shifts_px[200:, 0] = periods * 5.5
    noise = np.random.default_rng(0).standard_normal((300, 2, 500))
    frames = simulation.expected(shifts_px) + noise * simulation.variance(shifts_px) ** 0.5
    results = Pipeline().process(frames)
    for name in ("bav_uas", "bav_mc_uas"):
        step_px = (results[name][250:].mean() - results[name][100:200].mean()) / UAS_PER_PX
        assert step_px == pytest.approx(periods * 5.5, abs=1e-4 if name == "bav_uas" else 0.01)
    assert results["lock_losses"][-1] == 0
    (jump,) = (
        alarm for alarm in results.alarms if (alarm.name, alarm.state) == ("bav_jump", "raised")
    )
    assert jump.value / UAS_PER_PX == pytest.approx(periods * 5.5, abs=0.01)
