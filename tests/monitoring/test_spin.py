"""What is learnt of the spin, and what must not be."""

import numpy as np
import pytest

from bamstream import Pipeline
from bamstream.kernels.quantities import Saved
from bamstream.metrology.fit import OK, SUSPECT
from simulator import simulate
from tests.monitoring.series import (
    CADENCE_S,
    PERIOD_S,
    SPIN,
    START,
    Rig,
    flight_signal,
    raised,
    spin_signal,
    with_gap,
)
from tests.released.cases import CASES, FILES, STATES

TICKS = np.arange(8 * SPIN)
GOOD_UAS = 0.4  # RMS. Noise gives the fit an error of 0.18, and the wandering phase up to 0.15.


def spin_error(results, bav, ticks=TICKS, seed=0, **spin):
    return bav - results["bav_despun_uas"] - spin_signal(ticks, seed, **spin)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("period_s", [20_600, PERIOD_S, 22_600])
def test_the_spin_is_known_in_its_second_turn_at_any_period_in_range(period_s):
    bav = flight_signal(TICKS, 0, period_s=period_s)
    error = spin_error(Rig().run(bav), bav, period_s=period_s)
    assert np.isnan(error[: int(1.5 * SPIN)]).all()
    assert rms(error[2 * SPIN :]) < 2 * GOOD_UAS
    assert rms(error[4 * SPIN :]) < GOOD_UAS


def test_nothing_is_taken_out_of_a_record_without_a_spin():
    bav = flight_signal(TICKS, 0, harmonics_uas=())
    assert np.array_equal(Rig().run(bav)["bav_despun_uas"][2 * SPIN :], bav[2 * SPIN :])


