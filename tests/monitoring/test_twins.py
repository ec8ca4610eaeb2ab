"""The filters against the same sums done slowly, with whole covariance matrices."""

import numpy as np
import pytest

from bamstream.kernels.jit import kernel
from bamstream.monitoring.events import course, glitches, onsets
from bamstream.monitoring.events.verdict import judge
from bamstream.monitoring.spin import trend, window
from bamstream.monitoring.spin.fit import Workspace, fit
from bamstream.monitoring.spin.learner import wave_variance
from bamstream.monitoring.spin.model import PeriodRange, Spin, move_epoch, signal_uas
from tests.reference import wandering_cubic_covariance

PERIOD_S = 21_674.0
kernel_update = kernel(course.update)


def least_squares(design, values, covariance):
    """The first unknown, its error, and χ²."""
    whitened = np.linalg.solve(covariance, design)
    errors = np.linalg.inv(design.T @ whitened)
    solution = errors @ whitened.T @ values
    left = values - design @ solution
    return solution[0], np.sqrt(errors[0, 0]), left @ np.linalg.solve(covariance, left)


def bent_line_covariance(times, bend):
    """Of a line whose slope makes a random walk."""
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    return bend * early**2 * (3 * late - early) / 6


@pytest.mark.parametrize("kind", [onsets.STEP, onsets.RAMP])
@pytest.mark.parametrize("lane", [6, course.CURVED + 1, course.CURVED + 2])
def test_a_trial_is_the_generalised_least_squares_event(lane, kind):
    ticks = np.r_[np.arange(50.0), 55 + np.arange(14.0)]
    values = np.random.default_rng(0).standard_normal(64) + 0.5 * ticks + 3 * (ticks > 52)
    bank, trials = course.Course.new(lane=lane), onsets.Onsets.new()
    for trials.newest, (tick, value) in enumerate(zip(ticks, values, strict=True)):
        course.update(bank, tick, value, 1.0)
        onsets.advance(trials, bank, 0.0)

    walk, bend, _, wander = course.WANDER[:, lane]
    covariance = np.eye(64) + wandering_cubic_covariance(ticks, wander)
    covariance += bent_line_covariance(ticks, bend) + walk * np.minimum.outer(ticks, ticks)
    event = np.maximum(ticks - ticks[47] + 1, 0) if kind == onsets.RAMP else ticks >= ticks[47]
    design = np.column_stack([event, np.vander(ticks / ticks[-1], 4 if wander else 2)])
    size, error, _ = least_squares(design, values, covariance)
    trial = kind * onsets.ONSETS + onsets.slot_of(trials, 64 - 47)
    # The filter starts from a wide prior where the twin has none.
    assert onsets.size(trials, trial) == pytest.approx(size, rel=1e-4)
    assert onsets.gain(trials, trial) == pytest.approx((size / error) ** 2, rel=1e-4)


@pytest.mark.parametrize("lane", [3, course.CURVED + 1, course.CURVED + 2])
def test_a_forecast_is_what_the_next_update_predicts(lane):
    bank = course.Course.new(lane=lane)
    for tick, value in enumerate(np.random.default_rng(1).standard_normal(30)):
        course.update(bank, float(tick), value, 2.0)
    expected, variance = course.forecast(bank, 47.0)
    course.update(bank, 47.0, 0.0, 2.0)
    assert -bank.innovation[course.WORKING] == pytest.approx(expected)
    assert bank.spread[course.WORKING] == pytest.approx(variance + 2.0)


@pytest.mark.parametrize("period_ticks", [135, 1080])
def test_a_wave_that_is_added_leaves_the_state_of_a_lane_that_has_followed_it(period_ticks):
    wave, rate = 3 - 4j, 2j * np.pi / period_ticks
    followed, added = course.Course.new(lane=9), course.Course.new(lane=9)
    for tick in np.arange(-1500.0, 1):
        kernel_update(followed, tick, (wave * np.exp(rate * tick)).real, 1.0)
    course.add_wave(added, wave, rate)
    lanes = [*range(6, course.CURVED), course.WORKING]
    sizes = abs(wave * rate ** np.arange(course.ORDER))[:, None]
    # The formula is for continuous time, and is out by about the phase of one tick.
    assert (abs(added.state - followed.state)[:, lanes] < 2 * abs(rate) * sizes).all()
    assert not added.state[:, course.CURVED : course.WORKING].any()


