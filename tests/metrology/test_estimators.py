"""What ML and CT promise beyond small shifts, and the shift read at the centroid of the light."""

import numpy as np
import pytest

from bamstream import Calibration, Pipeline, Settings, Template
from bamstream.metrology.estimators import centroid, ml
from bamstream.metrology.fit import Fit
from tests import reference
from tests.metrology import small, twins
from tests.metrology.small import PIXELS, SLOPE, TEMPLATE, U

COVARIANCE = np.array([[1.0, -0.3], [-0.3, 3.0]])  # of shift and stretch: the centroid is at 0.1


def sigma_at(u):
    return np.sqrt([1, u] @ COVARIANCE @ [1, u])


@pytest.mark.parametrize("flux", [0.1, 1, 2.5])
def test_ml_finds_every_term_from_a_poor_start(flux):
    state, envelope = small.state(), flux * np.array([1, 0.02, -0.03, 0.01, 0.02])
    frame = np.polyval(envelope[::-1], U) * small.profile_at(0.01 + 0.005 * U) + 3e4
    ml.start(state.solution, -0.05, 1.1 * flux)
    ml.solve(state.solution, state.model, state.model.normal, frame, 1e-6, np.inf)
    # The model is of second order, which leaves φ³/6 of the fringes.
    assert state.solution.terms[:2] == pytest.approx([0.01, 0.005], abs=1e-6)
    assert state.solution.terms[2:] == pytest.approx([3e4, *envelope], rel=1e-3)
    assert ml.central_shift(state.solution, state.model) == pytest.approx(0.01, abs=1e-6)


def test_ml_s_last_step_is_counted_as_if_it_had_been_taken():
    state, (frame,) = small.state(), small.noisy(TEMPLATE, 1)
    design = twins.design_of(TEMPLATE, SLOPE)
    terms, _ = twins.weighted_fit(design, frame, 1 / TEMPLATE)
    before, after = (frame - TEMPLATE) ** 2 / TEMPLATE, (frame - terms @ design) ** 2 / TEMPLATE
    ml.start(state.solution, 0.0, 1.0)
    ml.solve(state.solution, state.model, state.model.normal, frame, ml.SETTLED, 2.0)
    goodness = state.solution.numbers
    assert goodness.chi2 == pytest.approx(after.sum(), rel=1e-4)  # the twin's numerical slope
    assert goodness.explained == pytest.approx(1 - after.sum() / before.sum(), rel=1e-3)
    assert goodness.outliers == np.sum(before > 2)


@pytest.mark.parametrize("period", [3.7, 5.5])
def test_ml_and_ct_are_linear_across_a_period(period):
    def at(shift):
        return reference.fringes(PIXELS, period, shift)

    shifts = period * np.array([0, 0.003, 0.006, 0.2, 0.203, 0.45, 0.7, 0.703])
    calibration = Calibration(template=Template([at(0)] * 2, [at(0)] * 2))
    results = Pipeline(Settings(uas_per_px=1), calibration).process(
        [[at(s), at(0)] for s in shifts]
    )
    for name in ("bav_uas", "bav_ct_uas"):
        assert results[name] == pytest.approx(shifts, abs=1e-5 * period)  # about the photon noise


@pytest.mark.parametrize(
    ("at_u", "sigmas", "share", "lever"),
    [(0, 1, 1, 0.1), (0, -3.4, 0.5, 0.05), (0, 3.6, 1, 0), (0.8, 1, 1, -0.2), (-0.8, 1, 1, 0.2)],
)
def test_the_shift_is_read_toward_the_centroid_while_the_stretch_is_usual(
    at_u, sigmas, share, lever
):
    fit, departure_px = Fit.new(shift_px=7, sigma_px=2 * sigma_at(at_u)), sigmas * 2 * np.sqrt(3)
    centroid.amend(fit, COVARIANCE, at_u, departure_px, share)
    assert fit.shift_px == pytest.approx(7 + lever * departure_px)
    assert fit.sigma_px == pytest.approx(2 * sigma_at(at_u + lever))
