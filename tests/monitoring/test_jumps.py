"""Steps, drifts and glitches, before the spin is known and after."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.monitoring.series import (
    SIGMA_UAS,
    SPIN,
    Rig,
    alarms,
    detect,
    flight_signal,
    raised,
    with_gap,
)

EARLY, LATE = 1000, 3 * SPIN + 200  # frames of an event: in the first spin, and in the fourth
RAMPS = {
    "30 µas in 10 min": lambda frames: np.minimum(frames, 30),
    "100 µas with 30 min": lambda frames: -100 * np.expm1(-frames / 90),
    "500 µas with 2 h": lambda frames: -500 * np.expm1(-frames / 360),
}


def noise(frames, seed=0, sigma=SIGMA_UAS):
    return np.random.default_rng(seed).normal(0, sigma, frames)


@pytest.mark.parametrize("at", [EARLY, LATE])
@pytest.mark.parametrize("size", [-50, 50, 1e5])
def test_a_step_is_raised_once_at_its_fifth_frame(size, at):
    ticks = np.arange(at + 2 * SPIN)
    (jump,) = detect(flight_signal(ticks, seed=1) + size * (ticks >= at))
    assert (jump.name, jump.channel, jump.seq, jump.onset_seq) == ("bav_jump", None, at + 4, at)
    assert jump.value == pytest.approx(size, abs=6)  # four errors of the early one


@pytest.mark.parametrize(("size", "within", "least"), [(5, 30, 27), (3, 90, 24)])
def test_small_steps_are_found_from_the_fourth_spin_on(size, within, least):
    found = 0
    for seed in range(30):
        at, sign = 3 * SPIN + 36 * seed, (-1) ** seed
        ticks = np.arange(at + within)
        events = detect(flight_signal(ticks, seed) + sign * size * (ticks >= at))
        found += [(each.seq >= at, each.value * sign > 0) for each in events] == [(True, True)]
    assert found >= least


@pytest.mark.parametrize("at", [EARLY, LATE])
def test_two_steps_close_together_are_both_raised(at):
    ticks = np.arange(at + 200)
    found = detect(flight_signal(ticks, seed=2) + 80 * (ticks >= at) - 60 * (ticks >= at + 12))
    assert [jump.onset_seq for jump in found] == [at, at + 12]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", RAMPS)
def test_a_ramp_is_one_drift_that_clears_with_the_whole_change(name, sign):
    ticks = np.arange(LATE + 4 * SPIN)
    change = sign * RAMPS[name](np.maximum(ticks - LATE, 0))
    first, last = alarms(flight_signal(ticks, seed=3) + change)
    assert (first.name, first.severity, last.state) == ("bav_drift", 1, "cleared")
    assert first.seq < LATE + 30
    assert first.onset_seq == pytest.approx(LATE, abs=6)  # Its error is two frames.
    assert first.value == pytest.approx(change[first.seq], abs=5)  # four errors
    assert abs(first.value) > first.threshold
    # The old line's slope is known to 0.002 µas a frame, and is carried over up to 3,000.
    assert last.value == pytest.approx(change[last.seq], abs=15)


def test_steps_are_found_within_a_drift_and_small_ones_after_it():
    ticks = np.arange(LATE + 5 * SPIN)
    during, after = LATE + 400, len(ticks) - 60
    change = RAMPS["100 µas with 30 min"](np.maximum(ticks - LATE, 0))
    found = detect(flight_signal(ticks, 4) + change - 40 * (ticks >= during) + 5 * (ticks >= after))
    assert [each.name for each in found] == ["bav_drift", "bav_jump", "bav_jump"]
    assert [each.onset_seq for each in found[1:]] == [during, pytest.approx(after, abs=6)]


@pytest.mark.parametrize("first", [200, LATE])
@pytest.mark.parametrize("frames", [1, 2, 3, 4])
def test_a_glitch_is_no_event(frames, first):
    bav = flight_signal(np.arange(first + 1300), seed=frames)
    for number, size in enumerate([15, -15, 17, -20, 25, -30, 40, -50, 60, 1e4]):
        bav[first + 120 * number :][:frames] += size
    assert detect(bav) == []


@pytest.mark.parametrize("sigma", [SIGMA_UAS, 0.12])
@pytest.mark.parametrize("gap", [3, 30, 150, 900, 2000, 5000, 100_000])
def test_a_gap_is_no_step(gap, sigma):
    frames = np.arange(12_000)
    ticks = frames + gap * (np.minimum(frames, 1500) // 500 + frames // 3000)
    assert detect(flight_signal(ticks, seed=gap, sigma=sigma), ticks, sigma) == []


@pytest.mark.parametrize(("at", "gap"), [(EARLY, 10), (LATE, 90), (LATE, 400), (LATE, 900)])
def test_a_step_within_a_gap_has_its_onset_at_the_first_frame_after(at, gap):
    ticks = with_gap(at, gap, 30)
    (jump,) = detect(flight_signal(ticks, seed=4) + 50 * (ticks >= at), ticks)
    assert (jump.name, jump.onset_seq) == ("bav_jump", at + gap)


def test_after_an_outage_neither_the_lost_fringe_nor_the_settling_is_an_event():
    ticks = with_gap(LATE, 2000, 4 * SPIN)
    since = np.maximum(ticks - LATE - 2000, 0)
    change = (ticks >= LATE) * (325_000 + 200 * np.exp(-since / 360))
    assert detect(flight_signal(ticks, seed=5) + change, ticks) == []


def test_a_template_that_is_calibrated_anew_makes_no_jump():
    ticks = np.arange(LATE + 500)
    bav = flight_signal(ticks, seed=6) + 30 * (ticks >= LATE) + 30 * (ticks >= LATE + 400)
    (jump,) = raised(Rig().run(bav, rebased=ticks == LATE).alarms)
    assert jump.onset_seq == LATE + 400


@pytest.mark.parametrize("at", [EARLY, LATE])
def test_one_channel_is_watched_under_its_own_number(at):
    ticks, rig = np.arange(at + 10), Rig(channels=1, bav_critical_uas=5000)
    found = raised(rig.run(flight_signal(ticks, seed=7) + 1e4 * (ticks >= at)).alarms)
    assert [(each.name, each.channel) for each in found] == [("bav_limit", 1), ("bav_jump", 1)]
    assert {(each.name, each.channel) for each in rig.detectors.readings()} == {
        ("bav_limit", 1),
        ("bav_jump", 1),
    }


@pytest.mark.parametrize("amplitude", [300, 5000, 2e5])
@pytest.mark.parametrize("period", [14.3, 50, 200, 700, 1080, 5000])
def test_a_swaying_mirror_raises_nothing(period, amplitude):
    sway = amplitude * np.sin(2 * np.pi * np.arange(6000) / period + 1)
    assert detect(sway + noise(6000), channels=1) == []


@pytest.mark.parametrize(("period", "amplitude"), [(34, 1.3), (52, 0.8), (60, 0.9), (66, 0.85)])
def test_a_sway_as_faint_as_the_noise_raises_nothing(period, amplitude):
    """A supple course and a stiff one predict it equally well, so they take turns."""
    frames = np.arange(150_000)
    sway = amplitude * SIGMA_UAS * np.sin(2 * np.pi * frames / period)
    assert Rig(channels=1).run(sway + noise(len(frames), period), time=frames / 100).alarms == []


def test_a_sway_is_not_taken_for_a_line_at_its_start():
    frames = np.arange(700)
    for seed, period in enumerate(np.geomspace(100, 2000, 60)):
        sway = period * np.sin(2 * np.pi * (frames - 20) / period)
        assert detect(sway + noise(700, seed), channels=1, spin_period_h=0) == []


def test_the_first_fit_of_a_spin_that_is_faint_or_absent_is_no_event():
    ticks = np.arange(2 * SPIN)
    for seed in range(200):
        assert detect(flight_signal(ticks, seed, harmonics_uas=(10 * (seed % 2),))) == []


def test_a_supple_course_that_leads_by_chance_hides_no_step_in_a_gap():
    ticks = with_gap(3360, 883, 30)
    (jump,) = detect(flight_signal(ticks, seed=6150) + 50 * (ticks >= 3360), ticks)
    assert jump.onset_seq == 3360 + 883


def test_a_mirror_that_sweeps_and_turns_raises_nothing():
    assert detect(300 * np.abs(np.arange(6000) % 701 - 350.3) + noise(6000), channels=1) == []


def test_without_a_spin_small_steps_and_drifts_are_found_at_any_cadence():
    frames = np.arange(6000)
    angle = noise(6000) + 5 * (frames >= 3000) + np.clip(frames - 5000, 0, 30)
    results = Rig(channels=1, spin_period_h=0).run(angle, time=frames / 100)
    assert [each.name for each in raised(results.alarms)] == ["bav_jump", "bav_drift"]
    assert np.array_equal(results["bav_despun_uas"], angle)


COLOURS = {
    "smooth": lambda white: 10 * np.convolve(white, np.hanning(21), "same"),
    "random walk": lambda white: np.cumsum(white) / 8,
    "red": lambda white: lfilter([0.5], [1, -0.9], white),
    "understated": lambda white: 3 * white,
    "vibration": lambda white: 30 * np.sin(0.44 * np.arange(len(white))),
    "growing": lambda white: white * np.linspace(0, 10, len(white)),
}


@pytest.mark.parametrize("name", COLOURS)
def test_thresholds_follow_the_noise_that_is_measured(name):
    ticks = np.arange(40_000)
    bav = flight_signal(ticks, seed=8) + COLOURS[name](noise(len(ticks), seed=9))
    (jump,) = detect(bav + 2000 * (ticks >= 39_000))
    assert jump.onset_seq == 39_000


def test_a_burst_of_noise_does_not_flood():
    ticks = np.arange(20_000)
    bursts = noise(len(ticks), sigma=20) * (ticks % 4000 > 3800)
    assert len(detect(flight_signal(ticks, seed=10) + bursts)) <= 1  # The first frames may pass.


@pytest.mark.parametrize("size", [100, 1e4, 325_000])
@pytest.mark.parametrize("first", [1, 12, 20, 38])
def test_an_upset_in_the_first_frames_hides_no_later_step(first, size):
    ticks = np.arange(500)
    bav = flight_signal(ticks, seed=11) + size * (ticks >= first) + 25 * (ticks >= 400)
    assert detect(bav)[-1].onset_seq == 400
