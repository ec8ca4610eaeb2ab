"""Times of every kind, and shapes that could mean two things."""

import warnings
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from bamstream import BamstreamError, Pipeline

FRAMES = np.tile(100 + 50 * np.cos(np.arange(128.0)), (3, 1))
SECONDS = np.array([0.0, 60, 120])
START = datetime(2024, 3, 1, 12, tzinfo=UTC)
DATES = pd.date_range("2024-03-01 12:00", periods=3, freq="min")


@pytest.mark.parametrize(
    "times",
    [
        *(DATES.to_numpy().astype(f"datetime64[{unit}]") for unit in ("m", "s", "us", "ns")),
        DATES,
        pd.Series(DATES.as_unit("ms")),
        DATES.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        pd.Series(DATES.tz_localize("UTC").tz_convert("America/Lima")),
        list(DATES),
        list(DATES.to_pydatetime()),
        [(START + timedelta(minutes=n)).astimezone(timezone(timedelta(hours=2))) for n in range(3)],
    ],
)
def test_dates_become_unix_seconds(times):
    assert (Pipeline().process(FRAMES, time=times)["time"] == START.timestamp() + SECONDS).all()


@pytest.mark.parametrize(
    "times",
    [
        np.arange(3).astype("timedelta64[m]"),
        DATES - DATES[0],
        pd.Series(DATES - DATES[0]),
        [timedelta(minutes=n) for n in range(3)],
        pd.Series([0, 60, 120], dtype="Int64"),
    ],
)
def test_durations_become_seconds(times):
    assert (Pipeline().process(FRAMES, time=times)["time"] == SECONDS).all()


def test_one_frame_takes_one_date():
    for time in (START, np.datetime64("2024-03-01T12"), pd.Timestamp(START)):
        assert Pipeline().process(FRAMES[:1], time=time)["time"] == START.timestamp()


@pytest.mark.parametrize(
    "times",
    [
        np.array(["2024-03-01", "NaT", "2024-03-02"], "datetime64[s]"),
        pd.DatetimeIndex([START, None, START]),
        np.arange(3).astype("timedelta64[M]"),
        ["noon", "one", "two"],
    ],
)
def test_times_that_are_none_are_refused(times):
    with pytest.raises(BamstreamError, match="time must"):
        Pipeline().process(FRAMES, time=times)


def test_a_bare_pair_is_two_frames_with_a_warning_where_that_is_in_doubt():
    with pytest.warns(UserWarning, match=r"two frames of one channel.*pair\[None\]") as caught:
        results = (pipeline := Pipeline()).process(FRAMES[:2])
    assert len(results) == 2
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        pipeline.process(FRAMES[:2])
        Pipeline().process(FRAMES[:2, None])
        (pairs := Pipeline()).process(FRAMES[None, :2])
    with pytest.raises(BamstreamError, match=r"pair\[None\]"):
        pairs.process(FRAMES[:2])
    assert repr(pairs) == "<Pipeline after 1 frames of shape (2, 128)>"
