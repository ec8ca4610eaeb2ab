"""A minute at 100 Hz, with vibrations."""

import numpy as np
import pytest

from tests.analysis.records import plain, sizes, summary_of

TIME = np.arange(6000) / 100
STEP = np.arange(6000) >= 3456


def noise(sigma=2.3):
    return np.random.default_rng(0).normal(0, sigma, len(TIME))


@pytest.mark.parametrize(("amplitude", "step"), [(3, 5), (20, 20), (5000, 30)])
def test_a_vibration_is_a_line_and_hides_no_step(amplitude, step):
    angle = amplitude * np.sin(2 * np.pi * 7 * TIME) + step * STEP + noise()
    summary = summary_of(plain(TIME, angle))
    (line,) = summary["lines"]
    assert line == {
        "frequency_hz": pytest.approx(7, abs=0.01),
        "amplitude_uas": pytest.approx(amplitude, abs=0.2),  # five errors
    }
    peak = max(summary["spectrum"], key=lambda entry: entry["density_uas_per_root_hz"])
    assert peak["frequency_hz"] == pytest.approx(7, abs=0.2)  # half a bin
    (jump,) = summary["jumps"]
    assert (jump["seq"], jump["size_uas"]) == (
        pytest.approx(3456, abs=2),
        pytest.approx(step, abs=1),
    )
    assert summary["residuals"]["average_s"] == 0.1
    assert summary["noise_uas"] == pytest.approx(2.3, rel=0.05)
    assert summary["residuals"]["rms_uas"] == pytest.approx(np.hypot(2.3, amplitude / 2**0.5), 0.05)


def test_unsteady_lines_in_coloured_noise_with_lost_frames():
    angle = 50 * (1 + 0.2 * np.sin(TIME / 3)) * np.sin(2 * np.pi * 7 * TIME + np.sin(TIME / 5))
    angle += (
        10 * np.sin(2 * np.pi * 23.3 * TIME) + 30 * STEP + noise() + np.cumsum(noise(0.3)[::-1])
    )
    kept = (np.random.default_rng(1).random(6000) > 0.02) | (abs(TIME - 34.56) < 0.1)
    summary = summary_of({name: column[kept] for name, column in plain(TIME, angle).items()})
    found = sorted(line["frequency_hz"] for line in summary["lines"])
    assert found == pytest.approx([7, 23.3], abs=0.02)
    assert sizes(summary["jumps"]) == {3456: pytest.approx(30, abs=5)}


@pytest.mark.parametrize("angle", [noise(), np.cumsum(noise()), 300.0 * TIME + noise()])
def test_noise_and_sweeps_have_no_lines(angle):
    assert summary_of(plain(TIME, angle))["lines"] == []


@pytest.mark.parametrize(
    ("names", "quantity", "unit", "per_uas"),
    [
        (("los1_uas", "phase1_rad", "path1_nm"), "los1_uas", "nm", 0.5),
        (("los1_uas", "phase1_rad"), "los1_uas", "rad", 0.01),
        (("los1_uas", "phase1_rad", "bav_uas"), "bav_uas", "µas", 1),
        (("path1_nm",), "path1_nm", "nm", 1),
    ],
)
def test_the_columns_give_the_unit(names, quantity, unit, per_uas):
    columns, scales = plain(TIME, 40.0 * STEP + noise()), {"phase1_rad": 0.01, "path1_nm": 0.5}
    angle = columns.pop("bav_uas")
    summary = summary_of(columns | {name: angle * scales.get(name, 1) for name in names})
    assert (summary["quantity"], summary["unit"]) == (quantity, unit)
    assert summary["unit_per_uas"] == pytest.approx(per_uas)
    expected = 40 * {"µas": 1, "nm": 0.5, "rad": 0.01}[unit]
    assert summary["jumps"][0]["size_uas"] * per_uas == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("nm_per_rad", "channels"), [(np.nan, 1), (50, 1), (50, 2)])
def test_a_laboratory_s_report_is_of_the_phase_and_its_error(nm_per_rad, channels):
    phase, sigma = 0.1 * TIME + noise(1e-3), np.full(len(TIME), 1e-3 / channels**0.5)
    angle = 100 * phase * (1 + 0.01 * STEP)  # The period is refined, and the mirror goes on.
    columns = plain(TIME, angle if channels == 2 else np.nan * angle, np.nan)
    columns |= {"los1_uas": angle, "los1_sigma_uas": np.hypot(0.1, 0.01 * angle)}
    columns |= {"phase1_rad": phase, "phase1_sigma_rad": sigma, "path1_nm": nm_per_rad * phase}
    if channels == 2:
        columns |= {"path2_nm": 0 * phase, "phase2_sigma_rad": sigma}
    summary = summary_of(columns)
    limit = summary["photon_limit_uas"] * summary["unit_per_uas"]
    assert limit == pytest.approx(1e-3 * np.nan_to_num(nm_per_rad, nan=1))
    assert summary["noise_uas"] == pytest.approx(summary["photon_limit_uas"], rel=0.05)
    assert summary["jumps"] == []
