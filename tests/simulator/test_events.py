import numpy as np
import pytest

from simulator import Simulation, simulate

UAS_PER_PX = 325_000 / 5.5


def around(*events, **overrides):
    """Six noiseless frames, with the events starting at the third."""
    dated = [{"frame": 2, **event} for event in events]
    return simulate(frames=6, noise=False, events=dated, **overrides)


@pytest.mark.parametrize(("channel", "los_uas"), [(None, (50, 0)), (1, (50, 0)), (2, (0, -50))])
def test_a_bav_step_moves_one_channel(channel, los_uas):
    run = around({"kind": "bav_step", "size_uas": 50, "channel": channel})
    assert run.truth["bav_uas"].tolist() == [0, 0, 50, 50, 50, 50]
    expected = Simulation().expected(np.divide(los_uas, UAS_PER_PX))
    np.testing.assert_allclose(run.frames[2], expected, rtol=1e-13)


def test_a_flux_step_scales_the_laser_in_its_channel_and_lowers_the_bound():
    run = around({"kind": "flux_step", "fraction": 0.2, "channel": 2}, background=0)
    np.testing.assert_allclose(run.frames[2] / run.frames[1] / [[1], [1.2]], 1, rtol=1e-13)
    before, after = run.truth["los2_bound_uas"][1:3]
    assert before / after == pytest.approx(np.sqrt(1.2), rel=1e-4)  # read noise does not scale


def test_a_background_step_adds_a_level():
    run = around({"kind": "background_step", "fraction": 0.1})
    np.testing.assert_allclose(run.frames[2] - run.frames[1], 0.1 * 5e4**2 / 500, rtol=1e-12)


def test_the_laser_goes_off_for_a_while():
    run = around({"kind": "laser_off", "frames": 2})
    np.testing.assert_allclose(run.frames[2:4], 0.01 * 5e4**2 / 500)
    np.testing.assert_allclose(run.frames[4], run.frames[1], rtol=1e-13)
    assert np.isinf(run.truth["bav_bound_uas"]).tolist() == [0, 0, 1, 1, 0, 0]


def test_a_shape_change_is_a_smooth_factor_that_moves_with_the_fringes():
    step = {"kind": "bav_step", "frame": 4, "size_uas": 3 * UAS_PER_PX}
    frames = around({"kind": "shape_change", "fraction": 0.02}, step, background=0).frames[:, 0]
    change = frames[2] / frames[1] - 1
    assert np.abs(change).max() == pytest.approx(0.02, rel=1e-3)
    assert np.abs(np.diff(change, 2)).max() < 1e-5  # nothing at the fringes' frequency
    np.testing.assert_allclose(frames[4, 3:], frames[2, :-3], rtol=1e-12)


@pytest.mark.parametrize(("reference", "fixed_px"), [({}, 249.5), ({"reference_px": 100}, 100)])
def test_a_period_change_stretches_the_pattern_about_its_reference(reference, fixed_px):
    frame = around({"kind": "period_change", "ppm": 5, **reference}).frames[2]
    for pixel in (0, 100, 249, 499):
        shift_px = (pixel - fixed_px) * (1 - 1 / 1.000005)
        assert frame[:, pixel] == pytest.approx(Simulation().expected(shift_px)[:, pixel], 1e-11)


def test_a_shower_only_adds_charge():
    frames = around({"kind": "cosmic_rays", "frames": 1, "channel": 1}).frames
    added = frames - frames[0]
    assert added.min() > -1e-6
    assert np.argwhere(added.max(2) > 250).tolist() == [[2, 0]]


def test_time_and_the_signal_go_on_through_a_gap():
    gap = {"kind": "gap", "frame": 2, "seconds": 200}
    broken, whole = simulate("spin", frames=4, events=[gap]), simulate("spin", frames=14)
    assert broken.truth["seq"].tolist() == [0, 1, 2, 3]
    for name in ("time", "bav_uas"):
        assert broken.truth[name] == pytest.approx(whole.truth[name][[0, 1, 12, 13]], rel=1e-14)


@pytest.mark.parametrize(
    ("course", "shares"),
    [
        ({"ramp_s": 40}, [0, 0.5, 1, 1]),
        ({"tau_s": 20}, 1 - np.exp(-np.arange(4))),
        ({"decay_s": 20}, np.exp(-np.arange(4))),
        ({"frames": 2}, [1, 1, 0, 0]),
    ],
)
def test_any_change_can_take_its_time(course, shares):
    shares = np.r_[0, 0, shares]
    run = around({"kind": "bav_step", "size_uas": 30, **course})
    assert run.truth["bav_uas"] == pytest.approx(30 * shares)
    frames = around({"kind": "flux_step", "fraction": 0.2, **course}, background=0).frames
    assert frames.sum((1, 2)) / frames[0].sum() == pytest.approx(1 + 0.2 * shares)


def test_settling_starts_with_the_first_frame_after_a_gap_and_goes_on_through_the_next():
    gaps = [{"kind": "gap", "seconds": 100}, {"kind": "gap", "frame": 4, "seconds": 60}]
    truth = around(*gaps, {"kind": "bav_step", "size_uas": 50, "decay_s": 100}).truth
    assert truth["bav_uas"] == pytest.approx([0, 0, *50 * np.exp([0, -0.2, -1, -1.2])])


def test_the_phase_of_the_spin_wanders():
    keys = {"harmonics_uas": [0, 100], "wander_deg": 7, "wander_period_s": 4000, "pixels": 16}
    truth = simulate(frames=151, **keys).truth
    spin_deg = 360 * np.array([1000, 3000]) / 21_600 + [7, -7]
    assert truth["bav_uas"][[50, 150]] == pytest.approx(100 * np.sin(2 * np.radians(spin_deg)))
