"""The general optics, each against the textbook's formula or a plain fit."""

import numpy as np
import pytest

from bamstream.errors import SettingsError
from simulator import Simulation, simulate

PIXELS = 401
X = np.arange(PIXELS) - 200.0
BENCH = {"channels": 1, "pixels": PIXELS, "period_px": 25, "snr": 3e3, "motion": "phase"}
IDEAL = BENCH | {"aberration_waves": 0, "lobe_windows": 100, "background": 0, "noise": False}
"""A flat, clean beam, so that a frame is the waveform on the phase map and nothing else."""
ROUGH = BENCH | {"chirp": 0.4, "gain_spread": 0.01, "dust": 0.03, "sweep_rad": 0.2}
KINDS = {
    "common phase": ROUGH,
    "shift in a still beam": ROUGH | {"motion": "shift", "beam": "still", "sweep_rad": 0.002},
    "etalon that shifts": ROUGH | {"motion": "shift", "etalon_f": 12, "sweep_rad": 0.002},
    "film": ROUGH | {"chirp": 0, "spectrum_nm": [500, 900], "motion": "scale", "sweep_rad": 0.01},
    "stray fringes": ROUGH | {"visibility": 0.6, "stray_visibility": 0.15, "lobe_windows": 0.2},
    "camera": ROUGH | {"raw": True, "across": 5, "pixels": 101, "tilt_deg": 19, "bow_px": 1},
}


def detected(light, *, steps=200):
    """The mean of `light(x)` over each pixel, by the midpoint rule, and over the window's mean."""
    pixels = light(X[:, None] + (np.arange(steps) + 0.5) / steps - 0.5).mean(1)
    return pixels / pixels.mean()


def assert_frame_is(frame, light):
    # The beam is flat to 1e-4, and the phase bends by less than that inside a pixel.
    np.testing.assert_allclose(frame / frame.mean(), detected(light), atol=1e-3)


def two_beams(phase):
    return 1 + 0.8 / np.sinc(1 / 25) * np.cos(phase)


def chirped(x, chirp):
    """The integral of 2π over a period of `25 (1 + chirp x / 200)`."""
    return 2 * np.pi * 200 / (25 * chirp) * np.log1p(chirp * x / 200)


@pytest.mark.parametrize("chirp", [0.3, -0.6])
def test_a_chirp_moves_by_a_common_phase_or_as_a_whole(chirp):
    keys = IDEAL | {"frames": 2, "chirp": chirp, "sweep_rad": 2}
    common, whole = simulate(**keys), simulate(**keys | {"motion": "shift"})
    assert_frame_is(common.frames[1, 0], lambda x: two_beams(chirped(x, chirp) - 2))
    assert common.truth["phase1_rad"] == pytest.approx([0, 2])
    shift_px = 25 / np.pi
    assert_frame_is(whole.frames[1, 0], lambda x: two_beams(chirped(x - shift_px, chirp)))
    assert whole.truth["phase1_rad"][1] == pytest.approx(-chirped(-shift_px, chirp), rel=1e-5)


def test_fringes_turn_round_like_the_centre_of_rings():
    frame = Simulation(**IDEAL, turn_px=50).expected()[0]
    assert_frame_is(frame, lambda x: two_beams(2 * np.pi / 25 * ((x + 150) ** 2 - 150**2) / 300))


def test_a_film_thickens():
    # 28 orders at 700 nm, with 1 nm a pixel, make the period 25 px. The sweep adds 3 orders.
    keys = IDEAL | {"spectrum_nm": [500, 900], "motion": "scale", "sweep_rad": 6 * np.pi}
    run = simulate(**keys, frames=2)
    for frame, order in zip(run.frames[:, 0], (28, 31), strict=True):
        assert_frame_is(frame, lambda x, m=order: two_beams(2 * np.pi * m * 700 / (700 + x)))
    assert run.truth["phase1_rad"] == pytest.approx([0, 6 * np.pi])


@pytest.mark.parametrize("f", [1e-6, 1, 12, 60])
def test_an_etalon_has_airys_waveform(f):
    visibility = f / (f + 2) * np.sinc(1 / 25)
    frame = Simulation(**IDEAL, etalon_f=f, visibility=visibility).expected(1.0)[0]
    assert_frame_is(frame, lambda x: 1 / (1 + f * np.sin(np.pi * (x - 1) / 25) ** 2))


@pytest.mark.parametrize("raw", [False, True])
def test_the_general_model_is_the_rigid_one_in_its_limit(raw):
    events = [
        {"kind": "period_change", "frame": 1, "ppm": 500, "reference_px": 9},
        {"kind": "shape_change", "frame": 2, "fraction": 0.1},
    ]
    keys = {"frames": 3, "raw": raw, "across": 7, "tilt_deg": 3, "bow_px": 0.3, "snr": 5e3}
    keys |= {"sweep_rad": 2 * np.pi / 5.5, "noise": False, "events": events}
    rigid, general = simulate(**keys), simulate(**keys, chirp=1e-12)
    np.testing.assert_allclose(general.frames, rigid.frames, rtol=1e-8)
    for name in rigid.truth.dtype.names:
        # The general bound has a one-sided difference.
        np.testing.assert_allclose(general.truth[name], rigid.truth[name], rtol=1e-4, atol=1e-9)


