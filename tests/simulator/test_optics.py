import numpy as np
import pytest

from bamstream.errors import SettingsError
from simulator import Simulation, simulate

UAS_PER_PX = 325_000 / 5.5


def fringe(profile, period_px=5.5):
    """The fringes' complex amplitude over the mean level, under a window that leaks nothing."""
    x = np.arange(profile.shape[-1]) - (profile.shape[-1] - 1) / 2
    weighted = profile * np.kaiser(len(x), 20)
    return 2 * weighted @ np.exp(2j * np.pi * x / period_px) / weighted.sum(-1)


@pytest.mark.parametrize("whole_px", [1, 7, 300])
def test_a_shift_of_whole_pixels_moves_fringes_and_envelope_to_higher_pixels(whole_px):
    simulation = Simulation(optics_seed=3)
    here, there = simulation.expected([[0.37], [0.37 + whole_px]])
    steepest_e_per_px = np.abs(np.diff(here)).max()
    error_px = np.abs(there[:, whole_px:] - here[:, :-whole_px]).max() / steepest_e_per_px
    assert error_px < 1e-11


@pytest.mark.parametrize("shift_px", [1e-9, 0.017, 0.5])
def test_a_fractional_shift_is_the_band_limited_interpolation_of_the_pixels(shift_px):
    simulation = Simulation()
    still = simulation.expected()
    # A Gaussian-tapered sinc is exact to rounding for a band this far below the Nyquist limit.
    offsets = np.arange(-80, 81) + shift_px
    kernel = np.sinc(offsets) * np.exp(-(offsets**2) / 128)
    interpolated = still[:, 170:331] @ kernel
    error_e = np.abs(simulation.expected(shift_px)[:, 250] - interpolated).max()
    assert error_e / np.abs(np.diff(still)).max() < 1e-11


def test_a_pixel_collects_the_light_of_its_whole_width():
    # With one fringe period in 5.5 pixels, no pixel can see more than sinc(1 / 5.5) = 0.946.
    Simulation(visibility=0.93, aberration_waves=0)
    with pytest.raises(SettingsError, match=r"at most 0\.94"):
        Simulation(visibility=0.95, aberration_waves=0)


def test_the_envelope_of_a_clean_beam_is_wider_than_a_uniform_disc_would_give():
    profile = Simulation(aberration_waves=0, visibility=0, background=0, across=1).expected()[0]
    half_width_px = np.sum(profile > profile.max() / 2)
    airy_px = 1.029 * 0.66 * 500
    assert 1.05 < half_width_px / airy_px < 1.2  # a Gaussian cut at its waist widens it by 10%


@pytest.mark.parametrize("optics_seed", range(4))
def test_nominal_fringes_are_as_described(optics_seed):
    frame = Simulation(optics_seed=optics_seed, background=0).expected()
    first, second = fringe(frame)
    # Each is a mean over the window, where the scenario fixes the centre or the whole.
    assert frame.sum(1) == pytest.approx(5e4**2, rel=2e-3)
    assert [abs(first), abs(second)] == pytest.approx([0.8, 0.8], abs=0.02)
    assert np.angle(second / first) * 5.5 / (2 * np.pi) == pytest.approx(2, abs=0.05)
    envelopes = Simulation(optics_seed=optics_seed, visibility=0).expected()
    assert np.abs(envelopes[0] / envelopes[1] - 1).max() > 0.02


def test_each_channel_has_its_own_period():
    frame = Simulation(period_px=(5.04, 45), pixels=800).expected()
    spectrum = np.abs(np.fft.rfft(frame * np.hanning(800), 2**18))
    frequency = np.fft.rfftfreq(2**18)
    peaks = frequency[np.argmax(spectrum * (frequency > 0.01), axis=1)]
    assert 1 / peaks == pytest.approx([5.04, 45], rel=3e-3)  # the taper reweights the chirp


def test_pixel_gain_stays_put_as_the_fringes_move():
    rough, smooth = Simulation(gain_spread=0.01), Simulation()
    assert rough.flat_field.std() == pytest.approx(0.01, rel=0.1)
    for shift_px in (0, 3.3):
        ratio = rough.expected(shift_px) / smooth.expected(shift_px)
        np.testing.assert_allclose(ratio, rough.flat_field, rtol=1e-14)


def test_tilt_shifts_each_row():
    def drift_px_per_row(tilt_deg):
        rows = Simulation(raw=True, tilt_deg=tilt_deg).expected()[0]
        return np.diff(np.unwrap(np.angle(fringe(rows)))).mean() * 5.5 / (2 * np.pi)

    added = drift_px_per_row(1.5) - drift_px_per_row(0)
    assert added == pytest.approx(np.tan(np.radians(1.5)), rel=5e-3)


def test_a_summed_window_is_the_sum_of_a_raw_one():
    raw, summed = (Simulation(raw=raw, tilt_deg=1).expected(0.3) for raw in (True, False))
    np.testing.assert_allclose(raw.sum(1), summed, rtol=1e-12)


def test_the_bound_is_that_of_a_sinusoid_in_shot_noise():
    information = 5e4**2 * (2 * np.pi / 5.5) ** 2 * (1 - np.sqrt(1 - 0.8**2))
    truth = simulate(frames=1, background=0).truth[0]
    for name in ("los1_bound_uas", "los2_bound_uas"):
        # The visibility varies a little along the window.
        assert truth[name] == pytest.approx(UAS_PER_PX / np.sqrt(information), rel=0.01)


@pytest.mark.parametrize("snr", [300, 5e4])
def test_a_weighted_fit_of_the_true_profile_reaches_the_bound(snr):
    simulation = Simulation(frames=4000, snr=snr, gain_spread=0.01)
    run = simulation.run()
    slope = (simulation.expected(1e-3) - simulation.expected(-1e-3)) / 2e-3
    weights = slope / simulation.variance()
    los_px = ((run.frames - simulation.expected()) * weights).sum(2) / (slope * weights).sum(1)
    spread_uas = np.std(los_px[:, 0] - los_px[:, 1]) * UAS_PER_PX
    assert spread_uas == pytest.approx(run.truth["bav_bound_uas"][0], rel=0.04)  # 3.5σ
