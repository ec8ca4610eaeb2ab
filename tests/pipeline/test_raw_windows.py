"""Raw windows through the whole pipeline, on optics that are not the simulator's."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bamstream import BamstreamError, Calibration, Pipeline, Settings
from simulator.cosmics import read_measured
from tests.cameras import Camera, in_eight_bits, sway

UAS_PER_PX = Settings().uas_per_px
TILTED = Camera(tilt_deg=8, bow_px=4)
VIDEO = Camera(rows=100, pixels=260, period_px=17, tilt_deg=14, bow_px=9, peak_e=9000, read_e=30)
MARKS = ((25, 60, 9, 0.2), (60, 190, 13, 0.4), (80, 110, 5, 0.0), (45, 140, 8, 0.6))


@cache
def film(camera=TILTED, frames=160, amplitude_px=0.02):
    return camera.film(sway(amplitude_px, frames))


def assert_at_the_bound(made, results, most, skip=60):
    ratio = made.over_bound(results["los1_px"], skip)
    assert ratio < most
    stated = results["los1_sigma_uas"][skip:].mean() / UAS_PER_PX / made.bound_px
    assert 0.9 < ratio / stated < 1.06  # The ratio is known to 1%, and may err on the safe side.
    assert (results["status"][skip:] == "ok").mean() > 0.98
    assert results.alarms == []


@pytest.mark.parametrize(
    ("camera", "most"),
    [
        # In a window this short, the ends that the outer rows do not reach cost 1%.
        (Camera(), 1.01),
        (Camera(bow_px=2.5), 1.035),
        (Camera(tilt_deg=19), 1.035),
        (TILTED, 1.035),
        (Camera(tilt_deg=-50, gain_spread=0.02), 1.035),
        (Camera(tilt_deg=5, fan_px=3, period_px=8), 1.06),
        (Camera(tilt_deg=5, beam=(0.3, 1.2), stray_e=2e4), 1.035),  # A plain sum is at 1.4.
        (Camera(tilt_deg=19, peak_e=3, read_e=1), 1.05),  # A row alone hardly shows fringes.
    ],
    ids=["straight", "bowed", "tilted", "both", "steep", "fanned", "dim rows", "faint"],
)
def test_the_error_is_at_the_two_dimensional_bound_and_is_the_stated_one(camera, most):
    assert_at_the_bound(film(camera), Pipeline().process(film(camera).frames), most)


@pytest.mark.parametrize("amplitude_px", [0.02, 3.0])
def test_measured_cosmic_rays_cost_little_however_the_fringes_move(measured, amplitude_px):
    rays = read_measured(measured / "gaia-bam-cosmics")
    made = film(Camera(80, 720, tilt_deg=8, beam=(1.5, 100), peak_e=8e4), 120, amplitude_px)
    frames = made.frames + rays[np.arange(120) % len(rays), None].astype(np.float32)
    results, spared = Pipeline().process(frames), Pipeline().process(made.frames)
    # A fifth of the bound would add 2% to the error.
    assert np.std((results["los1_px"] - spared["los1_px"])[60:]) < 0.2 * made.bound_px
    assert set(results["status"][60:]) == {"ok"}
    assert results["hits_1"][60:].mean() > 100


def test_a_shower_of_cosmic_rays_is_no_change_of_the_window():
    made, rng = film(frames=260), np.random.default_rng(0)
    hit = rng.random(made.frames.shape) < 0.05
    results = Pipeline().process(made.frames + hit * rng.lognormal(8.5, 1.2, hit.shape))
    assert_at_the_bound(made, results, 1.08)  # The samples that are lost cost 2.5%.


@pytest.mark.parametrize("shifts_px", [sway(1, 40, 40), 0.9 * np.arange(40)], ids=["sway", "sweep"])
def test_dark_marks_leave_the_scale_alone_from_the_first_frame(shifts_px):
    made = VIDEO.but(marks=MARKS).film(shifts_px)
    results = Pipeline().process(in_eight_bits(made.frames, 40))
    assert made.scale(results["los1_px"]) == pytest.approx(1, abs=0.002)


def test_a_round_aperture_is_measured_with_an_honest_error():
    camera, (y, x) = VIDEO.but(rows=180, period_px=12), np.ogrid[-90:90, -130:130]
    camera.light[:] *= np.hypot(x, y) < 88
    made = camera.film(sway(0.7, 120))
    assert_at_the_bound(made, Pipeline().process(made.frames), 1.2)


def test_samples_that_pile_up_at_a_converter_s_top_are_masked():
    made = film(VIDEO, 120, 1.0)
    frames = in_eight_bits(made.frames, 27)
    assert (frames == 255).mean() > 0.02
    results = Pipeline().process(frames)
    assert made.over_bound(results["los1_px"]) < 1.15  # Rounding and the window's ends cost 5%.
    assert (
        results["hits_1"][-1] > np.sum(frames[-1] == 255) / 2
    )  # A pixel that is lost counts once.


def test_a_measured_interferogram_is_followed_as_a_window(measured):
    from PIL import Image

    picture = np.array(Image.open(measured / "plasma-fringes" / "reference.png"))[200:600]
    # The picture slides by whole pixels. Its last 140 rows have light but no fringes.
    shifts, rng = np.tile([0, 1, 0, -1], 16), np.random.default_rng(0)
    frames = np.array([picture[:, 350 - shift : 750 - shift] for shift in shifts], np.float32)
    frames += 100 * rng.standard_normal(frames.shape, np.float32)
    results = (pipeline := Pipeline()).process(frames[:, None])
    assert results["los1_px"] == pytest.approx(shifts, abs=0.01)  # 0.2% of a period
    weights = pipeline.template().geometry["weights"][0]
    assert weights[300:].max() < 0.1 * weights[:250].min()


def turning(tilts_deg):
    """Two channels, of which the first turns. Its middle row, and so its shift, stays."""
    rng, still = np.random.default_rng(1), Camera(tilt_deg=3)
    cameras = {tilt: Camera(tilt_deg=tilt) for tilt in tilts_deg}
    return np.array([[cameras[tilt].expose(0, rng), still.expose(0, rng)] for tilt in tilts_deg])


@pytest.fixture(scope="module")
def turned():
    frames = turning(np.interp(np.arange(300), [70, 110], [3, 5.5]))
    return frames, Pipeline().process(frames)


def test_the_geometry_follows_fringes_that_turn_and_keeps_the_zero_point(turned):
    _, results = turned
    sigma = results["bav_sigma_uas"]
    assert sigma[-30:].mean() == pytest.approx(sigma[60:70].mean(), rel=0.03)
    assert set(results["status"][-30:]) == {"ok"}
    assert results["lock_losses"][-1] == 0
    renewed = 120 + np.flatnonzero(results["status"][120:] == "warming")[0]
    for column in ("bav_uas", "bav_ct_uas", "bav_mc_uas"):
        # The new template starts from one frame, whose noise two geometries share only in part.
        step = results[column][renewed:].mean() - results[column][112:renewed].mean()
        assert abs(step) < 1.5 * sigma[-1]


def test_a_sudden_turn_is_followed_and_costs_the_lock():
    results = Pipeline().process(turning([3] * 70 + [-12] * 80))
    assert results["lock_losses"][69] == 0 < results["lock_losses"][-1]
    assert results["status"][-1] == "ok"
    assert results["bav_sigma_uas"][-1] == pytest.approx(results["bav_sigma_uas"][69], rel=0.05)


def through_a_file(pipeline):
    np.savez(file := io.BytesIO(), **pipeline.save())
    return Pipeline.restore(np.load(io.BytesIO(file.getvalue()), allow_pickle=False))


def test_cuts_and_restores_give_the_bits_of_one_block_on_two_threads(turned):
    frames, whole = turned
    pipeline, parts = Pipeline(), []
    for block in np.split(frames, [1, 3, 4, 5, 40, *range(72, 150), 200]):
        parts.append(pipeline.process(block).values)
        pipeline = through_a_file(pipeline)
    assert np.hstack(parts).tobytes() == whole.values.tobytes()


@pytest.mark.parametrize("dtype", ["u2", ">u2", "i4", "f4", "f8", ">f8"])
def test_every_type_gives_the_bits_of_bytes_and_is_left_alone(dtype):
    counts = in_eight_bits(film(VIDEO, 120, 1.0).frames[:6], 40)
    frames = counts.astype(dtype)
    assert Pipeline().process(frames).rows() == Pipeline().process(counts).rows()
    assert (frames == counts).all()


@pytest.mark.parametrize(
    "spoil", ["dark", "no value", "saturated", "half dark", "one beam", "blot"]
)
def test_spoilt_first_frames_do_no_lasting_harm(spoil):
    made = film(frames=260)
    frames = made.frames.copy()
    place, value = {
        "dark": (..., 0),
        "no value": (..., np.nan),
        "saturated": (..., 65535),
        "half dark": (np.s_[:20], 0),
        "one beam": (..., TILTED.light / 4),
        "blot": (np.s_[5:20, 100:200], 0),
    }[spoil]
    for frame in frames[:2, 0]:
        frame[place] = value
    results = Pipeline().process(frames)
    assert np.isfinite(results["los1_px"][2:]).all()
    assert_at_the_bound(made, results, 1.04, skip=100)


def test_spoilt_frames_and_a_dark_spell_later_cost_only_themselves():
    made = film(frames=260)
    frames = made.frames.copy()
    frames[70, 0, :20], frames[80, 0, 7, 90], frames[90:120] = 0, 1e30, frames[90:120] * 0 + 3
    results = Pipeline().process(frames)
    assert set(results["status"][90:120]) == {"no_signal"}
    assert set(results["status"][[71, 80, 120]]) == {"ok"}
    errors = results["los1_px"] - made.shifts_px - made.best_errors_px
    assert np.abs(errors[120:] - errors[:70].mean()).max() < made.bound_px


@pytest.mark.parametrize("rows", [1, 2, 7])
def test_a_few_rows_are_enough(rows):
    made = film(Camera(rows=rows, tilt_deg=30), 100)
    frames = made.frames.copy()
    frames[::7, 0, 0, 100] = np.nan
    assert made.over_bound(Pipeline().process(frames)["los1_px"]) < 1.06


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_unit_of_the_samples_does_not_matter(unit):
    frames = film().frames[:8].astype(float)
    scaled, plain = (Pipeline().process(each)["los1_px"] for each in (frames * unit, frames))
    assert scaled == pytest.approx(plain, abs=0.01 * film().bound_px)


def test_a_fixed_template_keeps_its_geometry_and_marks_and_so_its_zero_point():
    made = film(VIDEO.but(marks=MARKS, fan_px=8), 160)
    learnt = (learner := Pipeline()).process(made.frames)["los1_px"]
    template = learner.template()
    assert template.row_offsets.shape == (1, 100)
    fixed = Pipeline(None, Calibration(template=template)).process(made.frames[100:])
    assert np.abs(fixed["los1_px"] - learnt[100:]).max() < 0.5 * made.bound_px
    assert fixed["chi2_1"].mean() == pytest.approx(1, abs=0.1)

    damaged = template.geometry | {"weights": np.ones((1, 3))}
    broken = replace(template, geometry=damaged)
    with pytest.raises(BamstreamError, match="geometry is damaged"):
        Pipeline(None, Calibration(template=broken)).process(made.frames[:1])
    with pytest.raises(BamstreamError, match="another shape"):
        Pipeline(None, Calibration(template=template)).process(made.frames[:1, :, :50])


def test_row_offsets_alone_still_describe_rows_that_move_whole():
    (learner := Pipeline()).process(film().frames[:60])
    whole, alone = (
        Pipeline(None, Calibration(template=template)).process(film().frames[:3])["los1_px"]
        for template in (learner.template(), replace(learner.template(), geometry=None))
    )
    assert alone == pytest.approx(whole, abs=0.01 * film().bound_px)
