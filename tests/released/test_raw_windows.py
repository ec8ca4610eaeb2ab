"""Raw windows go on from what the first release stored, at the same zero point.

They lose more of their cosmic rays now, so single results differ by about half a σ.
"""

import numpy as np
import pytest

from bamstream import Calibration, Pipeline, load_template
from tests.released.cases import CASES, FILES, run_of

CASE, SAVED_AT = CASES["raw"], 60
SETTINGS = CASE.arguments()[0]


def errors_in_bounds(shifts_px, channel):
    truth = run_of("raw").truth[-len(shifts_px) :]
    errors_uas = shifts_px * SETTINGS.uas_per_px - truth[f"los{channel}_uas"]
    return errors_uas / truth[f"los{channel}_bound_uas"]


def assert_goes_on(pipeline, released):
    columns, alarms = CASE.process(pipeline, SAVED_AT)
    assert set(columns["status"]) <= {"ok", "warming"}
    assert alarms == []
    for channel in "12":
        now, then = (errors_in_bounds(c[f"los{channel}_px"], channel) for c in (columns, released))
        # The release's template holds the rays that it let through: 0.5σ in a window this small.
        assert now.mean() == pytest.approx(then.mean(), abs=0.7)
        assert now.std() < 1.05 * then[-len(now) :].std()


def test_a_saved_state_keeps_its_rows_and_its_zero_point():
    pipeline = Pipeline.restore(saved := np.load(FILES / "state-raw.npz"), SETTINGS)
    assert_goes_on(pipeline, np.load(FILES / "case-raw.npz"))
    assert (pipeline.template().row_offsets == saved["row_offsets"]).all()


def test_a_template_keeps_its_rows_and_its_zero_point():
    template = load_template(FILES / "template-raw.npz")
    pipeline = Pipeline(SETTINGS, Calibration(template=template))
    assert_goes_on(pipeline, np.load(FILES / "fixed-raw.npz"))
    assert (pipeline.template().row_offsets == template.row_offsets).all()


def test_a_run_from_the_start_is_no_worse_than_the_release_s():
    columns, released = CASE.process(CASE.pipeline())[0], np.load(FILES / "case-raw.npz")
    for channel in "12":
        now, then = (errors_in_bounds(c[f"los{channel}_px"], channel) for c in (columns, released))
        assert now.std() < then.std()
