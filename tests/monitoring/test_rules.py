"""The detectors' small decisions, each on both sides of its edge."""

import numpy as np
import pytest

from bamstream.monitoring.events import choice, course, glitches, onsets, timebase
from tests.monitoring.series import SIGMA_UAS, SPIN, Rig, flight_signal, spin_signal


@pytest.mark.parametrize(("burst", "expected"), [(3.9, 1.0), (4.1, 9.2)])
def test_a_burst_counts_double_once_it_is_well_above_the_usual_noise(burst, expected):
    scores = choice.Scores.new(excess=1.0, burst=burst)
    assert choice.present_excess(scores) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("lane", "behind", "taken"), [(3, 11, False), (3, 13, True), (course.CURVED, 3, False),
                                  (course.CURVED, 5, True)],
)  # fmt: skip
def test_a_stiffer_lane_has_to_be_clearly_the_likelier(lane, behind, taken):
    scores = choice.Scores.new(weight=1000.0)
    scores.logs[:] = 100
    scores.logs[[lane, lane + 1]] = behind, 0
    assert choice.likeliest(scores, course.WORKING) == lane + taken


def test_a_new_start_is_on_the_supplest_lane_and_forgets_the_course():
    bank = course.Course.new(lane=course.CALM, fresh=500)
    choice.start_over(choice.Scores.new(), bank)
    assert (bank.lane, bank.fresh) == (0, 0)


def test_one_frame_with_a_huge_error_hardly_moves_the_usual_one():
    bank = course.Course.new()
    for tick, variance in enumerate([1.0] * 20 + [1e6]):
        course.update(bank, float(tick), 0.0, variance)
    assert bank.variance == pytest.approx(1 + 1 / 16)


@pytest.mark.parametrize(("second", "verdict"), [(0.0, (1, True)), (1.0, (0, False))])
def test_a_glitch_has_to_lead_a_step_by_three_sigma(second, verdict):
    held = glitches.Sample.array(2)
    held["angle_uas"], held["variance"] = (4.5, second), 1.0
    assert glitches.screen(held, 2, course.Course.new(fresh=99), 0.0) == verdict


@pytest.mark.parametrize(("size", "lasted"), [(7.4, False), (7.6, True)])
def test_a_step_has_lasted_if_it_is_nearer_to_its_early_size_than_to_a_glitch_s(size, lasted):
    trials = onsets.Onsets.new()
    slot = onsets.slot_of(trials, 2 * glitches.LONGEST_GLITCH)  # A glitch's size has halved.
    trials.early_size[slot], trials.match[slot], trials.information[slot] = 10, size, 1
    assert onsets.has_lasted(trials, 2 * glitches.LONGEST_GLITCH) == lasted


def test_an_event_counts_as_three_sigma_in_the_scatter():
    trials = onsets.Onsets.new(looks=10**6)
    trials.match[:], trials.information[:] = 1000, 1
    onsets.measure_scatter(trials, 0.0)
    assert trials.scatter == pytest.approx(np.full(2 * onsets.ONSETS, (9 - 1) / 512))


def test_an_absurd_step_back_of_the_clock_costs_later_times_no_precision():
    base = timebase.Timebase.new()
    for stamp in (1e18, 20.0):
        timebase.advance(base, stamp, 1.0)
    assert timebase.advance(base, 40.25, 1.0)[0] == 40.25


def test_a_step_hidden_by_a_new_zero_point_does_not_enter_the_spin():
    ticks = np.arange(5 * SPIN)
    bav = flight_signal(ticks, 0) + 20 * (ticks >= 3 * SPIN)
    results = Rig().run(bav, rebased=ticks == 3 * SPIN)
    error = (bav - results["bav_despun_uas"] - spin_signal(ticks, 0))[3 * SPIN :]
    assert error.std() < 0.4  # as good as without it


@pytest.mark.parametrize(("sway", "noise", "used"), [(5, 1, True), (8, 1, False), (8, 3, True)])
def test_a_fit_is_used_only_while_its_error_is_within_twice_the_measured_noise(sway, noise, used):
    """A sway that is no harmonic gives the fit an error of a third of its amplitude."""
    ticks, rig = np.arange(6 * SPIN), Rig()
    rig.run(flight_signal(ticks, 0, noise * SIGMA_UAS) + sway * SIGMA_UAS * np.sin(ticks / 50))
    assert (rig.detectors.save()["spin.used.period_s"] > 0) == used
