"""MC's calibration, on channels whose periods differ a little."""

import numpy as np
import pytest

from bamstream import Pipeline, Settings
from tests import reference
from tests.metrology import twins
from tests.metrology.small import PIXELS

PIXEL = Settings(uas_per_px=1)


def first_at(shift, period=5.5):
    return reference.fringes(PIXELS, period, shift)


def second_at(shift, period=5.5):
    return reference.fringes(PIXELS, 1.005 * period, shift, phase=2.0)


def pairs(shifts, period=5.5):
    return [[first_at(one, period), second_at(two, period)] for one, two in shifts]


def test_the_calibration_is_that_of_finite_differences():
    (pipeline := Pipeline()).process(pairs([(0, 0)]))
    saved = {name[3:]: value for name, value in pipeline.save().items() if name.startswith("mc.")}
    to_circle, common = twins.mc_calibration(first_at, second_at, saved["wavenumber"], 3, 1)
    found = [float(saved[name]) for name in ("cos_even", "cos_odd", "sin_even", "sin_odd")]
    # The template's polynomials follow these fringes to about this.
    assert found == pytest.approx(to_circle.ravel(), rel=1e-4, abs=0)
    assert saved["common_px_per_rad"] == pytest.approx(common, rel=1e-2)


def test_mc_has_the_true_scale_and_does_not_see_a_common_shift():
    shifts = np.array([(0, 0), (0.01, 0), (0, 0.01), (0.01, 0.01), (-0.01, 0.01)])
    found = Pipeline(PIXEL).process(pairs(shifts))["bav_mc_uas"]
    # Uncorrected, 0.5% of the common shift would show, which is 5e-5.
    assert found == pytest.approx(shifts[:, 0] - shifts[:, 1], abs=2e-6)


def test_mc_counts_whole_fringes():
    shifts = np.outer(np.arange(9), [0.6, -0.6])
    found = Pipeline(PIXEL).process(pairs(shifts))["bav_mc_uas"]
    assert found == pytest.approx(1.2 * np.arange(9), abs=0.1)  # The calibration ages with travel.


def test_a_new_period_is_calibrated_anew_and_given_the_zero_point_of_ml():
    (pipeline := Pipeline(PIXEL)).process(pairs([(0, 0), (0.02, 0)]))
    results = pipeline.process(pairs([(0, 0)] * 5 + [(0.01, 0)], period=9.0))
    assert pipeline.save()["mc.wavenumber"] == pytest.approx(2 * np.pi / 9.02, rel=2e-3)
    assert results["bav_mc_uas"][-2:] == pytest.approx([0.02, 0.03], abs=1e-5)


@pytest.mark.parametrize(("fringes_apart", "present"), [(0.45, True), (0.55, False)])
def test_mc_ends_where_the_periods_differ_by_half_a_fringe(fringes_apart, present):
    other = first_at(0, 1 / (1 / 5.5 + fringes_apart / PIXELS))
    assert np.isfinite(Pipeline().process([[first_at(0), other]])["bav_mc_uas"][0]) == present
