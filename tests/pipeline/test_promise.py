"""`ok` is a promise: whatever the fringes, hardly a result is `ok` and 5σ out."""

import numpy as np
import pytest

from bamstream import Pipeline
from simulator import simulate
from tests.benches import HARD, MOST_BROKEN, Bench, drawn, sweep

pytestmark = pytest.mark.filterwarnings("error")


UNSEEN = pytest.mark.xfail(
    strict=True,
    reason="stray fringes of the same period turn this small motion into a change of contrast",
)


@pytest.mark.parametrize("seed", [pytest.param(n, marks=[UNSEEN] * (n == 2)) for n in range(12)])
def test_on_optics_drawn_at_random(seed):
    bench, travel, contrast = drawn(1000 + seed, frames=500)
    assert bench.record(travel, contrast).measure().broken() < MOST_BROKEN


LATE = pytest.mark.xfail(strict=True, reason="a beat is seen only after a period: 14 frames of 700")


@pytest.mark.parametrize("name", [pytest.param(n, marks=[LATE] * ("grow" in n)) for n in HARD])
def test_what_cannot_be_measured_is_declined_with_an_alarm(name):
    measured = HARD[name](700).measure()
    assert measured.broken() < MOST_BROKEN
    if measured.ok[-200:].mean() < 0.9:
        assert {"model", "no_signal"} & {name for name, _, _ in measured.alarms}


def test_what_is_left_when_fringes_have_slowly_faded_over_others_is_not_ok():
    measured = HARD["fading over others"](1500).measure()
    assert measured.broken() < MOST_BROKEN
    assert not measured.ok[1000:].any()


def test_motion_through_half_a_period_a_frame_is_named_and_still_counted():
    steps_rad = 5 * np.sin(np.linspace(0, np.pi, 800))
    measured = Bench(pixels=300).record(np.cumsum(steps_rad)).measure()
    assert [alarm[:2] for alarm in measured.alarms if alarm[0] == "model"] == [("model", "speed")]
    assert not measured.ok[steps_rad > 1.01 * np.pi].any()
    assert measured.ok[-100:].all()
    assert measured.results["lock_losses"][-1] == measured.broken() == 0


def test_a_leap_under_a_still_beam_is_a_counted_loss_of_lock():
    travel = sweep(300, 0.05) + 0.6 * 2 * np.pi * (np.arange(300) >= 200)
    results = Bench(pixels=300).record(travel).measure().results
    assert results["lock_losses"][[199, 200, 299]].tolist() == [0, 1, 1]
    assert results["status"][[199, 200, 201]].tolist() == ["ok", "suspect", "ok"]


@pytest.mark.parametrize("spacing", [23, 60])
def test_a_plot_has_no_fringes(spacing):
    x, picture = np.arange(640), np.full((480, 640), 255.0)
    picture[:, 70:600:spacing] = picture[40:440:spacing, 70:600] = 190
    picture[:, [70, 71, 599]] = picture[[40, 439], 70:600] = 0
    for thickness in range(3):
        picture[(240 + thickness + 150 * np.sin(x / 37) * np.cos(x / 150)).astype(int), x] = 60
    results = Pipeline().process(picture)
    assert "ok" not in results["status"]
    assert {"model", "no_signal"} & {alarm.name for alarm in results.alarms}


@pytest.mark.parametrize("course", ["ramp", "spin"])
def test_a_background_that_drifts_or_follows_the_spin_is_no_fault_of_the_template(course):
    run, count = simulate("spin", frames=1500), np.arange(1500)[:, None, None]
    share = 3e-6 * count if course == "ramp" else 1e-3 * np.sin(2 * np.pi * count / 1080 + 1)
    results = Pipeline().process(run.frames + share * run.frames.mean())
    assert set(results["status"][50:]) == {"ok"}
    assert results.alarms == []


def test_a_sweep_whose_mean_frame_was_subtracted_keeps_the_promise():
    record = Bench(pixels=400, chirp=0.3).record(sweep(900))
    record.frames[:] -= record.frames[:31].mean(axis=0)  # which leaves a little of the fringes
    over_bound, over_stated, ok = record.measure().at_limit()
    assert over_bound < 1.15 and over_stated < 1.15 and ok > 0.99