def test_a_state_of_the_first_release_starts_to_learn():
    case, frames = CASES[STATES["warming"][0]], STATES["warming"][1]
    scenario = FILES / "scenarios" / f"{case.scenario}.toml"
    spin = {"harmonics_uas": [1000, 150], "phases_deg": [0, 0], "spin_period_s": PERIOD_S}
    run = simulate(scenario, frames=3 * SPIN, events=[], **spin)
    pipeline = Pipeline.restore(np.load(FILES / "state-warming.npz"), *case.arguments())
    results = pipeline.process(run.frames[frames:], time=run.truth["time"][frames:])
    despun, sigma = results["bav_despun_uas"], results["bav_sigma_uas"]
    assert np.isnan(despun[:SPIN]).all()
    assert despun[-SPIN // 2 :].std() == pytest.approx(sigma[-1], rel=0.15)  # five errors


def test_a_signal_of_another_period_is_never_taken_out():
    results = Rig().run(flight_signal(TICKS, 0, period_s=18_000))
    assert np.isnan(results["bav_despun_uas"]).all()
    assert results.alarms == []


@pytest.mark.parametrize(("hours", "period_s"), [(6.02, PERIOD_S), (0.5, 1800), (0.1, 360.3)])
def test_a_period_that_is_given_is_used(hours, period_s):
    rig, spin = Rig(spin_period_h=hours), {"period_s": period_s, "harmonics_uas": (100, 10)}
    bav = flight_signal(TICKS, 0, **spin)
    # With 18 frames a spin the fit has 128 in all: 2.3 µas × √(18 / 128), and as much in forecast.
    assert rms(spin_error(rig.run(bav), bav, **spin)[4 * SPIN :]) < 1.5
    assert rig.detectors.notes() == []


def test_a_wrong_period_is_held_and_noted():
    rig = Rig(spin_period_h=6)
    assert rig.run(flight_signal(TICKS, 0)).alarms == []
    (note,) = rig.detectors.notes()
    assert "21,600 s: its own is 21,6" in note
    assert rig.detectors.save()["spin.latest.period_s"] == pytest.approx(21_600 * 1.0015)


@pytest.mark.parametrize("hours", [3, 5.5, 6.02, 6.1, 8, 12, 16])
def test_one_day_names_the_period_however_wrong_the_given_one(hours):
    rig = Rig(spin_period_h=hours)
    rig.run(flight_signal(TICKS[:4320], 0, period_s=21_600))
    (note,) = rig.detectors.notes()
    assert float(note.split()[-1].rstrip(".")) == pytest.approx(6, rel=0.0015)  # the range held


@pytest.mark.parametrize("harmonics_uas", [(), (3,), (100, 1000), (1000, 150, 70)])
@pytest.mark.parametrize(
    "other_uas",
    [0 * TICKS, 500.0 * (TICKS > 7000), 2000 * np.exp(-abs(TICKS - 6000) / 300) * (TICKS > 6000)],
    ids=["plain", "jump", "upset"],
)
def test_a_right_period_gets_no_note(harmonics_uas, other_uas):
    rig = Rig(spin_period_h=PERIOD_S / 3600)
    for ticks in np.split(TICKS, 8):
        rig.run(flight_signal(ticks, 0, harmonics_uas=harmonics_uas) + other_uas[ticks], ticks)
        assert rig.detectors.notes() == []


@pytest.mark.parametrize("seed", range(6))
def test_a_random_walk_is_not_taken_for_the_spin(seed):
    rig = Rig(spin_period_h=PERIOD_S / 3600)
    walk = np.random.default_rng(seed).normal(0, 1, len(TICKS)).cumsum()
    bav = flight_signal(TICKS, seed, harmonics_uas=(5,)) + walk
    for ticks in np.split(TICKS, 8):
        rig.run(bav[ticks], ticks)
        assert rig.detectors.notes() == []


def test_a_larger_sway_is_not_taken_for_the_spin():
    rig = Rig(spin_period_h=PERIOD_S / 3600)
    rig.run(flight_signal(TICKS, 0, harmonics_uas=(100, 10)) + 1000 * np.sin(TICKS / 70))
    assert rig.detectors.notes() == []


def test_events_and_doubtful_frames_teach_the_spin_nothing():
    doubtful = (TICKS > 1200) & (TICKS < 1500)
    others = 325_000 * (TICKS >= 20) + 80 * (TICKS >= 700) + 40 * np.sin(TICKS / 50) * doubtful
    others += 500 * (TICKS % 500 == 499) - 100 * np.expm1(-np.maximum(TICKS - 4500, 0) / 90)
    bav = flight_signal(TICKS, 0) + others
    results = Rig().run(bav, status=np.where(doubtful, SUSPECT, OK), lock_lost=TICKS == 20)
    assert rms(spin_error(results, bav)[3 * SPIN :]) < 2 * GOOD_UAS  # fewer frames, older fits


def test_a_fit_outlasts_a_short_outage_and_is_learnt_anew_after_a_long_one():
    for gap, known in ((2 * SPIN, True), (50 * SPIN, False)):
        ticks = with_gap(4 * SPIN, gap, 4 * SPIN)
        bav = flight_signal(ticks, 0)
        error = spin_error(Rig().run(bav, ticks), bav, ticks)[4 * SPIN :]
        assert rms(error[:SPIN]) < 1.5 if known else np.isnan(error[:SPIN]).all()
        assert rms(error[3 * SPIN :]) < GOOD_UAS


def test_a_new_signal_is_learnt():
    ticks = np.arange(14 * SPIN)
    bav = np.where(ticks < 4 * SPIN, flight_signal(ticks, 1), flight_signal(ticks, 0))
    assert rms(spin_error(Rig().run(bav), bav, ticks)[-SPIN:]) < GOOD_UAS


@pytest.mark.parametrize(
    "fault",
    [
        *(np.where(TICKS == 5000, wrong, 0) for wrong in (3600, 1e7, 1e18, -3600, -START)),
        *(np.where(TICKS >= 5000, back, 0) for back in (-30, -3600, -1e8)),
        np.random.default_rng(0).uniform(-0.2, 0.2, len(TICKS)),
    ],
)
def test_wrong_times_cost_neither_the_spin_nor_a_false_alarm(fault):
    bav = flight_signal(TICKS, 0) + 6 * (TICKS >= 7000)
    results = Rig().run(bav, time=START + CADENCE_S * TICKS + fault)
    assert [alarm.onset_seq for alarm in raised(results.alarms)] == [pytest.approx(7000, abs=5)]
    assert rms(spin_error(results, bav)[5002:]) < GOOD_UAS


def test_a_restart_at_any_stage_changes_no_bit():
    ticks = with_gap(4000, 500, 3000)
    bav = flight_signal(ticks, 0) + 50 * (ticks >= 3000) + np.clip(ticks - 5000, 0, 30)
    whole, rig, parts = Rig().run(bav, ticks), Rig(), []
    for rows in np.split(np.arange(len(bav)), [1, 50, 1700, 3002, 4000, 4510, 4600, 6000]):
        parts.append(rig.run(bav[rows], ticks[rows]))
        before, rig = rig, Rig()
        rig.clock.restore(Saved(before.clock.save()))
        rig.detectors.restore(Saved(before.detectors.save()))
    despun = np.concatenate([part["bav_despun_uas"] for part in parts])
    assert np.array_equal(despun, whole["bav_despun_uas"], equal_nan=True)
    assert [alarm for part in parts for alarm in part.alarms] == whole.alarms
    assert [alarm.name for alarm in raised(whole.alarms)] == ["bav_jump", "bav_drift"]


@pytest.mark.parametrize("hours", [0, 5])
def test_a_spin_that_the_settings_no_longer_allow_is_dropped_at_a_restart(hours):
    bav, before, after = flight_signal(TICKS, 0), Rig(), Rig(spin_period_h=hours)
    before.run(bav[:5000])
    after.detectors.restore(Saved(before.detectors.save()))
    results = after.run(bav[5000:], TICKS[5000:])
    expected = np.nan * bav[5000:] if hours else bav[5000:]
    assert np.array_equal(results["bav_despun_uas"], expected, equal_nan=True)
    assert results.alarms == []
