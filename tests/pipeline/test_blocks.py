"""The same bits however frames are cut into blocks, saved and restored, or typed."""

import copy
import io
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bamstream import BamstreamError, Calibration, Pipeline, Settings
from simulator import simulate

EVENTS = [
    {"kind": "flux_step", "frame": 120, "fraction": 0.2},
    {"kind": "bav_step", "frame": 200, "size_uas": 80},
    {"kind": "shape_change", "frame": 260, "fraction": 0.05, "channel": 2},
    {"kind": "laser_off", "frame": 330, "frames": 9},
    {"kind": "period_change", "frame": 400, "ppm": 50_000, "channel": 1},
]
FRAMES = simulate("spin", frames=1100, pixels=200, cosmic_tracks=10, events=EVENTS).frames


@pytest.fixture(scope="module")
def whole():
    return Pipeline().process(FRAMES)


def through_a_file(pipeline, *changed):
    np.savez(file := io.BytesIO(), **pipeline.save())
    return Pipeline.restore(
        dict(np.load(io.BytesIO(file.getvalue()), allow_pickle=False)), *changed
    )


@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 450), max_size=12))
def test_any_cuts_and_restores_give_the_same_bits(whole, cuts):
    pipeline, parts = Pipeline(), []
    for block in np.split(FRAMES, sorted(cuts)):
        parts.append(pipeline.process(block))
        pipeline = through_a_file(pipeline)
    assert np.hstack([part.values for part in parts]).tobytes() == whole.values.tobytes()
    assert [alarm for part in parts for alarm in part.alarms] == whole.alarms


def test_frame_by_frame_with_a_restore_after_each_gives_the_same_rows(whole):
    pipeline, rows = Pipeline(), []
    for frame in FRAMES[:430]:
        rows += pipeline.process([frame]).rows()
        pipeline = Pipeline.restore(pipeline.save())
    assert rows == whole.rows()[:430]
    assert {alarm.name for alarm in whole.alarms} >= {"chi2", "bav_jump", "no_signal"}


def test_a_pickled_or_copied_pipeline_goes_on_to_the_same_rows(whole):
    (pipeline := Pipeline()).process(FRAMES[:100])
    for twin in (pickle.loads(pickle.dumps(pipeline)), copy.deepcopy(pipeline)):
        assert twin.process(FRAMES[100:130]).rows() == whole.rows()[100:130]


def test_raw_windows_are_restored_with_their_alignment():
    frames, pipeline = simulate("raw", frames=8, pixels=200, snr=2e4).frames, Pipeline()
    pipeline.process(frames[:4])
    later = through_a_file(pipeline).process(frames[4:])
    assert later.rows() == Pipeline().process(frames).rows()[4:]
    assert np.isfinite(later["bav_uas"]).all()


@pytest.mark.parametrize("dtype", [">f8", "<f4", ">u4", "<i8"])
def test_types_and_byte_orders_give_the_same_rows_and_leave_the_frames_alone(dtype):
    counts = FRAMES[:60].clip(0, 2**24).round()
    counts[30, 0, 50] = 2**24
    before = counts.copy()
    assert Pipeline().process(counts.astype(dtype)).rows() == Pipeline().process(counts).rows()
    assert (counts == before).all()


def test_a_changed_threshold_applies_and_a_changed_scale_is_refused_by_name():
    (pipeline := Pipeline()).process(FRAMES[:100])
    stricter = through_a_file(pipeline, Settings(bav_warning_uas=1e-3, window=500))
    assert [alarm.name for alarm in stricter.process(FRAMES[100:105]).alarms] == ["bav_limit"]
    with pytest.raises(BamstreamError, match=r"uas_per_px was 59090.* and is now 2"):
        through_a_file(pipeline, replace(pipeline.settings, uas_per_px=2))
    with pytest.raises(BamstreamError, match="flat_field was None"):
        through_a_file(pipeline, None, Calibration(np.ones((2, 200))))


@pytest.mark.parametrize(
    "name", ["header", "clock.seq", "channel1.mode", "channel1.template.pattern.response"]
)
def test_damaged_state_is_refused(name):
    (pipeline := Pipeline()).process(FRAMES[:5])
    with pytest.raises(BamstreamError, match="damaged"):
        Pipeline.restore(pipeline.save() | {name: np.zeros(3)})
