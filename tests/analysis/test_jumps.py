import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.results import CADENCE_S, NOISE_UAS, START, made_up
from tests.analysis.records import TWO_DAYS, joined, rows, sizes, summary_of

FRAME = np.arange(TWO_DAYS)


def burst(rng):
    return rng.normal(0, 30, TWO_DAYS) * (np.abs(FRAME - 3000) < 100)


DISTURBANCES = {
    "none": lambda rng: 0,
    "curved drift": lambda rng: 60 * np.sin(FRAME / 900),
    "random walk": lambda rng: np.cumsum(rng.normal(0, 1, TWO_DAYS)),
    "correlated noise": lambda rng: lfilter([1], [1, -0.9], rng.normal(0, 2, TWO_DAYS)),
    "heavy tails": lambda rng: 2 * rng.standard_t(3, TWO_DAYS),
    "outliers": lambda rng: rng.standard_cauchy(TWO_DAYS) * 100 * (rng.random(TWO_DAYS) < 0.01),
    "higher harmonics": lambda rng: 10 * np.sin(2 * np.pi * 9 * FRAME / 1080),
    "noise burst": burst,
    "ramp": lambda rng: 50 * np.clip((FRAME - 3000) / 100, 0, 1),
    "swing": lambda rng: 200 * np.exp(-(((FRAME - 6000) / 40) ** 2)),
}


@pytest.mark.parametrize("wander", [0, 0.05])
@pytest.mark.parametrize("name", DISTURBANCES)
def test_what_is_not_a_step_is_not_a_jump(name, wander):
    columns = made_up(TWO_DAYS, seed=1, wander=wander)
    columns["bav_uas"] += DISTURBANCES[name](np.random.default_rng(2))
    assert summary_of(columns)["jumps"] == []


@pytest.mark.parametrize(
    "jumps",
    [
        {3000: 30, 3002: 25, 3010: -20, 5000: 14, 5010: -14},
        {10: -50, 3000: 325_000, 3005: 40, TWO_DAYS - 10: 50},
        {frame: 25 * (-1) ** (frame // 200) for frame in range(2048 - 8 * 200, 8400, 200)},
    ],
    ids=["close", "huge and at the ends", "many"],
)
def test_clear_jumps_are_found_to_the_frame(jumps):
    found = summary_of(made_up(TWO_DAYS, jumps=jumps))["jumps"]
    assert sizes(found).keys() == jumps.keys()
    for entry in found:
        assert entry["size_uas"] == pytest.approx(
            jumps[entry["seq"]], abs=4 * entry["size_error_uas"]
        )
        assert entry["size_error_uas"] < NOISE_UAS


def test_a_jump_of_little_more_than_the_noise_is_found_with_its_range_of_onsets():
    (jump,) = summary_of(made_up(TWO_DAYS, jumps={4000: 4}))["jumps"]
    assert jump["not_before"] < START + 4000 * CADENCE_S <= jump["not_after"]
    assert jump["size_uas"] == pytest.approx(4, abs=0.5)  # four errors


@pytest.mark.slow
def test_size_errors_are_honest_in_correlated_noise():
    pulls = []
    for seed in range(12):
        columns = made_up(2500, seed, {1200: 80})
        columns["bav_uas"] += lfilter(
            [1], [1, -0.9], np.random.default_rng(seed + 99).normal(0, 2, 2500)
        )
        (jump,) = summary_of(columns)["jumps"]
        pulls.append((jump["size_uas"] - 80) / jump["size_error_uas"])
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.6  # the RMS of 12 scatters by 0.2


def test_only_the_gap_that_hides_a_jump_has_one():
    kept = np.random.default_rng(0).random(TWO_DAYS) > 0.05
    for first, length in ((1000, 50), (2000, 400), (4000, 1300), (7000, 100)):
        kept[first - 1 : first + length + 1] = [True] + [False] * length + [True]
    summary = summary_of(rows(made_up(TWO_DAYS, jumps={2200: 20}, wander=0.02), kept))
    (jump,) = summary["jumps"]
    assert (jump["seq"], jump["not_before"]) == (2400, START + 1999 * CADENCE_S)
    assert jump["size_uas"] == pytest.approx(20, abs=4 * jump["size_error_uas"])
    gaps = [entry["frames"] for entry in summary["irregular_intervals"] if entry["frames"] > 9]
    assert gaps == [50, 400, 1300, 100]
    assert summary["completeness"]["missing"] == np.count_nonzero(~kept[: np.flatnonzero(kept)[-1]])


def test_flagged_frames_are_not_fitted_but_still_place_an_onset():
    columns = made_up(TWO_DAYS, jumps={6000: 80})
    for status, first, last in (
        ("warming", 0, 100),
        ("no_signal", 900, 950),
        ("suspect", 3000, 3200),
    ):
        columns["status"][first:last] = status
        columns["bav_uas"][first:last] += 500
    columns["status"][5997:6004] = "suspect"
    summary = summary_of(columns)
    assert sizes(summary["jumps"]) == {6000: pytest.approx(80, abs=1)}
    found = [(entry["cause"], entry["frames"]) for entry in summary["irregular_intervals"]]
    assert found == [("warming", 100), ("no_signal", 50), ("suspect", 200), ("suspect", 7)]


@pytest.mark.parametrize(("name", "cause"), [("ramp", "unsettled"), ("noise burst", "noisy")])
def test_a_disturbed_stretch_is_an_irregular_interval(name, cause):
    columns = made_up(TWO_DAYS)
    columns["bav_uas"] += DISTURBANCES[name](np.random.default_rng(2))
    intervals = summary_of(columns)["irregular_intervals"]
    assert any(e["cause"] == cause and e["start_seq"] < 3050 < e["end_seq"] for e in intervals)
    assert all(e["start_seq"] > 2500 and e["end_seq"] < 3600 for e in intervals)


def test_a_lost_lock_a_new_stream_and_an_outage_break_the_model_without_a_jump():
    first, second = made_up(4000, jumps={2000: 325_000}), made_up(20_000, jumps={15_000: 70})
    first["lock_losses"][2000:] = 1
    second["stream"][:] = "two"
    second["bav_uas"] += 1000
    summary = summary_of(joined(first, rows(second, np.r_[4000:6000, 18_000:20_000])))
    assert summary["jumps"] == []
    causes = [(entry["cause"], entry["seq"]) for entry in summary["other_breaks"]]
    assert causes == [("lock_loss", 2000), ("new_stream", 4000), ("outage", 18_000)]
    assert summary["residuals"]["rms_uas"] == pytest.approx(NOISE_UAS, rel=0.05)
