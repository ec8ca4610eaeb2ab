import numpy as np
import pytest

from bamstream.pipeline import clock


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
    clock.tick(clock.Cadence.new(), seq, time, 21_600.0, out)
    assert out[:, 0].tolist() == [1] * 10 + ticks


def test_times_of_arrival_do_not_count():
    time = np.cumsum(np.random.default_rng(0).exponential(1e-3, 200))
    clock.tick(clock.Cadence.new(), np.arange(200), time, 21_600.0, out := np.empty((200, 2)))
    assert (out[:, 0] == 1).all()
