import allantools
import numpy as np
import pytest
from scipy.signal import lfilter, welch

from bamstream.analysis.stability import allan_deviation, frame_slots, spectrum

ROWS, CADENCE_S = 40_000, 20.0
EVERY = np.arange(ROWS)


def table(entries):
    return np.array([list(entry.values()) for entry in entries], dtype=float).T


def coloured():
    rng = np.random.default_rng(0)
    return rng.normal(0, 2, ROWS) + lfilter([1], [1, -0.99], rng.normal(0, 0.3, ROWS))


def with_gaps():
    kept = (np.random.default_rng(1).random(ROWS) > 0.15) & (EVERY % 5000 > 700)
    return np.flatnonzero(kept), frame_slots(EVERY[kept] * CADENCE_S, CADENCE_S)


def test_without_gaps_the_allan_deviation_is_that_of_allantools():
    tau_s, deviation, *_ = table(allan_deviation(EVERY, coloured(), None, CADENCE_S))
    expected = allantools.oadev(coloured(), 1 / CADENCE_S, "freq", tau_s)[1]
    assert len(tau_s) == 14
    assert deviation == pytest.approx(expected, rel=1e-9)


def test_without_gaps_the_spectrum_is_welchs():
    frequency, density, *_ = table(spectrum(EVERY, coloured(), None, CADENCE_S))
    grid, power = welch(coloured(), 1 / CADENCE_S, nperseg=64, detrend="linear")
    assert np.all(np.diff(frequency) > 0)
    assert frequency[-24:] == pytest.approx(grid[8:32])
    assert density[-24:] == pytest.approx(np.sqrt(power[8:32]), rel=1e-9)


def test_white_noise_with_gaps_lies_on_the_photon_limit():
    kept, slots = with_gaps()
    white = np.random.default_rng(2).normal(0, 2, len(kept))
    _, deviation, limit, _ = table(allan_deviation(slots, white, 4.0, CADENCE_S))
    # Up to 16 frames the estimates scatter by 1.5%; counting rows as frames would be 8% off.
    assert deviation[:5] == pytest.approx(limit[:5], rel=0.04)
    _, density, limit, _ = table(spectrum(slots, white, 4.0, CADENCE_S))
    assert np.mean(density[-48:] / limit[-48:]) == pytest.approx(1, abs=0.02)


def test_gaps_do_not_change_the_rate_of_a_drift():
    kept, slots = with_gaps()
    tau_s, deviation, *_ = table(allan_deviation(slots, 0.01 * kept, None, CADENCE_S))
    # Closing the gaps up would add 18% or more. The slope itself passes for a little white noise.
    assert deviation[3:] == pytest.approx(0.01 * tau_s[3:] / CADENCE_S / np.sqrt(2), rel=1e-3)


def test_a_line_keeps_its_frequency_and_drift_does_not_leak_through_gaps():
    kept, slots = with_gaps()
    value = np.random.default_rng(3).normal(0, 2, len(kept)) + 500 * np.sin(kept / 3000)
    value += 3 * np.sin(2 * np.pi * kept * 20 / 256)
    frequency, density, limit, _ = table(spectrum(slots, value, 4.0, CADENCE_S))
    assert frequency[-48:][density[-48:].argmax()] == pytest.approx(20 / 256 / CADENCE_S)
    assert np.median(density[-24:] / limit[-24:]) == pytest.approx(1, abs=0.15)


def test_a_steep_spectrum_is_the_same_with_gaps():
    kept, slots = with_gaps()
    walk = lfilter([1], [1, -0.9], np.cumsum(np.random.default_rng(4).normal(0, 1, ROWS)))
    whole = table(spectrum(EVERY, walk, None, CADENCE_S))[1]
    gappy = table(spectrum(slots, walk[kept], None, CADENCE_S))[1]
    # Between 1/512 and 1/32 of the frame rate. Few segments are left, so bins scatter by 25%.
    assert np.median(gappy[-96:-48] / whole[-96:-48]) == pytest.approx(1, abs=0.25)
