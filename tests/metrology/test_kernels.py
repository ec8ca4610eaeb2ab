"""Each kernel against its NumPy twin. Parts are reached through the kernel that calls them."""

import numpy as np
import pytest

from bamstream import Calibration, Pipeline, Settings, Template
from bamstream.kernels import algebra
from bamstream.kernels.jit import read_only
from bamstream.metrology import clock, model, mutual, windows
from bamstream.metrology.decomposition import decompose
from bamstream.metrology.state import blank_state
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

    # The kernel's Jacobian is that of the anchor, 0.005 rad away, and its noise follows the flux.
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
    sums = mutual.sums(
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

    state = blank_state(300, len(parts.basis))
    state.template.derivative[:] = parts.derivative
    state.template.coefficients[:] = parts.coefficients
    state.numbers["wavenumber"] = K
    model.move(state.numbers[0], state.template, state.work.modes, 1.3)
    expected = reference.moved(parts.coefficients, parts.derivative, 1.3)
    assert state.template.coefficients == pytest.approx(expected, abs=1e-12 * abs(expected).max())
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


def test_cleaning_replaces_hits_and_missing_samples_by_the_polynomial_through_the_rest():
    window = noisy(np.tile(3e4 * np.exp(-(np.linspace(-1, 1, 80) ** 2)), (3, 1)))
    expected = np.array([window[0], reference.cleaned(window[1], 9, [0, 40, 41, 60])])
    window[1, [0, 40, 41]] += [9e3, 5e3, 2e5]
    window[1, 60] = window[2, 10:30] = np.nan

    scratch = np.empty(80), np.empty(81, np.int64), np.empty(80)
    assert windows.clean(window, np.zeros((3, 80)), 0.0, *windows.smoother(80), 5.0, *scratch) == 4
    assert window[:2] == pytest.approx(expected, rel=1e-4)  # The sweeps stop at 1e-5 a step.
    assert np.isnan(window[2].sum())


def test_rows_are_added_at_their_offsets():
    window, offsets, out = (
        np.random.default_rng(0).random((30, 4)),
        np.array([-2, 0.2, 1, 2.7]),
        np.empty(30),
    )
    windows.add_rows(window, offsets, out)
    assert out == pytest.approx(reference.summed(window, offsets), nan_ok=True)


@pytest.mark.parametrize(
    ("seq", "time", "ticks"),
    [
        ([10, 11], [200, 220], [1, 1]),
        ([13, 14], [260, 280], [4, 1]),  # frames were lost
        ([10, 11], [500, 520], [16, 1]),  # the source paused
        ([0, 1], [240, 260], [3, 1]),  # the source restarted
        ([0, 1], [0, 20], [clock.UNKNOWN_TICKS, 1]),  # and its time with it
        ([10, 11], [180, 180], [1, 1]),  # its clock stopped
    ],
)
def test_the_clock_counts_cadences(seq, time, ticks):
    seq, time = np.r_[np.arange(10), seq], np.r_[20.0 * np.arange(10), time]
    out = np.empty((12, 2))
    clock.tick(np.zeros(1, clock.CLOCK), seq, time, 21_600.0, out)
    assert out[:, 0].tolist() == [1] * 10 + ticks


def test_times_of_arrival_do_not_count():
    time = np.cumsum(np.random.default_rng(0).exponential(1e-3, 200))
    clock.tick(np.zeros(1, clock.CLOCK), np.arange(200), time, 21_600.0, out := np.empty((200, 2)))
    assert (out[:, 0] == 1).all()
