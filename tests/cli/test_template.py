from pathlib import Path

import numpy as np
import pytest

from bamstream import BamstreamError, Calibration, Pipeline, load_template, save_template
from simulator import simulate
from tests import reference
from tests.programs import error_line, run

SAMPLE = Path(__file__).parents[1] / "storage" / "samples" / "template-1.npz"


def test_a_template_of_chosen_frames_is_saved_and_stays_fixed(tmp_path):
    simulated = simulate(
        "spin", frames=700, events=[{"kind": "flux_step", "frame": 500, "fraction": 0.2}]
    )
    np.save(tmp_path / "frames.npy", simulated.frames)
    made = run(
        "bamstream", "template", "frames.npy", "--frames", ":400", "-o", "t.npz", cwd=tmp_path
    )
    assert made.stdout == "The template is worth 400 frames.\n"

    run("bamstream", "process", "frames.npy", "--template", "t.npz", "-o", "r.npz", cwd=tmp_path)

    results = np.load(tmp_path / "r.npz")
    assert (results["bav_uas"] - simulated.truth["bav_uas"]).std() < 2.5
    assert results["chi2_raw_1"][400:500].mean() == pytest.approx(1, abs=0.03)
    assert results["chi2_raw_1"][500:].min() > 1e5
    assert results["chi2_1"][500:].mean() == pytest.approx(1, abs=0.03)


def test_a_template_of_raw_windows_keeps_their_alignment(tmp_path):
    frames = simulate("raw", frames=80, pixels=200, snr=2e4, cosmic_tracks=0, gain_spread=0).frames
    (learning := Pipeline()).process(frames[:70])
    save_template(learning.template(), tmp_path / "t.npz")
    fixed = Pipeline(None, Calibration(template=load_template(tmp_path / "t.npz")))
    fixed.process(frames[30:70])  # Both then know the recent stretch.
    expected = learning.process(frames[70:])["bav_uas"]
    assert fixed.process(frames[70:])["bav_uas"] == pytest.approx(expected, abs=1)


def test_a_format_1_template_opens():
    template = load_template(SAMPLE)
    frame = reference.fringes(pixels=100, shift=0.25)
    shift = Pipeline(None, Calibration(template=template)).process([frame])["los1_px"]
    assert shift == pytest.approx([0.25], abs=1e-4)


@pytest.mark.slow
def test_the_wrong_template_is_named(tmp_path):
    np.save(tmp_path / "frames.npy", simulate(frames=3).frames)
    refused = run("bamstream", "process", "frames.npy", "--template", "frames.npy", cwd=tmp_path)
    assert "frames.npy is not a template" in error_line(refused)
    with pytest.raises(BamstreamError, match=r"shape \(1, 100\).*need \(2, 500\)"):
        Pipeline(None, Calibration(template=load_template(SAMPLE))).process(
            simulate(frames=1).frames
        )


def test_a_shape_that_a_fixed_template_does_not_fit_keeps_the_alarm_raised():
    frames = simulate(frames=900).frames
    (learning := Pipeline()).process(frames[:200])
    frames[400:, 0] *= 1 + 0.01 * np.sin(np.arange(500) / 20)
    results = Pipeline(None, Calibration(template=learning.template())).process(frames[200:])
    assert [(a.name, a.cause, a.state) for a in results.alarms] == [("chi2", "shape", "raised")]
