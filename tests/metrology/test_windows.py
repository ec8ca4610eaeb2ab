"""The kernel for raw windows against plain NumPy twins, and the survey against known geometry."""

import numpy as np
import pytest
from numpy.polynomial import legendre

from bamstream.metrology.readout import reducer, reduction
from bamstream.metrology.readout.field import field_of
from bamstream.metrology.readout.geometry import OFFSET_TERMS, Geometry
from bamstream.metrology.readout.model import GUESS, LEVEL, Noise, shares_of
from bamstream.metrology.readout.survey import survey
from bamstream.metrology.readout.sweep import Detector
from tests.cameras import Camera

SINGLE = 2e-6  # a few roundings in single precision


def summed(window, geometry):
    """The twin of the alignment: every pixel of the profile by itself."""
    rows, pixels = window.shape
    offsets = legendre.legval(np.linspace(-1, 1, pixels), geometry.offsets_px.T)
    nearest, fraction = np.arange(pixels) + np.rint(offsets).astype(int), offsets - np.rint(offsets)
    padded, lean = (
        np.pad(window, ((0, 0), (20, 20)), constant_values=np.nan),
        geometry.lean(fraction),
    )
    first, before, here, after, last = (
        padded[np.arange(rows)[:, None], 20 + nearest + step] for step in range(-2, 3)
    )
    read = here + np.where(fraction != 0, lean * (after - before), 0)
    if geometry.warped:
        read += lean**2 / 2 * (first - 2 * here + last)
    return np.where(geometry.weights[:, None] > 0, geometry.weights[:, None] * read, 0).sum(axis=0)


def cleaned(window, expected, limits):
    """The twin of the rejection: outliers, the tracks that run on from bright ones, and gaps."""
    residual = window - expected
    hit = residual > limits
    for _ in window.T:
        beside = np.pad(hit, ((0, 0), (1, 1)))
        hit |= (beside[:, 2:] | beside[:, :-2]) & (residual > limits / 2)
    replaced = hit | ~(residual >= -limits)
    return np.where(replaced, expected, window), replaced


def detector(pixels, bias=0.0):
    return Detector(bias, np.inf, 65535.0, np.ones((1, pixels), np.float32))


def reduced(window, made, noise):
    profile, hits = np.empty((1, 1, window.shape[1])), np.empty(1, np.int64)
    frames, watch = reducer.as_bytes(window[None, None]), reduction.Watch.new(usual_power=np.inf)
    reduction.reduce(frames, 0, made, noise, watch, profile, hits, 0)
    return profile[0, 0], hits[0]


@pytest.mark.parametrize("terms", [1, OFFSET_TERMS])
@pytest.mark.parametrize("wavenumber", [0.0, 1.1])
def test_rows_are_added_at_their_offsets(terms, wavenumber):
    rng, offsets = np.random.default_rng(0), np.zeros((9, OFFSET_TERMS))
    offsets[:, :terms] = rng.normal(0, 2, (9, terms)) / (1 + np.arange(terms)) ** 2
    geometry = Geometry(offsets, np.r_[0, rng.random(8)], wavenumber)
    window = 1 + rng.random((9, 150))
    made = reducer.blank(geometry, np.zeros(window.shape, bool), detector(150), 5.0, 1.0, 1.1)
    profile, _ = reduced(window, made, Noise.new(floor=1e9))
    assert profile == pytest.approx(summed(window, geometry), rel=SINGLE, nan_ok=True)
    assert 130 < np.isfinite(profile).sum() < 150


