"""What operators and sources do to a running processor."""

import contextlib
import resource
import shutil
import signal
import socket
import time
from pathlib import Path

import numpy as np
import pytest

from bamstream import Settings
from bamstream.calibration import Calibration
from bamstream.errors import BamstreamError, PeerError
from bamstream.monitoring.board import Board
from bamstream.monitoring.board_service import SEQUENCE_CLEAR_FRAMES, SequenceWatch, StaleWatch
from bamstream.service.engine import Engine
from bamstream.storage.locks import FolderLock
from bamstream.storage.recordings import Recording
from bamstream.wire.codec import decode_array
from tests.peers import EPOCH
from tests.processor import Service, undisturbed
from tests.programs import wait_for
from tests.service.test_recovery import feed, keeper_of, recovered, results
from tests.transport.test_links import accepted, endpoint_of, greet_as_zmtp_3_0

ACCIDENTS = {
    "file deleted": lambda folder: (folder / "archive-000001.mcap").unlink(),
    "file moved": lambda folder: (folder / "archive-000001.mcap").rename(folder.parent / "a"),
    "file emptied": lambda folder: (folder / "archive-000001.mcap").write_bytes(b""),
    "checkpoints deleted": lambda folder: shutil.rmtree(folder / "checkpoints"),
    "everything deleted": shutil.rmtree,
}


@pytest.mark.parametrize("frames_come_first", [False, True])
@pytest.mark.parametrize("accident", ACCIDENTS)
def test_a_deletion_is_told_and_a_crash_after_it_loses_no_state(
    tmp_path, frames, accident, frames_come_first
):
    folder, engine = tmp_path / "data", Engine(Settings(), Calibration())
    keeper = keeper_of(engine, folder)
    keeper.save()
    keeper.store(*feed(engine, frames, range(100))[:2])
    ACCIDENTS[accident](folder)
    if not frames_come_first:
        keeper.attend()
    keeper.store(*feed(engine, frames, range(100, 150))[:2])
    keeper.attend()
    assert keeper.fault.cause == "deleted"
    with pytest.raises(BamstreamError, match="in use"):
        FolderLock(folder)
    assert [each.number for each in Recording(folder).messages(["frame"])][-50:] == [
        *range(100, 150)
    ]
    resumed = recovered(folder).engine
    assert results(feed(resumed, frames, range(150, 200))) == undisturbed(frames[:200])[0][150:]


def test_stale_waits_for_the_queue_after_the_process_was_stopped():
    watch = StaleWatch(Board(), 0.0, 2.0, [])
    watch.on_absence(60.0)
    assert watch.check(60.0, EPOCH, True) is None
    silence = [watch.check(60.0 + tenths / 10, EPOCH, True) for tenths in range(1, 12)]
    assert silence[-1].state == "raised"  # nothing was waiting after all


def test_sequence_is_raised_once_for_each_cause_and_clears_after_a_calm():
    watch, told = SequenceWatch(board := Board(), 0), []
    causes = ["late", "late", "two_sources", "stray", *[None] * SEQUENCE_CLEAR_FRAMES]
    for passed, cause in enumerate(causes):
        for alarm in watch.check(EPOCH, passed, {cause: (1, 7)} if cause else {}):
            board.apply(alarm.row())
            told.append((passed, alarm.cause, alarm.severity))
    assert told == [(0, "late", 1), (2, "two_sources", 2), (len(causes) - 1, "regular", 1)]


