import numpy as np
import pytest

from bamstream.metrology.quality import masking
from tests.metrology import small, twins
from tests.metrology.small import PIXELS, SIGMA, SLOPE, TEMPLATE


def hit_frames(tracks, count=14):
    """Tracks of one strong pixel and a weak one beside it, lone weak hits, dips and holes."""
    frames, rng = small.noisy(TEMPLATE, count), np.random.default_rng(tracks)
    for frame in frames:
        for x in rng.choice(PIXELS - 1, tracks):
            pair = np.array([x, x + 1])[:: rng.choice([1, -1])]
            frame[pair] += SIGMA[pair] * [rng.uniform(8, 30), 1.5]
        weak, dip, hole = rng.choice(PIXELS, 3, replace=False)
        frame[[weak, dip]] += SIGMA[[weak, dip]] * [3.5, rng.choice([-3.5, -9])]
        frame[hole] = rng.choice([frame[hole], np.nan, -np.inf, 3.1 * TEMPLATE.max()])
    return frames


@pytest.mark.parametrize("tracks", [0, 1, 5])
def test_the_mask_and_the_fit_without_it_are_those_of_plain_clipping(tracks):
    pipeline, twin = small.fixed(), twins.Masking(TEMPLATE, SLOPE, TEMPLATE)
    for frame in hit_frames(tracks):
        (row,), masked = pipeline.process([frame]).rows(), twin.masked(frame)
        assert np.flatnonzero(pipeline.profiles()[0].residual == 0).tolist() == [
            *masked.nonzero()[0]
        ]
        assert row["hits_1"] == masked.sum()
        assert pipeline.save()["channel1.hits.rate"] == pytest.approx(twin.rate)

        terms, covariance = twins.weighted_fit(twin.design, frame, ~masked / TEMPLATE)
        chi2 = np.sum(((frame - terms @ twin.design) / SIGMA)[~masked] ** 2)
        # The twin is linear in the shift, and its noise does not follow the flux.
        assert row["los1_px"] == pytest.approx(terms[0], abs=0.02 * covariance[0, 0] ** 0.5)
        assert row["chi2_1"] == pytest.approx(chi2 / (PIXELS - masked.sum() - 8), rel=2e-3)


@pytest.mark.parametrize(("factor", "wild"), [(1, 2), (10, 1), (100, 1)])
def test_a_brighter_frame_loses_only_what_is_wild_for_it(factor, wild):
    state, frame = small.state(), factor * TEMPLATE
    frame[[5, 6, 7]] = np.array([2.9, 3.1, 3e4]) * TEMPLATE.max()
    assert masking.take(state.mask, state.model, frame) == wild
    assert state.mask.frame[7] == pytest.approx(TEMPLATE[7])


def test_a_masked_pixel_takes_its_fitted_value():
    state, frame = small.state(), small.profile_at(0.01)
    spoilt = frame + 50 * SIGMA * (np.arange(PIXELS) == 40)
    masking.take(state.mask, state.model, spoilt)
    state.solution.terms[3] = 1
    assert masking.fit(state.mask, state.solution, state.model, 0, 1.0, 5.0, 1) == 1
    masking.fill_in(state.mask, state.solution.residual)
    assert (state.mask.frame - frame) / SIGMA == pytest.approx(0, abs=0.1)  # The fit stops there.


def test_only_a_pixel_that_is_still_hit_after_eight_frames_in_a_row_has_changed():
    mask, out = masking.new_mask(4), np.ones(4)
    runs = [range(4, 12), range(5, 12), range(2, 11), [*range(1, 8), *range(9, 12)]]
    for frame in range(1, 12):
        mask.flags[:] = [masking.HIT * (frame in run) for run in runs]
        assert masking.count_hits(mask, np.full(4, float(frame)), frame) == mask.flags.sum()
    assert masking.changed_pixels(mask.hits, 12, out)
    assert out.tolist() == [7.5, 0, 0, 0]
    assert not masking.changed_pixels(mask.hits, 12, out)
