"""`record`, `replay`, `info` and `export`."""

import json
import os
import pty
import subprocess
import time

import numpy as np
import pytest

from bamstream import Publisher
from bamstream.messages import LATER_MEASURES, MEASURES, FrameBlock
from bamstream.programs.inventory import export
from bamstream.programs.replay.run import LONGEST_SILENCE_S, Schedule, _timed
from bamstream.storage.recordings import Recording, RecordingWriter
from bamstream.storage.tables import read_alarms, read_results
from bamstream.wire.envelope import Packed
from tests.peers import ANY_PORT, EPOCH, PlainSubscriber
from tests.processor import undisturbed
from tests.programs import error_line, free_endpoint, run, running, wait_for
from tests.released.cases import FILES
from tests.service.test_recovery import crash_after


@pytest.fixture
def split(tmp_path, frames):
    """Ten frames 20 s apart, a file each, with the fourth missing."""
    for seq in np.delete(np.arange(11), 3)[:, None]:
        with RecordingWriter(tmp_path / f"part{seq[0]}.mcap") as writer:
            writer.write_frames(FrameBlock(seq, EPOCH + 20.0 * seq, frames[seq], "run"))
    return tmp_path


def played(count, *arguments, topic="frame"):
    endpoint = free_endpoint()
    with running("bamstream", "replay", *arguments, "--publish", endpoint) as player:
        with PlainSubscriber(endpoint, topic) as plain:
            messages = [plain.receive()[1] for _ in range(count)]
            if "--loop" in arguments:
                player.terminate()
            assert player.wait(60) == 0
            assert "--loop" in arguments or not plain.socket.poll(0)
        return messages


def test_a_split_recording_keeps_its_pace_and_is_marked(split):
    began = time.monotonic()
    messages = played(10, split, "--speed", 200)
    assert time.monotonic() - began > 1.0  # load can only make it longer
    assert [(m["seq"], m["replayed"]) for m in messages] == [(n, True) for n in range(11) if n != 3]


def test_the_schedule_does_not_drift_and_outlasts_a_wild_time(monkeypatch):
    class Keyboard:
        present, now = False, 0.0

        def read(self, timeout_s):
            self.now += max(timeout_s, 0) + 0.25  # each wait overruns

    keyboard, sent = Keyboard(), []
    monkeypatch.setattr(time, "monotonic", lambda: keyboard.now)
    schedule = Schedule(10, keyboard, paused=False)
    for at in (0, 20, 40, 1e15, 60, 80):
        schedule.wait_for(Packed("frame", b"", None, 0, at))
        sent.append(keyboard.now - 0.25)
    stall_s = LONGEST_SILENCE_S / 10
    assert sent == [0, 2, 4, 4 + stall_s, 4.25 + stall_s, 6 + stall_s]


def test_a_looped_range_goes_on_as_new_streams_and_typed_times_are_utc(split, monkeypatch):
    monkeypatch.setenv("TZ", "XYZ+7")
    span = "--start", "2027-01-15T08:01:20", "--end", EPOCH + 100
    messages = played(4, split, "--speed", "max", "--loop", *span)
    assert [(m["stream"], m["seq"], m["time"] - EPOCH) for m in messages] == [
        ("run", 4, 80),
        ("run", 5, 100),
        ("run#2", 4, 120),
        ("run#2", 5, 140),
    ]


def test_keys_step_resume_and_quit(split):
    (keys, terminal), endpoint = pty.openpty(), free_endpoint()
    line = "replay", split, "--publish", endpoint, "--paused", "--speed", 0.01
    with (
        running("bamstream", *line, stdin=terminal, stderr=subprocess.PIPE) as player,
        PlainSubscriber(endpoint, "") as plain,
    ):
        wait_for(lambda: "space pauses" in player.stderr.readline())
        assert not plain.socket.poll(100)
        os.write(keys, b" ")
        assert plain.receive()[1]["seq"] == 0
        os.write(keys, b"nn")
        assert [plain.receive()[1]["seq"] for _ in range(2)] == [1, 2]
        os.write(keys, b"q")
        assert player.wait(60) == 0
        assert not plain.socket.poll(0)


def test_a_users_array_is_played(tmp_path, frames):
    np.save(tmp_path / "mine.npy", frames[:5])
    messages = played(5, tmp_path / "mine.npy", "--pixels", "0:64", "--speed", "max")
    assert messages[4]["data"] == frames[4, :, :64].tobytes()


def test_stored_results_are_played_and_exported(tmp_path, frames):
    rows, alarms = undisturbed(frames[:350])
    crash_after(data := tmp_path / "data", frames[:350])
    messages = played(350, data, "--results", "--speed", "max", topic="bav")
    assert [each["bav_uas"] for each in messages] == [row["bav_uas"] for row in rows]
    run("bamstream", "export", data, "-o", tmp_path / "r.csv", "--alarms", tmp_path / "a.jsonl")
    (table,) = read_results(tmp_path / "r.csv")
    assert table["bav_uas"][1:].tolist() == [row["bav_uas"] for row in rows[1:]]
    assert [each.row() for each in read_alarms(tmp_path / "a.jsonl")] == alarms != []


def test_info_lists_span_counts_and_gaps(split):
    summary = json.loads(run("bamstream", "info", split, "--json").stdout)
    assert (summary["start"], summary["end"], summary["files"]) == (EPOCH, EPOCH + 200, 10)
    assert summary["topics"]["frame"]["count"] == 10
    assert [(gap["before"], gap["missing"]) for gap in summary["gaps"]] == [(4, 1)]
    assert "1 frame before 4, at 2027-01-15T08:01:20" in run("bamstream", "info", split).stdout


@pytest.mark.slow
def test_record_goes_on_where_its_directory_ends_and_never_overwrites_a_file(tmp_path, frames):
    with Publisher(ANY_PORT, linger_s=0) as publisher:

        def record(path, *flags):
            return run(
                "bamstream", "record", tmp_path / path, "--connect", publisher.endpoint, *flags
            )

        for data in frames[:30]:
            publisher.publish(data)
        record("folder", "--from-start", "--count", 10)
        record("folder", "--count", 20)
        record("one.mcap", "--from-start", "--count", 30)
        assert "never overwritten" in error_line(record("one.mcap"))
    for path in ("folder", "one.mcap"):
        (block,) = Recording(tmp_path / path).frames()
        assert np.array_equal(block.data, frames[:30])


@pytest.mark.parametrize("stamp", [0.0, 1e12])
@pytest.mark.parametrize("wild", [0, 3])
def test_one_wild_stamp_does_not_stall_a_replay(wild, stamp):
    times = [stamp if n == wild else EPOCH + n for n in range(7)]
    sent = [Packed(t, b"", None, n, at) for n, at in enumerate(times) for t in ("alarm.x", "bav")]
    played, due = zip(*_timed(iter(sent), "bav"), strict=True)
    assert list(played) == sent
    assert set(np.diff(due[1::2])) <= {0, 1, 2}


def test_a_recording_of_the_first_release_exports_whole_with_the_later_columns_empty(tmp_path):
    recording = Recording(FILES / "data")
    export(recording, tmp_path / "results.csv", None)
    (table,) = read_results(tmp_path / "results.csv")
    stored = [each.message for each in recording.messages(["bav"])]
    for name in MEASURES:
        expected = np.array([row.get(name) for row in stored], float)
        np.testing.assert_array_equal(table[name], expected, name)
    assert len(stored) == 138
    assert np.isnan([table[name] for name in LATER_MEASURES]).all()