def test_one_processor_through_bad_clocks_a_stop_and_a_deletion(tmp_path, source, frames):
    sent = []

    def send(seqs, first_time, **more):
        for n, seq in enumerate(seqs):
            source.send(frames[len(sent)], seq, first_time + 20 * n, **more)
            sent.append(seq)

    def all_processed():
        wait_for(lambda: service.counters()["frames"] == len(sent))
        return service.counters()

    with Service(tmp_path, source.endpoint) as service, service.subscriber() as plain:
        source.wait()
        send(range(1000, 1023), EPOCH)
        send([1023], 4e9)
        send(range(40), EPOCH + 480)
        assert all_processed()["wraps"] == 1
        service.kill()
        service.start()
        source.wait()
        plain.until("status", started=service.ask("status")["started"])
        send(range(40), EPOCH + 490)  # it restarts, with its clock set back
        assert all_processed()["restarts"] == 1

        around = service.ask("frames", seq=20, frame_time=EPOCH + 880, before=30, after=25)
        expected = [*range(1014, 1024), *range(40), *range(6)]
        assert [each["seq"] for each in around["frames"]] == expected
        assert [each["seq"] for each in around["results"]] == expected
        assert np.array_equal(decode_array(around["frames"][30]), frames[44])
        assert service.ask("frames", seq=20, before=0)["frames"][0]["time"] == EPOCH + 890
        with pytest.raises(PeerError, match="not in the archive"):
            service.ask("frames", seq=500)

        send([39] * 5, EPOCH + 1290)
        plain.until("alarm.sequence", cause="stuck_counter")
        for n in range(5):
            send([n], EPOCH + 2000 + 20 * n, stream="a")
            send([n], EPOCH + 2000 + 20 * n, stream="b")
        plain.until("alarm.sequence", cause="two_sources")
        assert all_processed()["missed"] == 0

        shutil.rmtree(service.data_dir / "checkpoints", ignore_errors=True)
        plain.until("alarm.storage", state="raised", cause="deleted")
        assert list((service.data_dir / "checkpoints").iterdir())


@pytest.mark.slow
def test_frames_that_came_during_sigstop_raise_no_stale(tmp_path, source, frames):
    with Service(tmp_path, source.endpoint, "--stale-after", 2) as service:
        source.wait()
        for seq in range(5):
            source.send(frames[2 * seq], 2 * seq)
            wait_for(lambda seq=seq: service.counters()["frames"] == 2 * seq + 1)
            service.process.send_signal(signal.SIGSTOP)
            source.send(frames[2 * seq + 1], 2 * seq + 1)
            time.sleep(2.5)
            service.process.send_signal(signal.SIGCONT)
        assert service.ask("alarms")["alarms"] == []


def parts_of(size, count):
    """A frame's topic and so many parts, as ZeroMQ sends them, a megabyte or a part at a time."""
    part = (bytes([1, size]) if size < 256 else b"\x03" + size.to_bytes(8)) + bytes(size)
    together = min(max(2**20 // len(part), 1), count)
    return [b"\x01\x05frame", *[part * together] * (count // together), b"\x00\x00"]


def one_part(body):
    return [b"\x01\x05frame\x02" + len(body).to_bytes(8), body]


MIB = 2**20
FLOODS = {
    "zeros": lambda: one_part(bytes(63 * MIB)),
    "lists": lambda: one_part(b"\xdc\xff\xff" * 21 * MIB),
    "wide text": lambda: one_part(
        b"\xdb" + (60 * MIB).to_bytes(4) + "abcd😀".encode() * 15 * 2**19
    ),
    "60 parts": lambda: parts_of(MIB, 60),
    "a million parts": lambda: parts_of(60, MIB),
    "30 million empty parts": lambda: parts_of(0, 30 * MIB),
    "20 parts, each within the limit": lambda: parts_of(60 * MIB, 20),
}


@pytest.mark.slow
@pytest.mark.parametrize("flood", FLOODS)
def test_junk_is_refused_under_a_cap_of_400_mb_more(tmp_path, flood):
    def kilobytes(kind):
        status = Path(f"/proc/{service.process.pid}/status").read_text()
        return int(status.partition(f"{kind}:")[2].split()[0])

    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        Service(tmp_path, endpoint_of(server)) as service,
    ):
        service.ask("status")
        connections = [accepted(server), accepted(server)]
        for connection in connections:
            greet_as_zmtp_3_0(connection, b"PUB")
        wait_for(lambda: service.ask("status")["connected"])
        time.sleep(0.2)
        (subscribed,) = [each for each in connections if b"frame" in each.recv(4096)]
        before_kb, cap = kilobytes("VmRSS"), kilobytes("VmSize") * 1024 + 400 * 10**6
        resource.prlimit(service.process.pid, resource.RLIMIT_AS, (cap, cap))
        with contextlib.suppress(ConnectionError):  # it hangs up on a flood
            for piece in FLOODS[flood]():
                subscribed.sendall(piece)
        wait_for(lambda: service.counters()["rejected"])
        print("grew by", (kilobytes("VmHWM") - before_kb) // 1000, "MB")
        assert kilobytes("VmHWM") - before_kb < 400_000
        for connection in connections:
            connection.close()
