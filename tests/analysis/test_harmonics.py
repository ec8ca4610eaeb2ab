import numpy as np
import pytest

from benchmarks.results import AMPLITUDES_UAS, NOISE_UAS, PHASES, START, made_up, spin
from tests.analysis.records import TWO_DAYS, plain, rows, summary_of
from tests.monitoring.series import flight_signal


def column(entries, name):
    return np.array([entry[name] for entry in entries])


def test_terms_and_errors_are_those_of_plain_least_squares():
    columns = made_up(TWO_DAYS, jumps={5000: 80})
    columns["status"][:100] = "warming"  # the phase still counts from the first frame
    summary = summary_of(columns)
    assert summary["phase_origin"] == START
    angles = np.outer(columns["time"] - START, np.arange(1, 9)) * 2 * np.pi / 21_600
    seq = columns["seq"]
    design = np.column_stack([np.cos(angles), np.sin(angles), seq**0, seq, seq >= 5000])[100:]
    terms = np.linalg.lstsq(design, columns["bav_uas"][100:])[0]
    errors = NOISE_UAS * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    for name, part in (("cos", slice(8)), ("sin", slice(8, 16))):
        found = summary["harmonics"]
        # The trend may bend a little, which moves a term by a fraction of its error of 0.037.
        assert column(found, f"{name}_uas") == pytest.approx(terms[part], abs=0.02)
        assert column(found, f"{name}_error_uas") == pytest.approx(errors[part], rel=0.15)
    assert np.radians(summary["harmonics"][0]["phase_deg"]) == pytest.approx(PHASES[0], abs=2e-4)


def test_each_day_has_its_own_amplitudes_and_the_model_follows_them():
    columns = made_up(3 * 4320)
    elapsed_s = columns["time"] - START
    columns["bav_uas"] += spin(elapsed_s) * 0.01 * (elapsed_s / 86_400 - 1.5)
    summary = summary_of(columns)
    first = summary["daily_harmonics"][::8]
    assert list(column(first, "date")) == ["2026-01-01", "2026-01-02", "2026-01-03"]
    # Errors are 0.06 for a day and 0.03 overall.
    assert column(first, "amplitude_uas") == pytest.approx([891, 900, 909], abs=0.3)
    assert column(summary["harmonics"], "amplitude_uas") == pytest.approx(AMPLITUDES_UAS, abs=0.15)
    assert summary["residuals"]["rms_uas"] == pytest.approx(NOISE_UAS, rel=0.03)


def test_another_period_can_be_given():
    columns = made_up(TWO_DAYS)
    columns["time"] = START + (columns["time"] - START) / 60
    found = summary_of(columns, spin_period_h=0.1)["harmonics"]
    assert column(found, "amplitude_uas") == pytest.approx(AMPLITUDES_UAS, abs=0.15)


@pytest.mark.parametrize("chosen", [np.arange(900), np.flatnonzero(np.arange(9000) % 1080 < 400)])
def test_without_all_phases_there_are_no_harmonics_but_still_jumps(chosen):
    summary = summary_of(rows(made_up(9000, jumps={200: 60}), chosen))
    assert summary["harmonics"] == summary["daily_harmonics"] == []
    assert "harmonics" in summary["notes"][0]
    assert list(column(summary["jumps"], "seq")) == [200]


def test_the_requirement_fails_when_the_model_cannot_follow():
    columns = made_up(TWO_DAYS)
    assert summary_of(columns)["residuals"]["meets_requirement"] is True
    columns["bav_uas"] += 20 * np.sin(columns["seq"] / 10)
    assert summary_of(columns)["residuals"]["meets_requirement"] is False
    assert summary_of(columns, requirement_uas=20)["residuals"]["meets_requirement"] is True


@pytest.mark.parametrize("hours", [3, 5.5, 6, 6.02, 6.1, 8, 24])
def test_a_given_period_gets_a_note_unless_it_is_right(hours):
    ticks = np.arange(4320)
    columns = plain(20.0 * ticks, flight_signal(ticks, 0, period_s=21_600))
    notes = summary_of(columns, spin_period_h=hours)["notes"]
    named = [float(note.split()[-1].rstrip(".")) for note in notes if "disagrees" in note]
    assert named == [pytest.approx(6, rel=0.0015)] * (hours != 6)  # the range that is held