@pytest.mark.parametrize("shift_px", [0.0, 1.7])
def test_hits_tracks_and_gaps_take_the_model_s_values(shift_px):
    camera = Camera(rows=60, pixels=200, beam=(1.5, 100))
    first, window = camera.film([0.0, shift_px]).frames[:, 0].astype(float)
    geometry, dark = Geometry.rigid(np.zeros(60)), detector(200)
    frame = reducer.Frame.calibrated(first, dark)
    made, noise, _ = reducer.fitted(frame, geometry, None, dark, 5.0, 2 * np.pi / 5.5)
    reduced(first, made, noise)
    mean = camera.mean(shift_px)
    window[20, 50:55] = mean[20, 50:55] + np.sqrt(mean[20, 50:55]) * [1, 3.7, 40, 3.7, 3.7]
    window[5, 80] = mean[5, 80] + 3.7 * np.sqrt(mean[5, 80])  # as bright, but on no track
    window[30:33, 120] += [3e3, 1e6, 1e4]
    window[40, 150], window[41, 150], window[42, 10] = 0, np.nan, 65535

    profile, hits = reduced(window, made, noise)
    parts = made.model.parts[LEVEL:, made.model.margin :][:, :200]
    expected = made.unit * np.einsum("ytx,tx->yx", shares_of(made.model, 200), parts)
    variance = np.maximum(noise.intercept + noise.slope * expected / made.unit, noise.floor)
    whole, replaced = cleaned(window, expected, 5 * made.unit * np.sqrt(variance))
    assert hits == replaced.sum() == 10
    assert replaced[20, 50:55].tolist() == [False, True, True, True, True]
    # Stand-ins come from the guess before the last sweep, which is good to a small part of σ.
    assert np.abs((profile - whole.sum(axis=0)) / np.sqrt(profile)).max() < 0.05
    assert np.abs((expected - mean) / np.sqrt(mean))[replaced].max() < 1.5


def test_the_parts_are_the_level_the_fringes_and_their_quadrature_even_across_a_gap():
    phase = 0.4 * np.arange(200) + 1
    window = np.tile(3 + 2 * np.cos(phase), (4, 1))
    window[:, 90:96] = np.nan
    made = reducer.blank(Geometry.rigid(np.zeros(4)), window < 0, detector(200), 5.0, 1.0, 0.4)
    made.model.shares[:, :2] = 0.25
    profile, _ = reduced(window, made, Noise.new(floor=1e9))
    assert np.flatnonzero(np.isnan(profile)).tolist() == list(range(90, 96))
    parts = made.model.parts[GUESS:, made.model.margin :][:, :200] / 4
    wanted = [3 + 2 * np.cos(phase), np.full(200, 3), 2 * np.cos(phase), -2 * np.sin(phase)]
    assert parts == pytest.approx(np.array(wanted), abs=10 * SINGLE)


@pytest.mark.parametrize(
    "keys", [{"tilt_deg": 40}, {"tilt_deg": -8, "bow_px": 4}, {"fan_px": 6, "period_px": 9}]
)
def test_the_survey_brings_every_row_into_phase(keys):
    camera = Camera(**keys)
    geometry = survey(field_of(camera.film([0.3]).frames[0, 0], None))
    assert geometry.warped == ("fan_px" in keys)
    columns = np.arange(40, 360)
    whole, fraction = geometry.steps(columns, camera.pixels)
    phases = [
        np.interp(columns + offsets, np.arange(camera.pixels), row)
        for offsets, row in zip(whole + fraction, camera.phase, strict=True)
    ]
    # 0.1 rad RMS costs 0.5% of the amplitude.
    assert np.angle(np.exp(1j * (phases - phases[20]))).std() < 0.1


def test_straight_fringes_are_summed_as_they_lie():
    geometry = survey(field_of(Camera().film([0.0]).frames[0, 0], None))
    assert not geometry.offsets_px.any()
    assert (geometry.weights == 1).all()


def test_a_named_period_chooses_among_fringes():
    window = (Camera().mean(0) + 0.3 * Camera(period_px=13, tilt_deg=20).mean(0)).astype(np.float32)
    periods = [2 * np.pi / field_of(window, wanted).wavenumber for wanted in (None, 12)]
    assert periods == pytest.approx([5.5, 13], rel=0.02)  # half a bin of the spectrum


@pytest.mark.parametrize("beam", [(100, 100), (1.5, 1.2), (0.3, 0.2)])
@pytest.mark.parametrize("peak_e", [0, 100, 1e7])
def test_a_beam_alone_has_no_field(beam, peak_e):
    window = Camera(visibility=0, beam=beam, peak_e=peak_e).expose(0.0, np.random.default_rng(0))
    assert field_of(window, None) is None
