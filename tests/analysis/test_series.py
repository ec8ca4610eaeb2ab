import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bamstream.analysis.timeline import order_rows
from bamstream.errors import InputError
from benchmarks.results import NOISE_UAS, START, made_up
from tests.analysis.records import joined, rows, sizes, summary_of

ROWS = 2500


def results():
    return made_up(ROWS, jumps={1500: 80})


def with_time(row, time):
    columns = results()
    columns["time"][row] = time
    return columns


def restarted(stream):
    again = made_up(700, seed=5)
    again["stream"][:] = stream
    again["time"] += 7
    again["bav_uas"] += 3000
    return joined(results(), again)


@pytest.mark.parametrize(
    ("columns", "left_out"),
    [
        (rows(results(), slice(None, None, -1)), {}),
        (rows(results(), np.random.default_rng(0).permutation(ROWS)), {}),
        (rows(results(), np.r_[:1000, 900:ROWS]), {"repeated": 100}),
        (with_time(slice(600, 650), START + 599 * 20), {"repeated": 50}),
        (with_time(600, 4e9), {"wild_time": 1}),
        (with_time(0, 0), {"wild_time": 1}),
        (with_time(-1, 1e300), {"no_time": 1}),
        (restarted("two"), {"overlapping": 700}),
        (restarted("run"), {"overlapping": 700}),
    ],
    ids=["back", "shuffled", "twice", "stuck", "wild", "first", "last", "overlap", "restart"],
)
def test_disordered_times_are_mended_and_counted(columns, left_out):
    summary = summary_of(columns)
    assert sizes(summary["jumps"]) == {1500: pytest.approx(80, abs=1)}
    assert {k: n for k, n in summary["completeness"]["left_out"].items() if n} == left_out
    assert len(summary["notes"]) == len(left_out)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 30), st.integers(0, 30)), min_size=1))
def test_any_rows_come_out_in_order_and_accounted_for(cells):
    stream, seq, time = np.array(cells).T
    kept, left_out = order_rows(stream, seq, time.astype(float))
    assert np.all(np.diff(time[kept]) > 0)
    assert len(kept) + sum(left_out.values()) == len(cells)


def test_one_stream_can_be_chosen():
    assert summary_of(restarted("two"), stream="two")["completeness"]["present"] == 700
    with pytest.raises(InputError, match="no stream 'three'; it has 'run', 'two'"):
        summary_of(restarted("two"), stream="three")


@pytest.mark.parametrize("name", ["bav_uas", "los1_uas"])
def test_an_angle_and_its_times_are_enough(name):
    full = results()
    columns = {key: full[key] for key in ("stream", "seq", "time")}
    summary = summary_of(columns | {"status": np.full(ROWS, ""), name: full["bav_uas"]})
    assert (summary["quantity"], summary["photon_limit_uas"]) == (name, None)
    assert sizes(summary["jumps"]) == {1500: pytest.approx(80, abs=1)}
    assert summary["noise_uas"] == pytest.approx(NOISE_UAS, rel=0.06)
    assert (summary["residuals"]["requirement_uas"] is None) == (name != "bav_uas")


def test_a_table_without_angles_is_refused():
    full = results()
    with pytest.raises(InputError, match="no angles"):
        summary_of({key: full[key] for key in ("stream", "seq", "time", "status")})


@pytest.mark.parametrize("frames", [1, 2, 19, 20, 21, 47, 48, 130])
@pytest.mark.parametrize("value", ["noise", 0.0, np.inf])
def test_the_shortest_and_dullest_records_give_strict_json(frames, value):
    columns = made_up(frames)
    if value != "noise":
        columns["bav_uas"][frames > 1 :] = value
    summary = json.loads(json.dumps(summary_of(columns), allow_nan=False))
    assert summary["completeness"]["present"] == frames
    assert (summary["model"] is not None) == (frames >= 20 and value != np.inf)


def test_figures_of_merit_are_the_columns_own():
    columns = results()
    columns["chi2_2"][100:110] = 9
    summary = summary_of(columns)
    scatter = [entry["scatter_uas"] for entry in summary["estimators"]]
    assert scatter == pytest.approx(
        [np.std(columns[f"bav_{n}_uas"] - columns["bav_uas"]) for n in ("ct", "mc")]
    )
    assert [entry["frames_over_limit"] for entry in summary["chi2"]] == [0, 10]
    assert summary["chi2"][1]["mean"] == pytest.approx(columns["chi2_2"].mean())


def test_frames_that_each_have_their_own_zero_point_are_not_fitted():
    columns = results()
    columns["lock_losses"] = np.clip(columns["seq"] - 300, 0, 500).astype(float)
    summary = summary_of(columns)
    assert [entry["seq"] for entry in summary["other_breaks"]] == [800]
    assert summary["completeness"]["fitted"] == ROWS - 499


@pytest.mark.parametrize(("unit", "factor"), [("milliseconds", 1e3), ("nanoseconds", 1e9)])
def test_unix_times_in_a_smaller_unit_are_read_with_a_note(unit, factor):
    columns = results()
    summary = summary_of(columns | {"time": columns["time"] * factor})
    assert (summary["start"], summary["cadence_s"]) == pytest.approx((START, 20))
    assert summary["notes"] == [f"The table's times were read as Unix {unit}."]
