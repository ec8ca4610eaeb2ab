import numpy as np
import pytest

from bamstream.metrology.fit import CAUSES, Fit
from bamstream.metrology.model import Summary
from bamstream.metrology.quality import change
from tests.metrology import twins

POWERS, PEAK, LEVEL, K, PIXELS = np.array([1, 0.1, 0.3, 0.05, 0.2]), 900.0, 300.0, 1.1, 201
SUMMARY = Summary.new(mean_powers=POWERS, peak=PEAK, level=LEVEL, wavenumber=K)
NEUTRAL = np.array([0, 0, 0, 1, 0, 0, 0, 0.0])
PRECISION, LIMIT = change.Precision(1e-4, 150, 0.0), 5.0


def assess(watch, terms, hits=0, chi2=1.0, precision=PRECISION):
    change.assess(watch, SUMMARY, terms, hits, precision, LIMIT, fit := Fit.new(chi2=chi2))
    return fit


def watched(terms):
    return twins.watched(terms, POWERS, PEAK, K)


@pytest.mark.parametrize("hit_rate", [0, 0.01, 0.2])
def test_departures_and_limits_are_those_of_the_twin(hit_rate):
    rng, precision = np.random.default_rng(0), PRECISION._replace(hit_rate=hit_rate)
    watch, twin = change.Watch.new(), twins.Watch(*precision[:3])
    for frame in range(170):  # Terms that drift, some with more than photon noise.
        terms = NEUTRAL + [0, 1, PEAK, 1, 9, 9, 9, 9] * rng.normal(2e-6 * frame, 2e-4, 8)
        hits, chi2 = rng.poisson(3), rng.gamma(20) / 20
        fit = assess(watch, terms, hits, chi2, precision)
        latest = np.r_[watched(terms), np.sqrt(hits), np.cbrt(chi2) - 1]
        assert watch.sigmas == pytest.approx(twin.sigmas(latest))
        assert fit.change_sigmas == pytest.approx(twin.sigmas(latest).max() * (frame >= 8))
        assert fit.chi2_limit == pytest.approx((1 + LIMIT * twin.usual()[8]) ** 3)
        assert change.misfits(watch, 1.0) == (twin.sigmas(latest)[7:].max() > 1)

        departure_px, share = change.stretch_departure(watch, K, 3.0)
        assert departure_px == pytest.approx(2 * (latest[2] - twin.level[2]) / K)
        assert share == pytest.approx(3 / max(4 * twin.scatters[-1][2], 3) * (frame >= 32))
        change.accept(watch, precision)
        twin.accept(latest)


@pytest.mark.parametrize("widen", [True, False])
def test_a_suspect_frame_lets_the_trend_go_on_and_widens_only_its_own_limit(widen):
    before = [4, 0.5, 4, 4, 4, 4, 4, 4, 4]
    watch = change.Watch.new(scatter=before, pending=before, settled=before, level=2, trend=0.25)
    watch.sigmas[:3] = 5.1, 5.1, 4.9
    change.reject(watch, LIMIT, widen)
    assert (watch.level == 2.25).all()
    for scatter in (watch.scatter, watch.pending, watch.settled):
        assert scatter == pytest.approx([5.2, 1.3, *before[2:]] if widen else before)


def test_what_the_template_takes_in_leaves_the_levels():
    taken = NEUTRAL + np.array([0, 0.01, 5, 0.2, 0.01, 0.02, 0.03, 0.04])
    watch = change.Watch.new(level=0.5)
    change.rebase(watch, SUMMARY, taken)
    flux = 1.5 / (1 + watched(taken)[0]) - 1  # The same light, over a brighter template.
    assert watch.level == pytest.approx([flux, *(0.5 - watched(taken)[1:]), 0.5, 0.5])


@pytest.mark.parametrize(("on_template", "level"), [(True, 0), (False, 3)])
def test_a_lasting_change_becomes_the_level(on_template, level):
    watch = change.Watch.new(latest=3, level=[1] * 8 + [0], trend=[1] * 7 + [0, 0])
    change.settle(watch, on_template)
    assert watch.level.tolist() == [level] * 7 + [3, 0]
    assert not watch.trend.any()


@pytest.mark.parametrize(
    ("terms", "chi2", "cause", "size"),
    [
        ({3: -0.2}, 1, "flux", -0.2),
        ({2: -30}, 1, "background", -30 / LEVEL),
        ({1: 0.05}, 1, "period", 0.05 / 100),
        ({4: 0.06, 5: 0.12, 3: -0.002}, 1, "shape", 0.05 / 1.04),
        ({}, 101, "shape", np.sqrt(100 * 150 / 2) * 1e-4),
        ({4: 0.04, 3: 0.066}, 1, "shape", 0.02 / 1.07),  # The flux rises 3.7 times as much,
        ({4: 0.04, 3: 0.076}, 1, "flux", 0.08),  # and here 4.3 times.
        ({3: -0.1, 2: 0.06 * PEAK / 2}, 1, "shape", 0.1),  # These two are a loss of visibility,
        ({3: -0.1, 2: 0.19 * PEAK / 2}, 1, "shape", 0.1),
        ({3: -0.1, 2: 0.04 * PEAK / 2}, 1, "flux", -0.1),  # and these three are not.
        ({3: -0.1, 2: 0.21 * PEAK / 2}, 1, "background", 0.21 * PEAK / 2 / LEVEL),
        ({3: 0.1, 2: 0.06 * PEAK / 2}, 1, "flux", 0.1),
    ],
)
def test_a_change_is_named_with_its_size(terms, chi2, cause, size):
    watch, changed = change.Watch.new(frames=1000), NEUTRAL.copy()
    changed[list(terms)] += list(terms.values())
    changed[7] += 1e-4  # within the limit, so it is not counted
    assess(watch, changed, chi2=chi2)
    named, found = change.name_cause(watch, SUMMARY, PIXELS, PRECISION, LIMIT)
    assert (CAUSES[named], found) == (cause, pytest.approx(size, rel=1e-3))


def test_a_change_of_flux_counts_from_its_recent_level():
    assess(watch := change.Watch.new(frames=1000, level=[1] + [0] * 8), 3 * NEUTRAL)
    assert change.name_cause(watch, SUMMARY, PIXELS, PRECISION, LIMIT)[1] == pytest.approx(0.5)
