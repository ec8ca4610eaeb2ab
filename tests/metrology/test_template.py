"""The template's update, its variance, and its fresh start after a change of shape."""

import numpy as np
import pytest

from bamstream import Pipeline, Settings
from bamstream.metrology.template import relearning, variance
from tests.metrology import small, twins
from tests.metrology.small import PIXELS, SIGMA, SLOPE, TEMPLATE, U

UNMASKING = {"hit_sigmas": 30, "chi2_sigmas": 30}


def assert_is_the_mean(template, frames, weights):
    """Apart from the frames' shifts, which the template leaves out."""
    apart = template.profile[0] - weights @ frames
    (shift,), _ = twins.weighted_fit(SLOPE[None], apart, 1 / TEMPLATE)
    error_of_mean = SIGMA * np.sqrt(weights @ weights)
    assert (
        np.abs((apart - shift * SLOPE) / error_of_mean).max() < 0.05
    )  # Fits are not quite linear.
    assert template.frames == pytest.approx(1 / (weights @ weights))


@pytest.mark.parametrize("window", [10, 40])
def test_the_template_is_a_mean_with_exponential_weights(window):
    brightening = 1 + 2e-5 * np.arange(70)[:, None] * (1 + U)
    frames = small.noisy(TEMPLATE * brightening, 70)
    (pipeline := Pipeline(Settings(window=window, **UNMASKING))).process(frames)
    assert_is_the_mean(pipeline.template(), frames, twins.rolling_weights(70, window))


def test_after_a_change_of_shape_the_template_is_the_mean_of_eight_frames():
    changed = small.noisy(TEMPLATE * (1 + 0.01 * np.cos(9 * U)), 11, seed=1)
    (pipeline := Pipeline()).process(np.vstack([small.noisy(TEMPLATE, 60), changed]))
    assert_is_the_mean(pipeline.template(), changed[3:], np.full(8, 1 / 8))


def test_after_a_change_of_flux_the_template_keeps_its_memory():
    frames = np.vstack([small.noisy(TEMPLATE, 60), small.noisy(1.2 * TEMPLATE, 11, seed=1)])
    (pipeline := Pipeline()).process(frames)
    assert pipeline.template().frames == pytest.approx(68)
    assert pipeline.template().profile[0] / TEMPLATE == pytest.approx(1.2, abs=1e-3)  # its noise


def batch_of(state, mean_residual, frames=8):
    batch = state.template.batch
    batch.numbers.frames, batch.numbers.noise = frames, 1.0
    batch.residual[:], batch.terms[3] = frames * mean_residual, frames
    return batch


@pytest.mark.parametrize("at_u", [0, -0.6])
def test_the_hidden_shift_is_that_of_a_wider_fit_as_far_as_the_misfit_is_real(at_u):
    state, residual = small.state(), 5e-4 * (TEMPLATE * np.cos(5 * U) - SLOPE * (1 + U))
    batch = batch_of(state, residual)
    batch.terms[3] *= 1.25
    found = relearning.hidden_shift(batch, state.model, relearning.WideFit.new(), at_u)
    chi2 = np.mean(8 * residual**2 / TEMPLATE)
    expected = twins.hidden_shift(residual, TEMPLATE, SLOPE, 1 / TEMPLATE, 7, at_u)
    assert found == pytest.approx(expected * (1 - 1 / chi2) / 1.25, rel=1e-3)  # the slope's error


@pytest.mark.parametrize(("sigmas", "changed"), [(4.9, False), (5.1, True)])
def test_a_batch_s_mean_residual_shows_a_change_of_shape(sigmas, changed):
    state, chi2 = small.state(), 1 + sigmas * np.sqrt(2 / PIXELS)
    state.model.numbers.template_noise = 0.1
    batch = batch_of(state, SIGMA * np.sqrt(chi2 * (1 + 7 * 0.1) / 8))
    assert relearning.shape_has_changed(batch, state.model) == changed


def test_the_variance_takes_its_share_of_a_weighted_line_and_of_each_pixel_s_excess():
    state, rng = small.state(), np.random.default_rng(0)
    scatter, batch = state.template.variance, batch_of(state, 0 * U, frames=20)
    law, count = scatter.numbers, 20 - rng.integers(0, 5, PIXELS)
    mean_square = (1.5 * TEMPLATE + 2e5) * rng.gamma(10, 0.1, PIXELS)
    batch.square[:], batch.missed[:], law.frames = count * mean_square, 20 - count, 90
    before = np.array([law.offset, law.slope])

    variance.update(scatter, state.model, batch, 100)

    offset, slope = before + 0.2 * (
        twins.noise_law(TEMPLATE, mean_square, TEMPLATE, count) - before
    )
    assert (law.offset, law.slope, law.frames) == pytest.approx((offset, slope, 100))
    ratio = mean_square * PIXELS / (PIXELS - 8) / (offset + slope * TEMPLATE)
    assert scatter.excess == pytest.approx(1 + count * (ratio - 1) / (100 + 50))


@pytest.mark.parametrize(("factor", "slope"), [(1.4, 1), (1.6, 1.6)])
def test_a_fresh_template_takes_a_clearly_larger_scatter_at_once(factor, slope):
    state = small.state()
    law, batch = state.template.variance.numbers, batch_of(state, 3 * SIGMA)
    batch.square[:], law.frames = TEMPLATE * (8 * 9 + 7 * factor * (PIXELS - 8) / PIXELS), 1000
    variance.relearn(law, state.model.normal.weight, batch)
    assert (law.slope, law.frames) == pytest.approx((slope, 64))
