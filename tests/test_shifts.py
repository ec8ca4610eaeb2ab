import numpy as np
import pytest

from bamstream import BamstreamError, shift_ct, shift_mc, shift_ml
from tests.reference import fringes

PERIOD, FRAMES = 5.5, 300
CHANCE = 3.5 / np.sqrt(2 * FRAMES)  # 3.5σ of an RMS, relative


def two_beams(shift):
    return fringes(300, PERIOD, np.asarray(shift)[..., None])


def chirped_etalon(shift):
    x = np.arange(-300, 300) - np.asarray(shift)[..., None]
    return 2e4 / (1 + 10 * np.sin(np.pi * x / 30 * (1 + x / 4000)) ** 2)


def drawn(light, period=PERIOD, seed=0, read_noise=None):
    """Shifts all over a period, frames, the frames' variance, and the bound of each."""
    rng = np.random.default_rng(seed)
    shift = rng.uniform(-0.49, 0.49, FRAMES) * period
    variance = light(shift) if read_noise is None else np.full_like(light(shift), read_noise**2)
    slope = (light(shift + 1e-4) - light(shift - 1e-4)) / 2e-4
    frames = light(shift) + rng.normal(size=variance.shape) * np.sqrt(variance)
    return shift, frames, variance, 1 / np.sqrt((slope**2 / variance).sum(axis=1))


def assert_within(found, shift, bound, most):
    """The stated error is the true one, and that is at most so many times the bound."""
    assert np.sqrt(np.mean(((found.px - shift) / found.sigma_px) ** 2)) == pytest.approx(1, CHANCE)
    assert np.mean(found.sigma_px / bound) < most


@pytest.mark.parametrize("given", ["none", "the template's", "each frame's"])
def test_ml_is_at_the_bound_anywhere_in_a_period(given):
    shift, frames, variance, bound = drawn(two_beams)
    variances = {"none": None, "the template's": two_beams(0), "each frame's": variance}
    assert_within(shift_ml(frames, two_beams(0), variances[given]), shift, bound, 1.06)


@pytest.mark.parametrize(
    "light, period, read_noise", [(two_beams, PERIOD, 3000.0), (chirped_etalon, 30, None)]
)
def test_ml_is_at_the_bound_with_other_noise_and_other_fringes(light, period, read_noise):
    shift, frames, _, bound = drawn(light, period, read_noise=read_noise)
    assert_within(shift_ml(frames, light(0)), shift, bound, 1.06)


def test_ct_and_mc_are_near_the_bound():
    shift, frames, _, bound = drawn(two_beams)
    assert_within(shift_ct(frames, two_beams(0)), shift, bound, 1.35)
    assert_within(shift_mc(frames, two_beams(0)), shift, bound, 1.35)
    others = np.random.default_rng(1).poisson(two_beams(0), frames.shape)
    assert_within(shift_mc(frames, others), shift, np.sqrt(2) * bound, 1.35)


def narrow_beam(shift):
    x = np.arange(-64, 64) - np.asarray(shift)[..., None]
    return 1e3 + 1e8 * np.exp(-((x / 25) ** 2)) * (1 + 0.8 * np.cos(2 * np.pi * x / PERIOD))


def wide_and_bright(shift):
    x = np.arange(-100, 100) - np.asarray(shift)[..., None]
    return 1e9 * np.exp(-((x / 100) ** 2)) * (1 + 0.8 * np.cos(2 * np.pi * x / 12))


def etalon(shift):
    x = np.arange(-250, 250) - np.asarray(shift)[..., None]
    return 1e5 / (1 + 10 * np.sin(np.pi * x / 25) ** 2)


@pytest.mark.parametrize(
    "light, period", [(narrow_beam, PERIOD), (wide_and_bright, 12), (etalon, 25)]
)
def test_mc_takes_neither_a_beam_for_noise_nor_harmonics_for_a_shift(light, period):
    """Against a noiseless frame, MC has the same data and the same weights as CT."""
    shift, frames, _, _ = drawn(light, period)
    mc, ct = shift_mc(frames, light(0)), shift_ct(frames, light(0))
    assert np.sqrt(np.mean(((mc.px - shift) / mc.sigma_px) ** 2)) == pytest.approx(1, CHANCE)
    assert np.linalg.norm(mc.px - shift) == pytest.approx(np.linalg.norm(ct.px - shift), CHANCE)


def test_pixel_gain_that_two_frames_share_adds_nothing_to_mc_s_error():
    gain = np.random.default_rng(1).normal(1, 0.01, 300)
    shift, frames, _, bound = drawn(lambda shift: gain * two_beams(shift), period=0.001)
    assert_within(shift_mc(frames, gain * two_beams(0)), shift, bound, 1.35)


@pytest.mark.parametrize("estimator", [shift_ml, shift_ct, shift_mc])
def test_a_frame_is_measured_by_itself_and_left_as_it_is(estimator):
    shift, frames, _, bound = drawn(two_beams)
    frames = 1.3 * frames[:4] + 1e5
    frames[1, [0, 90, 91]], frames[2] = np.nan, np.random.default_rng(0).normal(1e5, 300, 300)
    frames.flags.writeable = False
    px, sigma_px = estimator(frames, two_beams(0))
    assert np.isnan([px[2], sigma_px[2]]).all()
    assert px[[0, 1, 3]] == pytest.approx(shift[[0, 1, 3]], abs=5 * bound[0])
    alone = estimator(frames[3].tolist(), two_beams(0))
    assert isinstance(alone.px, float)
    assert alone == pytest.approx((px[3], sigma_px[3]), rel=1e-9)
    assert estimator(two_beams(1.25), two_beams(0)).px == pytest.approx(1.25, abs=1e-5)
    assert estimator(frames[:0], two_beams(0)).px.shape == (0,)


def test_cosmic_rays_are_masked_and_too_small_a_variance_is_not_believed():
    shift, frames, variance, bound = drawn(two_beams)
    assert_within(shift_ml(frames, two_beams(0), variance / 9), shift, bound, 1.06)
    frames[np.arange(FRAMES), np.arange(FRAMES)] += 1e7
    assert_within(shift_ml(frames, two_beams(0)), shift, bound, 1.06)


def test_the_error_allows_for_pixel_gain_that_the_template_cannot_show():
    rng, pulls = np.random.default_rng(0), []
    for gain in rng.normal(1, 0.01, (30, 300)):
        px, sigma_px = shift_ml(rng.poisson(gain * two_beams(2)), gain * two_beams(0))
        pulls.append((px - 2) / sigma_px)
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=0.4)  # 3σ of 30 draws


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda line: shift_ml(line, np.ones(300)), "the template has no fringes"),
        (lambda line: shift_ct(line, line[1:]), r"the frames need \(300,\)"),
        (lambda line: shift_ml(line, line, -line), "must be positive"),
        (lambda line: shift_ml(line, line, line[1:]), "variance has shape"),
        (lambda line: shift_ml([[line, line]], line), r"not \[pixels\] or"),
        (lambda line: shift_mc([line] * 2, [line] * 3), "but others"),
        (lambda line: shift_mc(line * 1j, line), "real numbers"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(BamstreamError, match=cause):
        call(two_beams(0))
