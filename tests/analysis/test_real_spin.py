"""A period that has to be fitted, a phase that wanders, and records that the model does not fit."""

import json

import numpy as np
import pytest

from bamstream import SmoothModel
from tests.analysis.records import plain, sizes, summary_of
from tests.monitoring.series import (
    CADENCE_S,
    HARMONICS_UAS,
    PERIOD_S,
    START,
    flight_signal,
    spin_signal,
)

DAY = 4320


def amplitudes(summary):
    return [entry["amplitude_uas"] for entry in summary["harmonics"]]


def three_days(extra=0, **spin):
    ticks = np.arange(3 * DAY)
    return plain(START + CADENCE_S * ticks, flight_signal(ticks, 0, **spin) + extra)


def test_a_month_with_outages_gives_harmonics_jump_and_a_model_on_the_wandering_phase(tmp_path):
    frames = np.arange(20 * DAY)
    ticks = frames + 600 * (frames > 9000) + 10 * DAY * (frames > 40_000)
    bav = flight_signal(ticks, seed=1) + 12 * (frames >= 60_000)
    summary = summary_of(plain(START + CADENCE_S * ticks, bav))
    assert amplitudes(summary) == pytest.approx(HARMONICS_UAS, abs=0.06)  # five errors
    assert summary["spin_period_s"] == pytest.approx(PERIOD_S, abs=11)  # the wander's own reach
    assert summary["phase_wander_deg"] > 0.5
    assert sizes(summary["jumps"]) == {60_000: pytest.approx(12, abs=0.7)}
    assert (summary["residuals"]["meets_requirement"], summary["notes"]) == (True, [])

    (path := tmp_path / "report.json").write_text(json.dumps(summary))
    error = SmoothModel.load(path).spin(START + CADENCE_S * ticks) - spin_signal(ticks, seed=1)
    assert np.abs(error).max() < 1


@pytest.mark.parametrize("period_s", [20_600, 22_650])
def test_the_period_is_found_anywhere_in_its_range(period_s):
    summary = summary_of(three_days(period_s=period_s))
    assert summary["spin_period_s"] == pytest.approx(period_s, abs=12)
    assert amplitudes(summary) == pytest.approx(HARMONICS_UAS, abs=0.15)


def test_without_a_signal_the_period_stays_nominal():
    summary = summary_of(three_days(harmonics_uas=()))
    assert (summary["spin_period_s"], summary["own_period_s"]) == (21_600, None)
    assert summary["residuals"]["meets_requirement"] is True


@pytest.mark.parametrize(("hours", "agrees"), [(6.02, True), (6, False)])
def test_a_period_that_is_given_is_held_and_a_note_says_if_it_is_wrong(hours, agrees):
    summary = summary_of(three_days(), spin_period_h=hours)
    assert summary["spin_period_s"] == summary["model"]["period_s"] == hours * 3600
    assert amplitudes(summary) == pytest.approx(HARMONICS_UAS, abs=0.15)
    assert summary["residuals"]["meets_requirement"] is (True if agrees else None)
    assert ["its own is 21,6" in note for note in summary["notes"]] == [True][agrees:]


@pytest.mark.parametrize(
    ("columns", "settings", "words"),
    [
        (three_days(period_s=19_000), {}, "do not repeat"),
        (three_days(period_s=28_800), {}, "give --spin-period-h"),
        (three_days(period_s=43_200), {}, "swings by"),
        (three_days(50 * np.sin(np.arange(3 * DAY) / 120)), {}, "swings by"),
        (three_days(), {"spin_period_h": 0}, "swings by"),
        (three_days(30 * np.sin(2 * np.pi * np.arange(3 * DAY) / 5)), {}, "line, at 0.01 Hz"),
        (three_days(sigma=15), {}, "where their noise is 2.3"),
    ],
    ids=["5.3 h", "8 h", "12 h", "a second period", "said to have none", "a line", "noise"],
)
def test_a_model_that_does_not_fit_meets_no_requirement_and_says_why(columns, settings, words):
    summary = summary_of(columns, **settings)
    assert not summary["residuals"]["meets_requirement"]
    assert any(words in note for note in summary["misfits"])
    assert set(summary["misfits"]) <= set(summary["notes"])


def test_a_daily_swing_is_a_drift_that_fits():
    summary = summary_of(three_days(30 * np.sin(2 * np.pi * np.arange(3 * DAY) / DAY)))
    assert (summary["residuals"]["meets_requirement"], summary["misfits"]) == (True, [])


def test_noise_that_steps_and_comes_back_needs_more_than_a_lone_step():
    columns = three_days(harmonics_uas=())
    box = columns["bav_uas"][5000:5047]
    box += np.median(columns["bav_uas"][4800:5250]) + 6.6 * 2.3 / np.sqrt(47) - box.mean()
    assert summary_of(columns)["jumps"] == []


def test_a_step_whose_partner_is_dropped_is_not_left_with_the_pair_s_size():
    noise = np.random.default_rng(1).normal(0, 2.3, 130_000)[-3 * DAY :]  # 47 frames lie 6.6σ high
    columns = plain(START + CADENCE_S * np.arange(3 * DAY), noise)
    assert summary_of(columns)["jumps"] == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("size", "tau"), [(100, 90), (500, 360)])
def test_settling_moves_no_harmonic_and_hides_no_jump_in_a_gap(size, tau, seed):
    frames = np.arange(8 * DAY)
    ticks = frames + 540 * (frames >= 6000)
    bav = flight_signal(ticks, seed) + 50 * (frames >= 6000)
    bav -= size * np.expm1(-np.maximum(frames - 20_000, 0) / tau)
    summary = summary_of(plain(START + CADENCE_S * ticks, bav))
    assert amplitudes(summary) == pytest.approx(HARMONICS_UAS, abs=0.1)  # five errors
    assert sizes(summary["jumps"]) == {6000: pytest.approx(50, abs=3)}
    assert summary["residuals"]["averaged_rms_uas"] < 7