@pytest.mark.parametrize(
    ("offsets", "verdict"),
    [
        ([3.9], (1, False)),
        ([4.1], (0, False)),
        ([9, 9, 9, 9], (0, False)),
        ([9, 9, 9, 9, 9], (5, False)),
        ([9, 0], (1, True)),
        ([-9, -9, -9, -9, 0], (4, True)),
        ([6, 6, 6, 6, 3], (0, False)),
        ([6, 6, 6, 6, 3, 3, 3, 2], (8, False)),
    ],
)
def test_held_frames_are_a_glitch_a_step_or_not_yet_either(offsets, verdict):
    held = glitches.Sample.array(len(offsets))
    held["angle_uas"], held["variance"] = 2 * np.array(offsets), 1.0
    assert glitches.screen(held, len(held), course.Course.new(fresh=99), 3.0) == verdict


@pytest.mark.parametrize(("kind", "ticks"), [(onsets.STEP, 1), (onsets.RAMP, 40)])
def test_the_error_of_a_stale_spin_adds_to_that_of_an_event_s_size(kind, ticks):
    trials, spin = onsets.Onsets.new(), Spin.new(period_s=PERIOD_S, error_uas=0.2)
    spin.terms_uas[0] = 1000
    usual, stale = (wave_variance(spin, spins * PERIOD_S) for spins in (2, 5))
    # A bend of 1e-4 rad for each spin squared, on 707 µas RMS, after 5 spins and after 2.5.
    assert (usual, stale) == pytest.approx((0.02, 0.02 + 0.884**2 - 0.221**2), rel=1e-2)
    trial, variance = kind * onsets.ONSETS + onsets.slot_of(trials, 40), 0.25
    trials.information[trial], trials.match[trial] = ticks**2 / variance, 4 * ticks / variance
    for wave, verdict in ((usual, kind), (stale, onsets.NOTHING)):
        found, _, least = judge(trials, 6.0, 0.0, wave, True, False)
        assert (found, least * variance) == (verdict, pytest.approx(36 * (variance + wave)))


def test_whitening_is_least_squares_with_a_free_bent_line_and_its_breaks():
    rng = np.random.default_rng(2)
    bins = trend.Bin.array(60)
    spins = np.cumsum(rng.uniform(0.01, 0.05, 60))
    bins["time"], bins["variance"] = spins * PERIOD_S, rng.uniform(0.5, 2, 60)
    bins["join"][[20, 40]] = trend.NEW_LEVEL, trend.NEW_COURSE
    rows = np.column_stack([np.sin(9 * spins), rng.standard_normal(60) + 1e5 * (spins > 1e-9)])
    after = (np.arange(60) >= 20, np.arange(60) >= 40)
    design = np.column_stack([rows[:, 0], spins**0, spins, *after, spins * after[1]])
    covariance = np.diag(bins["variance"]) + bent_line_covariance(spins, 30.0)
    size, error, chi2 = least_squares(design, rows[:, 1].copy(), covariance)

    count, _ = trend.whiten(bins, PERIOD_S, 30.0, rows, np.zeros((2, 2)))
    (aa, ab), (_, bb) = rows.T @ rows
    assert count == 60 - 5
    assert (ab / aa, aa**-0.5, bb - ab**2 / aa) == pytest.approx((size, error, chi2), rel=1e-6)


def test_bins_of_a_noiseless_signal_give_it_back():
    truth = Spin.new(period_s=PERIOD_S, epoch=30_000.0, growth=0.002)
    truth.terms_uas[:] = np.random.default_rng(3).normal(0, 300, 16) / (1 + np.arange(16)) ** 2
    sums, bins = window.Window.new(), trend.Bin.array(128)
    for time in np.arange(0, 60_000, 60.0):
        window.add(sums, bins, 21_600.0, time, signal_uas(truth, time) + 5e4 + time / 100, 1.0)
    found = Spin.new()
    fit(found, bins[: sums.count], PeriodRange.of(None), Workspace.new())
    assert (found.period_s, found.straight) == (pytest.approx(PERIOD_S, abs=0.05), True)
    # Unallowed for, a bin's blur would cost the first harmonic 1 µas.
    for time in (61_000.0, 65_000.0, 70_000.0):
        assert signal_uas(found, time) == pytest.approx(signal_uas(truth, time), abs=0.03)
    found.growth, before = 0.0, None
    for epoch in (found.epoch, 1e5):
        move_epoch(found, epoch)
        assert signal_uas(found, 0.0) == pytest.approx(before := before or signal_uas(found, 0.0))
