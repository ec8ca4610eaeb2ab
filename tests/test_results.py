import numpy as np
import pandas as pd
import pytest

from bamstream import Alarm, Results
from bamstream.messages import MEASURES, RESULT_COLUMNS

START = 1_700_000_000.1


@pytest.fixture
def results():
    seq = np.arange(100, 110)
    values = np.arange(len(MEASURES) * 10.0).reshape(-1, 10)
    codes = np.array([0, 0, 1, 1, 1, 2, 1, 1, 1, 1], np.uint8)
    alarm = Alarm("chi2", "raised", 1, 1, "run", 105, START, 9.0, 1.2, None, "the fit is poor")
    return Results("run", seq, START + 20.0 * np.arange(10), codes, values, [alarm], True)


def test_a_row_holds_what_the_columns_hold(results):
    assert results[-1] == {name: column[-1] for name, column in results.columns().items()}
    assert list(results) == results.rows()
    with pytest.raises(IndexError):
        results[10]


def test_in_asks_for_a_column(results):
    assert "bav_uas" in results and "time" in results and "bav" not in results


def test_slices_and_masks_keep_their_own_alarms(results):
    assert results[4:8].rows() == results.rows()[4:8]
    assert results[4:8].alarms == results.alarms
    good = results[results["status"] == "ok"]
    assert (good["seq"].tolist(), good.alarms) == ([102, 103, 104, 106, 107, 108, 109], [])


def test_a_data_frame_has_every_column_and_real_times(results):
    table = results.to_pandas()
    assert tuple(table) == RESULT_COLUMNS
    assert table["time"][1] == pd.Timestamp("2023-11-14T22:13:40.1Z")
    np.testing.assert_array_equal(table["path1_nm"], results["path1_nm"])
    assert results[:0].to_pandas().empty


def test_reprs_are_one_line(results):
    assert (
        repr(results) == "<Results of seq 100 to 109: 7 ok, 2 warming, 1 suspect; alarms: 1 chi2>"
    )
    assert repr(results[:0]) == "<Results of no frames>"
    assert repr(results.alarms[0]) == "<Alarm chi2 raised at seq 105: the fit is poor>"
