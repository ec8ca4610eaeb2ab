"""What the pipeline makes of changes, bad frames and bad input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bamstream import BamstreamError, Calibration, Pipeline, Settings, Template, read_frames
from simulator import Simulation, simulate
from tests import reference

SLOW = pytest.mark.slow


def errors_uas(run, results):
    return results["bav_uas"] - run.truth["bav_uas"]


def raised(results):
    return [(a.name, a.channel, a.cause, a.seq) for a in results.alarms if a.state == "raised"]


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"kind": "flux_step", "fraction": -0.9}, "flux"),
        ({"kind": "flux_step", "fraction": 9}, "flux"),
        ({"kind": "flux_step", "fraction": 0.001}, "flux"),
        ({"kind": "background_step", "fraction": 0.05}, "background"),
        ({"kind": "shape_change", "fraction": 0.02}, "shape"),
        ({"kind": "period_change", "ppm": 5}, "period"),
    ],
)
def test_a_lasting_change_is_named_once_and_learnt(event, cause):
    run = simulate("spin", frames=900, events=[event | {"frame": 500, "channel": 2}])
    results = Pipeline().process(run.frames)
    assert raised(results) == [("chi2", 2, cause, 502)]
    assert [(alarm.state, alarm.seq) for alarm in results.alarms[1:]] == [("cleared", 530)]
    assert set(results["status"][500:511]) == {"suspect"}
    for name in ("chi2_2", "chi2_raw_2"):
        assert results[name][520:].mean() == pytest.approx(1, abs=0.03)


def test_the_size_of_a_change_of_period_is_true_when_pixels_are_masked():
    event = {"kind": "period_change", "frame": 200, "ppm": 100, "channel": 1}
    frames = simulate("quiet", frames=210, snr=1e6, events=[event]).frames
    frames[100:, 0, ::5] = np.nan
    (alarm,) = Pipeline().process(frames).alarms
    assert "period changed by +0.01%" in alarm.message


def test_fringes_of_another_period_replace_the_template_and_end_mc():
    event = {"kind": "period_change", "frame": 200, "ppm": 50_000, "channel": 1}
    results = Pipeline().process(simulate("spin", frames=300, events=[event]).frames)
    assert raised(results)[0] == ("chi2", 1, "period", 202)
    assert results["period1_px"][-1] == pytest.approx(5.775, rel=1e-3)
    assert results["lock_losses"][[199, -1]].tolist() == [0, 1]
    assert np.isfinite(results["bav_mc_uas"][[199, -1]]).tolist() == [True, False]


@pytest.mark.parametrize(
    "bad", ["zeros", "flat", "nan", "noise", "one beam", "ripple", "holes", "huge"]
)
def test_frames_without_fringes_get_a_status_and_leave_the_template_alone(bad):
    run, rng = simulate("spin", frames=500), np.random.default_rng(0)
    frames, envelope = run.frames.copy(), np.hanning(700)[100:600] * 5e6
    frames[300:330, 0] = {
        "zeros": 0,
        "flat": 5e6,
        "nan": np.nan,
        "noise": rng.normal(5e6, 3e6, (30, 500)),
        "one beam": rng.poisson(envelope, (30, 500)),
        "ripple": rng.normal(5e4 + 2e3 * np.sin(np.arange(500) / 3), 200, (30, 500)),
        "holes": np.where(np.arange(500) < 15, np.nan, rng.poisson(5e4, (30, 500))),
        "huge": 1e300,
    }[bad]
    kept = np.r_[:300, 330:500]

    unmasking = Settings(hit_sigmas=9)  # A pixel on the limit might be masked in one run alone.
    results = Pipeline(unmasking).process(frames)

    assert set(results["status"][300:330]) == {"no_signal"}
    assert np.isnan([results[name][300:330] for name in ("bav_uas", "los1_px", "flux_1")]).all()
    assert np.isfinite(results["los2_px"]).all()
    assert [(a.name, a.state, a.seq) for a in results.alarms] == [
        ("no_signal", "raised", 302),
        ("no_signal", "cleared", 349),
    ]
    without = Pipeline(unmasking).process(run.frames[kept], seq=kept)
    assert results["los1_uas"][kept] == pytest.approx(without["los1_uas"], abs=0.05)


def test_a_stream_may_start_in_the_dark():
    run = simulate("spin", frames=200, events=[{"kind": "laser_off", "frame": 0, "frames": 20}])
    results = Pipeline().process(run.frames)
    assert results["status"][[0, 19, 20, 69, 70]].tolist() == [
        *["no_signal"] * 2,
        *["warming"] * 2,
        "ok",
    ]
    assert errors_uas(run, results)[20:].std() < 3


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.integers(0, 149), st.integers(0, 499), st.floats() | st.floats(-1e8, 1e8)),
        max_size=30,
    )
)
def test_no_pixel_value_spoils_its_frame_or_the_later_ones(spoilt):
    run = simulate("spin", frames=250)
    for frame, pixel, value in spoilt:
        run.frames[frame, 0, pixel] = value
    results = Pipeline().process(run.frames)
    errors = errors_uas(run, results)
    assert np.abs(errors[30:] - errors[30:].mean()).max() < 12  # 5σ
    assert results["chi2_1"][150:].mean() == pytest.approx(1, abs=0.1)
    assert results.alarms == []


def test_a_pixel_that_turns_hot_is_masked_and_then_learnt():
    run = simulate("spin", frames=900)
    run.frames[300:, 0, 123] *= 1.5
    results = Pipeline().process(run.frames)
    assert results["hits_1"][[299, 300, 305, 800]].tolist() == [0, 1, 1, 0]
    assert errors_uas(run, results).std() < 2.7
    assert results.alarms == []


@pytest.mark.parametrize(("amplitude_px", "frames_a_turn"), [(40, 1500), (3, 30)])
def test_fringes_are_followed_across_many_periods_at_the_photon_limit(amplitude_px, frames_a_turn):
    simulation, turns = Simulation(), np.arange(1500) / frames_a_turn
    shifts = np.column_stack([amplitude_px * np.sin(2 * np.pi * turns), np.zeros(1500)])
    noise = np.random.default_rng(0).standard_normal((1500, 2, 500))
    results = Pipeline().process(
        simulation.expected(shifts) + noise * simulation.variance(shifts) ** 0.5
    )
    errors = results["bav_uas"] - shifts[:, 0] * Settings().uas_per_px
    assert errors[100:].std() < 1.1 * 2.33
    assert results.alarms == []


def test_an_outage_long_enough_to_lose_count_is_marked():
    frames = simulate("quiet", frames=300).frames
    time = 20.0 * np.arange(300) + np.repeat([0, 3600, 90_000], 100)
    results = Pipeline().process(frames, time=time)
    assert results["lock_losses"][[99, 100, 199, 200, 299]].tolist() == [0, 0, 0, 1, 1]
    assert results["status"][[100, 200, 201]].tolist() == ["ok", "suspect", "ok"]


def test_an_operator_s_new_template_keeps_the_zero_point():
    run, pipeline = simulate("spin", frames=1500), Pipeline()
    pipeline.process(run.frames[:500])
    pipeline.retemplate(1)
    after, undisturbed = pipeline.process(run.frames[500:]), Pipeline().process(run.frames)
    assert after["status"][[0, 10, 11]].tolist() == ["warming", "warming", "ok"]
    assert pipeline.template().frames < 1000
    assert abs((after["bav_uas"] - undisturbed["bav_uas"][500:]).mean()) < 0.05
    assert after.alarms == []


def test_one_channel_alone_gives_what_it_gives_in_a_pair():
    frames = simulate("spin", frames=100, period_px=(5.5, 7)).frames
    pair, alone = Pipeline().process(frames), Pipeline().process(frames[:, 0])
    assert (alone["los1_px"] == pair["los1_px"]).all()
    assert np.isnan([alone["bav_uas"], alone["los2_px"], pair["bav_mc_uas"]]).all()
    assert pair["period2_px"] == pytest.approx(7, rel=1e-3)


def test_mc_does_not_depend_on_the_template():
    frames = simulate("spin", frames=400).frames
    short, long = (
        Pipeline(Settings(window=window, hit_sigmas=9)).process(frames) for window in (100, 1000)
    )
    assert (short["bav_mc_uas"] == long["bav_mc_uas"]).all()
    assert (short["bav_uas"] != long["bav_uas"]).any()


def test_the_shift_is_that_of_the_reference_pixel():
    event = {"kind": "period_change", "frame": 300, "ppm": 50, "channel": 1, "reference_px": 100}
    run = simulate("spin", frames=600, snr=1e6, events=[event])
    for reference_px, step_uas in ((100, 0), (None, 50e-6 * 149.5 * Settings().uas_per_px)):
        errors = errors_uas(run, Pipeline(Settings(reference_px=reference_px)).process(run.frames))
        assert errors[300:].mean() - errors[:300].mean() == pytest.approx(step_uas, abs=0.1)


def test_light_off_the_reference_pixel_costs_no_noise_while_the_period_is_steady():
    frames = simulate("quiet", frames=3000).frames
    centred, off = (Pipeline(Settings(reference_px=pixel)).process(frames) for pixel in (250, 210))
    # With each frame's own stretch, 40 px would add 5%.
    for name, measure in (("bav_uas", np.std), ("bav_sigma_uas", np.mean)):
        assert measure(off[name][100:]) == pytest.approx(measure(centred[name][100:]), rel=0.012)


@pytest.mark.parametrize("ppm", [0.3, 0.6, 0.9, 1.2])
def test_a_change_of_period_too_small_to_see_is_no_jump(ppm):
    event = {"kind": "period_change", "frame": 500, "ppm": ppm, "channel": 1, "reference_px": 100}
    run = simulate("spin", frames=1500, events=[event])
    results = Pipeline(Settings(reference_px=100)).process(run.frames)
    errors = errors_uas(run, results)
    assert "bav_jump" not in [alarm.name for alarm in results.alarms]
    assert abs(errors[700:].mean() - errors[100:500].mean()) < 0.6  # 3σ


def test_flux_background_and_visibility_are_those_of_the_fringes():
    simulation = Simulation(frames=60, visibility=0.6, background=0)
    last = Pipeline().process(simulation.run().frames).rows()[-1]
    assert last["flux_1"] == pytest.approx(2.5e9, rel=1e-3)
    assert last["visibility_1"] == pytest.approx(0.6, abs=0.01)
    assert last["background_1"] == pytest.approx(0.4 * 2.5e9 / 500, rel=0.03)


def test_a_flat_field_removes_the_error_of_scale_from_summed_frames():
    simulation = Simulation("spin", frames=1100, snr=1e6, gain_spread=0.01, dead_pixels=3)
    run = simulation.run()
    flat = Pipeline(None, Calibration(simulation.flat_field)).process(run.frames)
    assert errors_uas(run, flat)[100:].std() < 1.1 * run.truth["bav_bound_uas"].mean()
    assert errors_uas(run, Pipeline().process(run.frames)).std() > 2 * errors_uas(run, flat).std()


@pytest.mark.slow
def test_an_unknown_gain_leaves_the_least_error_of_scale_that_a_profile_allows():
    shifts, scales = np.linspace(0, 0.02, 30), []
    moving = np.array([reference.fringes(500, shift=shift) for shift in shifts])
    for gain in np.random.default_rng(0).normal(1, 0.01, (60, 500)):
        still = gain * moving[:1]
        pipeline = Pipeline(None, Calibration(template=Template(still, still)))
        scales.append(np.polyfit(shifts, pipeline.process(gain * moving)["los1_px"], 1)[0])
    # At a visibility of 0.8, a fit of relative misfits leaves 0.06%, and an unweighted one 0.12%.
    assert np.std(scales) < 8e-4


@pytest.mark.parametrize(
    ("frames", "keywords", "message"),
    [
        (np.zeros(500), {}, r"shape \(500,\)"),
        (np.zeros((1, 3, 500)), {}, "1 or 2 channels"),
        (np.broadcast_to(0, (1, 2, 4096, 4096)), {}, "over 16777216 samples"),
        (np.zeros((1, 2, 8)), {}, "8 pixels"),
        (np.zeros((1, 2, 500), complex), {}, "real numbers"),
        ([[1.0] * 20, [1.0] * 30], {}, "same shape"),
        (np.zeros((1, 2, 400)), {}, r"those before had \(2, 500\)"),
        (np.zeros((2, 2, 500)), {"time": [1.0]}, "there are 2 frames"),
        (np.zeros((1, 2, 500)), {"time": [np.nan]}, "finite"),
        (np.zeros((1, 2, 500)), {"seq": [2**70]}, "fit int64"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(frames, keywords, message):
    good, pipeline = simulate(frames=6).frames, Pipeline()
    pipeline.process(good[:3])
    with pytest.raises(BamstreamError, match=message):
        pipeline.process(frames, **keywords)
    assert pipeline.process(good[3:]).rows() == Pipeline().process(good).rows()[3:]


@pytest.mark.parametrize("window", [100, pytest.param(1000, marks=SLOW)])
@pytest.mark.parametrize(
    "pixels", [pytest.param("100:700", marks=SLOW), pytest.param("0:1344", marks=SLOW), "700:1100"]
)
@pytest.mark.parametrize("name", ["V1_ref.tif", "V2_ref.tif"])
def test_the_variance_stays_true_on_any_part_of_a_measured_record(measured, name, pixels, window):
    frames = np.concatenate(
        [b.data for b in read_frames(measured / "mec-visar" / name, pixels=pixels)]
    )
    for rows in (frames, frames[::-1]):
        results = Pipeline(Settings(window=window)).process(rows)
        # The misfit grows as the fringes travel, and a long window lags behind it.
        assert 0.8 < np.median(results["chi2_1"][1:]) < (1.2 if window == 100 else 1.7)
        assert results["hits_1"].mean() < 3
        assert len(raised(results)) <= 2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("ripples", [0, 1, 2, 3])
def test_a_change_leaves_the_zero_point_where_the_same_noise_puts_it_without(seed, ripples):
    simulation = Simulation(optics_seed=seed)
    noise = np.random.default_rng(seed).standard_normal((700, 2, 500))
    means = np.tile(simulation.expected(), (700, 1, 1))
    steady = Pipeline().process(means + noise * means**0.5)
    means[400:, 0] *= 1.2 + 0.024 * np.cos(np.pi * ripples * np.linspace(-1, 1, 500) + seed)
    changed = Pipeline().process(means + noise * means**0.5)
    # The smaller noise of brighter frames leaves 0.01 µas, and measuring a leak about 0.04.
    assert abs((changed["bav_uas"] - steady["bav_uas"])[420:].mean()) < (0.15 if ripples else 0.05)


@pytest.mark.parametrize(("width_px", "period_px"), [(80, 5.0), (110, 5.2), (60, 4.2)])
def test_the_dim_edges_of_a_narrow_envelope_are_fitted_too(width_px, period_px):
    x = np.arange(500) - 250 - 0.017 * np.sin(np.arange(1200) / 172)[:, None]
    light = np.exp(-0.5 * (x / width_px) ** 2) * (1 + 0.8 * np.cos(2 * np.pi * x / period_px))
    frames = np.random.default_rng(0).poisson(4e9 * (light + 0.01))
    chi2 = Pipeline().process(frames)["chi2_1"]
    assert chi2[200:].reshape(5, -1).mean(axis=1) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("period_px", "harmonic", "height", "tolerance"),
    # The fifth is not modelled. It leaks 0.2% into an unweighted fit, and 0.5% into a weighted one.
    [(5.5, 2, 0.1, 1e-4), (3.5, 2, 0.1, 1e-4), (5.5, 3, 0.1, 1e-4), (20, 5, 0.03, 3e-3)],
)
def test_a_harmonic_leaves_the_scale_true_even_if_aliased(period_px, harmonic, height, tolerance):
    shifts = np.linspace(0, 0.01, 30)
    x = np.arange(500) - 249.5 - shifts[:, None]
    phase = 2 * np.pi * x / period_px
    light = 1 + 0.75 * np.cos(phase) + height * np.cos(harmonic * phase + 0.7)
    frames = 5e6 * np.exp(-0.5 * (x / 200) ** 2) * light
    pipeline = Pipeline(None, Calibration(template=Template(frames[:1], frames[:1])))
    scale = np.polyfit(shifts, pipeline.process(frames)["los1_px"], 1)[0]
    assert scale == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize("fault", [-5.0, 1e18, 1e300, "an hour on", "sleeps"])
def test_wrong_times_raise_no_jump_and_hide_none_later(fault):
    step = {"kind": "bav_step", "frame": 900, "size_uas": 50}
    frames, time = simulate("spin", frames=1000, events=[step]).frames, 20.0 * np.arange(1000)
    if fault == "sleeps":
        pauses = np.random.default_rng(0).normal(0.01, 5e-5, 1000)
        time = 1.8e9 + np.cumsum(pauses + 0.3 * (np.arange(1000) % 150 == 0))
    elif fault == "an hour on":
        time[500:] += 3600
    else:
        time[500] = fault
    assert raised(Pipeline().process(frames, time=time)) == [("bav_jump", None, "step", 904)]