def test_the_beam_stays_or_goes_with_the_fringes():
    keys = BENCH | {"lobe_windows": 0.2, "motion": "shift"}
    before, after = Simulation(**keys, beam="still").expected([[0], [50]])[:, 0]
    np.testing.assert_allclose(after, before, rtol=1e-10)
    before, after = Simulation(**keys | {"motion": "phase"}, beam="moving").expected([[0], [50]])
    np.testing.assert_allclose(after[0, 50:], before[0, :-50], rtol=1e-10)


@pytest.mark.parametrize("stray_period_px", [None, 40])
def test_stray_fringes_stay_when_the_moving_ones_fade(stray_period_px):
    keys = IDEAL | {"visibility": 0.6, "stray_visibility": 0.15, "sweep_rad": 1}
    fade = {"kind": "fade", "frame": 0, "ramp_s": 40}
    run = simulate(**keys, frames=4, stray_period_px=stray_period_px, events=[fade])
    frames = run.frames[:, 0, :400]
    np.testing.assert_array_equal(frames[2], frames[3])
    spectrum = 2 * np.abs(np.fft.rfft([frames[3], *(frames[:2] - frames[3])])) / frames[3].sum()
    assert spectrum[0, 400 // (stray_period_px or 25)] == pytest.approx(0.15, rel=1e-3)
    assert spectrum[1:, 16] == pytest.approx([0.6, 0.3], rel=1e-3)
    assert np.isinf(run.truth["phase1_bound_rad"]).tolist() == [False, False, True, True]


def test_dust_is_part_of_the_flat_field_and_stays():
    keys = BENCH | {"raw": True, "across": 60, "pixels": 100}
    dusty = Simulation(**keys, dust=0.9, dust_specks=1)
    assert dusty.flat_field.min() == pytest.approx(0.1, rel=0.15)  # its centre is between pixels
    assert np.median(dusty.flat_field) == pytest.approx(1)
    ratio = dusty.expected(7.7) / Simulation(**keys).expected(7.7)
    np.testing.assert_allclose(ratio, dusty.flat_field)


@pytest.mark.parametrize("motion", ["shift", "phase"])
def test_tilt_and_bow_move_each_row(motion):
    keys = IDEAL | {"raw": True, "across": 21, "motion": motion}
    # The beams are a little off centre, which tilts the fringes by itself.
    plain, bent = (
        Simulation(**keys, **shape).expected()[0, :, :400] @ np.exp(2j * np.pi * X[:400] / 25)
        for shape in ({}, {"tilt_deg": 19, "bow_px": 4})
    )
    shift_px = np.angle(bent / plain) * 25 / (2 * np.pi)
    row = np.arange(-10, 11)
    assert shift_px == pytest.approx(np.tan(np.radians(19)) * row + 4 * (row / 10) ** 2, abs=1e-3)


def test_each_channel_sways_sweeps_and_speeds_up():
    keys = {"sway_rad": [0.3, 0], "sway_frames": 40, "sweep_rad": 0.2, "acceleration_rad": [0, 0.1]}
    truth = simulate(frames=50, motion="phase", period_px=[25, 9], **keys).truth
    n = np.arange(50)
    assert truth["phase1_rad"] == pytest.approx(0.3 * np.sin(2 * np.pi * n / 40) + 0.2 * n)
    assert truth["phase2_rad"] == pytest.approx(0.2 * n + 0.05 * n**2)


@pytest.mark.parametrize("keys", KINDS.values(), ids=KINDS)
def test_a_weighted_fit_of_the_true_profile_reaches_the_bound(keys):
    simulation = Simulation(**keys, frames=1000)
    run, scenario = simulation.run(), simulation.scenario
    shift_px = run.truth["los1_uas"][:, None] / scenario.uas_per_px
    mean, further = simulation.expected([shift_px, shift_px + 1e-3])
    electrons = (run.frames - 2576.0) * 3.853 if scenario.raw else run.frames
    slope = (further - mean) / 1e-3
    weights, axes = slope / simulation.variance(shift_px), tuple(range(1, mean.ndim))
    error_px = ((electrons - mean) * weights).sum(axes) / (slope * weights).sum(axes)
    error_rad = error_px * np.gradient(run.truth["phase1_rad"], shift_px[:, 0])
    assert np.std(error_rad / run.truth["phase1_bound_rad"]) == pytest.approx(1, abs=0.09)  # 4σ


def test_the_true_phase_of_aberrated_fringes_is_the_phase_at_the_centre():
    # With 4 fringes, the aberrations change the period at the centre by more than the tolerance.
    keys = BENCH | {"period_px": 100, "motion": "shift", "aberration_waves": 0.1, "visibility": 0.5}
    phase_rad = simulate(**keys, frames=2, sweep_rad=2).truth["phase1_rad"][1]
    assert abs(phase_rad - 2) > 1e-3
    # Four steps of a common phase give the phase of the central pixel, as in phase shifting.
    steps_px, keys = np.arange(4)[:, None] * 25, keys | {"motion": "phase"}
    before, after = (
        Simulation(**keys, offset_px=offset_px).expected(steps_px)[:, 0, 200] @ 1j ** np.arange(4)
        for offset_px in (0, 100 / np.pi)
    )
    assert np.angle(before / after) == pytest.approx(phase_rad, abs=1e-9)


@pytest.mark.parametrize("keys", [{"chirp": 0.95}, {"spectrum_nm": [10, 2000]}])
def test_a_period_that_vanishes_is_refused(keys):
    with pytest.raises(SettingsError, match=f"{next(iter(keys))} takes the period to nearly 0"):
        Simulation(**keys)
