"""Fringes that are not Gaia's are measured at the photon limit, with nothing set."""

import numpy as np
import pytest

from bamstream import Calibration, Pipeline, Settings
from tests import reference
from tests.benches import AT_THE_LIMIT, Bench, Measured, sway, sweep

FRAMES = 900  # The last 600 are judged, so learning has 300.


@pytest.mark.parametrize("name", AT_THE_LIMIT)
def test_the_error_is_at_the_bound_and_is_the_stated_one(name):
    bench, travel = AT_THE_LIMIT[name]
    measured = bench.but(seed=len(name)).record(travel(FRAMES)).measure()
    over_bound, over_stated, ok = measured.at_limit()
    assert over_bound < 1.15
    assert 0.85 < over_stated < 1.15
    assert ok >= 0.99
    assert measured.alarms == []
    assert measured.broken() == 0


def test_a_long_sweep_leaves_the_period_alone_and_its_shifts_have_their_own_error():
    record = Bench(pixels=500, period_px=25.3).record(sweep(6000))
    results = record.measure().results
    assert results["period1_px"][100:] == pytest.approx(25.3, rel=1e-4)  # 6σ of one frame's
    errors_px = results["los1_px"] - record.theta_rad * 25.3 / (2 * np.pi)
    sigma_px = results["los1_sigma_uas"] / Settings().uas_per_px
    assert np.abs(errors_px - errors_px[50:150].mean())[50:].max() < 5 * sigma_px.max()


def test_the_path_is_the_phase_in_wavelengths():
    record = Bench(pixels=400, chirp=0.2).record(sweep(200))
    results = record.measure(wavelength_nm=632.8, passes=2).results
    assert results["phase1_rad"][0] == 0
    path_nm = record.theta_rad * 632.8 / (4 * np.pi)
    assert np.std(results["path1_nm"][50:] - path_nm[50:]) < 0.05
    assert np.isnan([results["path2_nm"], record.measure().results["path1_nm"]]).all()


def test_gaia_s_phase_is_its_shift_in_periods():
    shifts = sway(300, 0.02, 100)
    frames = np.random.default_rng(0).poisson(
        [100 * reference.fringes(500, shift=s) for s in shifts]
    )
    results = Pipeline().process(frames)
    radians = 2 * np.pi / results["period1_px"][-1]
    assert results["phase1_rad"] == pytest.approx(results["los1_px"] * radians, rel=5e-3, abs=1e-6)
    sigma_px = results["los1_sigma_uas"] / Settings().uas_per_px
    assert results["phase1_sigma_rad"][50:] == pytest.approx(sigma_px[50:] * radians, rel=0.01)


def test_the_period_that_is_asked_for_is_followed_beside_stronger_fringes():
    bench = Bench(pixels=600, visibility=0.2, stray=3, stray_period_px=11)
    record = bench.record(sweep(FRAMES))
    assert record.measure(period_px=27).at_limit() == pytest.approx((1, 1, 1), abs=0.15)
    unasked = record.measure()
    assert not unasked.ok.any()
    (alarm,) = unasked.results.alarms
    assert (alarm.name, alarm.cause) == ("model", "other_fringes")
    assert "--period-px 25" in alarm.message


def test_two_channels_of_uneven_fringes_give_their_difference_without_an_alarm():
    one = Bench(pixels=400, chirp=0.4).record(sway(500))
    two = Bench(pixels=400, chirp=0.3, seed=1).record(sway(500, 0.1))
    results = Pipeline().process(np.stack([one.frames, two.frames], axis=1))
    errors_px = results["bav_uas"] / Settings().uas_per_px
    errors_px -= (one.theta_rad - two.theta_rad) * 25 / (2 * np.pi)
    sigma_px = results["bav_sigma_uas"] / Settings().uas_per_px
    assert errors_px[200:].std() == pytest.approx(sigma_px[200:].mean(), rel=0.15)
    assert np.isnan(results["bav_mc_uas"]).all()
    assert results.alarms == []


def test_a_fixed_template_of_an_etalon_learns_how_it_moves_and_keeps_its_zero():
    bench = Bench(pixels=400, finesse=6, chirp=0.2)
    (pipeline := Pipeline()).process(bench.record(sway(200, 0.05)).frames)
    record = bench.record(1 + sweep(FRAMES, 0.05))
    fixed = Pipeline(None, Calibration(template=pipeline.template()))
    measured = Measured(record, fixed.process(record.frames))
    assert measured.at_limit() == pytest.approx((1, 1, 1), abs=0.15)
    # The zero point is that of the first frame, with that frame's noise.
    assert abs(measured.errors_rad[300:].mean()) < 4 * record.bound_rad


@pytest.mark.parametrize("name", ["chirped etalon, sweep", "gain and dust, sweep"])
def test_any_cuts_and_restores_give_the_same_bits(name):
    bench, travel = AT_THE_LIMIT[name]
    frames = bench.but(pixels=300).record(travel(150)).frames
    frames[:2] = 7
    whole, pipeline, parts = Pipeline().process(frames), Pipeline(), []
    for block in np.split(frames[:, None], [1, 2, 3, 7, 8, 14, 30, 31, 77]):
        parts.append(pipeline.process(block).values)
        pipeline = Pipeline.restore(pipeline.save())
    assert np.array_equal(np.hstack(parts), whole.values, equal_nan=True)


def test_fringes_that_fade_during_a_sweep_stay_at_the_limit():
    measured = Bench(pixels=400).record(sweep(FRAMES), np.linspace(1, 0.5, FRAMES)).measure()
    assert measured.at_limit() == pytest.approx((1, 1, 1), abs=0.15)
    assert measured.alarms == []
