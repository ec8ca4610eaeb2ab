"""Each kernel against its NumPy twin. Parts are reached through the kernel that calls them."""

import numpy as np
import pytest

from bamstream import Calibration, Pipeline, Settings, Template
from bamstream.kernels import algebra
from bamstream.kernels.jit import read_only
from bamstream.metrology.estimators import mc
from bamstream.metrology.template import pattern
from bamstream.metrology.template.decomposition import decompose
from tests import reference

TEMPLATE = reference.fringes()
K = 2 * np.pi / 5.5


def noisy(mean, seed=0):
    return mean + np.sqrt(mean) * np.random.default_rng(seed).standard_normal(np.shape(mean))


def against_the_template(frames):
    template = Template(np.array([TEMPLATE] * 2), np.array([TEMPLATE] * 2))
    return Pipeline(None, Calibration(template=template)).process(frames)


def profile_at(shift):
    return reference.fringes(shift=shift)


@pytest.mark.parametrize("masked", [[], [0, 17, 150, 151]])
def test_ml_is_the_weighted_least_squares_fit(masked):
    u = np.linspace(-1, 1, len(TEMPLATE))
    frame = noisy((1 + 0.002 * u) * profile_at(0.004 + 1e-4 * u) + 300)
    weight = 1 / TEMPLATE
    weight[masked] = 0
    terms, chi2, sigma = reference.ml_fit(frame, profile_at, weight)
    raw = reference.raw_chi2(frame, profile_at(terms[0]), weight)
    frame[masked] = [np.nan, np.inf, 1e7, 6e6][: len(masked)]

    (row,) = against_the_template([[frame, TEMPLATE]]).rows()

    # The kernel's Jacobian is that of the expansion point, and its noise follows the flux.
    assert row["los1_px"] == pytest.approx(terms[0], abs=0.02 * sigma)
    assert row["los1_sigma_uas"] == pytest.approx(sigma * Settings().uas_per_px, rel=2e-3)
    assert row["chi2_1"] == pytest.approx(chi2 / (300 - len(masked) - 8), rel=2e-3)
    assert row["chi2_raw_1"] == pytest.approx(raw * 299 / (299 - len(masked)), rel=2e-3)
    assert row["hits_1"] == len(masked)
    stretch = row["period1_px"] / against_the_template([[TEMPLATE] * 2])["period1_px"][0] - 1
    assert stretch == pytest.approx(terms[1] / 149.5, abs=2e-8)  # a tenth of its noise


def test_ct_is_the_peak_of_a_cosine_through_three_correlations():
    frames = noisy(np.tile(TEMPLATE, (20, 2, 1)))
    phases = np.array([[reference.ct_phase(y, TEMPLATE, K, 3, 1) for y in pair] for pair in frames])
    expected_uas = (phases[:, 0] - phases[:, 1]) / K * Settings().uas_per_px
    # The kernel also corrects for the window's edges, by under 1% of this 4 µas of noise.
    assert against_the_template(frames)["bav_ct_uas"] == pytest.approx(expected_uas, abs=0.08)


@pytest.mark.parametrize(("period", "half", "lag"), [(5.5, 3, 1), (21.0, 10, 5)])
def test_mc_sums_are_correlations_at_shifted_lags(period, half, lag):
    first, second = (noisy(reference.fringes(period=period, shift=s), s) for s in (0, 2))
    sums = mc.sums(
        read_only(first), read_only(second), 2 * np.pi / (period - 0.1), np.zeros((4, 300))
    )
    assert sums[:2] == pytest.approx(reference.mc_sums(first, second, half, lag), rel=1e-11)


def test_template_and_variance_are_the_mean_and_variance_of_still_frames():
    frames = noisy(np.tile(TEMPLATE, (600, 1)))
    frames[:, 40] += 2 * (frames[:, 40] - TEMPLATE[40])  # nine times the variance
    pipeline = Pipeline(Settings(hit_sigmas=30))
    shifts = pipeline.process(frames)["los1_px"]
    template = pipeline.template()

    unshifted = frames - np.array([profile_at(shift) - TEMPLATE for shift in shifts])
    error_of_mean = np.sqrt(TEMPLATE / 600)
    assert np.abs((template.profile[0] - unshifted.mean(axis=0)) / error_of_mean).max() < 0.1
    assert template.frames == pytest.approx(600)
    ratio = template.variance[0] / unshifted.var(axis=0, ddof=1)
    assert ratio.mean() == pytest.approx(1, abs=0.02)
    assert ratio[40] == pytest.approx(1, abs=0.15)  # It starts from the noise law, worth 50 frames.


def test_the_moving_part_has_the_pattern_s_exact_slope_and_shift():
    parts = decompose(TEMPLATE)
    slope = (profile_at(-1e-4) - profile_at(1e-4)) / 2e-4
    assert parts.moving(1) == pytest.approx(slope, abs=1e-6 * slope.max())

    pattern.move(moved := pattern.pattern_of(parts, TEMPLATE, 0.0, 0.0, 0.0), 1.3)
    expected = reference.moved(parts.coefficients, parts.derivative, 1.3)
    assert moved.coefficients == pytest.approx(expected, abs=1e-12 * abs(expected).max())
    assert expected @ parts.basis == pytest.approx(profile_at(1.3), abs=1e-6 * TEMPLATE.max())


def test_small_algebra():
    rng = np.random.default_rng(0)
    matrix, vector, out, inverse = rng.random((8, 8)), rng.random(8), np.empty(8), np.empty((8, 8))
    algebra.multiply(matrix, vector, out)
    assert out == pytest.approx(matrix @ vector)
    algebra.combine(vector, matrix, out)
    assert out == pytest.approx(vector @ matrix)
    algebra.invert(positive := matrix @ matrix.T + np.eye(8), inverse)
    assert inverse == pytest.approx(np.linalg.inv(positive), abs=1e-9)
