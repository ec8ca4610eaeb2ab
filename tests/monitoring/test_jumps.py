import numpy as np
import pytest

from bamstream.monitoring import jumps, prediction
from tests import reference
from tests.monitoring.series import detect, flight_signal


def test_the_match_of_an_onset_is_the_generalised_least_squares_step():
    ticks = np.r_[np.arange(50.0), 60 + np.arange(14.0)]
    values = np.random.default_rng(0).standard_normal(64) + 0.5 * ticks + 3 * (ticks > 63)
    state, bank = jumps.Jumps.new(), prediction.Bank.new()
    for seq, (tick, value) in enumerate(zip(ticks, values, strict=True)):
        bank.lane = 6
        jumps.add(state, bank, tick, value, 1.0, seq, 100.0)

    (onset,) = np.flatnonzero(state.onset_seq == 54)
    size, error = reference.step_fit(ticks, values, 1.0, bank.wander[6], 54)
    # The filter starts from a wide prior where the reference has none.
    assert state.match[onset] / state.information[onset] == pytest.approx(size, rel=1e-4)
    assert state.information[onset] ** -0.5 == pytest.approx(error, rel=1e-4)


@pytest.mark.parametrize("size", [-50, 50, 1e5])
def test_a_step_is_raised_once_at_its_fifth_frame(size):
    ticks = np.arange(1500)
    (jump,) = detect(flight_signal(ticks, seed=1) + size * (ticks >= 1000))
    assert (jump.seq, jump.onset_seq) == (1004, 1000)
    assert jump.value == pytest.approx(size, abs=6)


def test_two_steps_close_together_are_both_raised():
    ticks = np.arange(1200)
    found = detect(flight_signal(ticks, seed=2) + 80 * (ticks >= 1000) - 60 * (ticks >= 1012))
    assert [jump.onset_seq for jump in found] == [1000, 1012]


@pytest.mark.parametrize("frames", [1, 2, 4])
@pytest.mark.parametrize("size", [15, 40, 1e4])
def test_a_short_excursion_is_no_step(frames, size):
    bav = flight_signal(np.arange(1200), seed=3)
    bav[1000 : 1000 + frames] += size * (1 if size > 15 or frames == 1 else 2)
    assert detect(bav) == []


@pytest.mark.parametrize("sigma", [2.33, 0.12])
@pytest.mark.parametrize("gap", [3, 30, 150, 5000])
def test_a_gap_is_no_step(gap, sigma):
    ticks = np.arange(6000) + gap * (np.arange(6000) // 500)
    assert detect(flight_signal(ticks, seed=gap, sigma=sigma), ticks, sigma) == []


def test_a_step_within_a_gap_has_its_onset_at_the_first_frame_after():
    ticks = np.r_[np.arange(1000), 1010 + np.arange(100)]
    (jump,) = detect(flight_signal(ticks, seed=4) + 50 * (ticks > 1005), ticks)
    assert jump.onset_seq == 1010


def test_correlated_noise_far_above_the_stated_error_does_not_flood():
    white = np.random.default_rng(5).standard_normal(20_020)
    assert detect(30 * np.convolve(white, np.hanning(21), "valid")) == []
