import json
from pathlib import Path

import numpy as np
import pytest

from bamstream import BamstreamError, SmoothModel
from benchmarks.results import START, made_up, spin
from tests.analysis.records import rows, summary_of

SAMPLE = Path(__file__).with_name("report-v1.json")


def truth(time):
    elapsed_s = time - START
    return spin(elapsed_s) + elapsed_s * 30 / 86_400 + 80 * (elapsed_s >= 1500 * 20)


def test_the_stored_model_holds_between_frames_and_through_gaps(tmp_path):
    columns = rows(made_up(6000, jumps={1500: 80}), np.r_[:3000, 3400:6000])
    (path := tmp_path / "report.json").write_text(json.dumps(summary_of(columns)))
    model = SmoothModel.load(path)
    time = np.linspace(model.start, model.end, 20_001)
    assert np.abs(model(time) - truth(time)).max() < 0.7  # its error is about 0.15
    onset = START + 1500 * 20
    assert model(onset) - model(onset - 1e-3) == pytest.approx(80, abs=1)
    assert model(time.reshape(3, -1)).shape == (3, 6667)
    assert model([]).shape == (0,)
    assert np.isnan(model(np.nan))
    assert model(model.end + 4 * model.period_s) == pytest.approx(model(model.end))


def test_a_report_of_the_first_release_still_loads():
    time = START + np.array([1000.0, 29_999, 30_000, 43_210])
    assert SmoothModel.load(SAMPLE)(time) == pytest.approx(truth(time), abs=1)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"version": 2}, "version 2"),
        ({"trend_uas": [1, 2]}, "damaged"),
        ({"spin_uas": "many"}, "damaged"),
        (None, "too short"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(tmp_path, change, complaint):
    model = change and json.loads(SAMPLE.read_text())["model"] | change
    (path := tmp_path / "report.json").write_text(json.dumps({"model": model}))
    with pytest.raises(BamstreamError, match=complaint):
        SmoothModel.load(path)
