"""SIGKILL, a full disk and a restart, with real processes."""

import json
import random
import resource
import signal
import subprocess
import time

import numpy as np
import pytest

from bamstream import Publisher, Subscriber
from bamstream.messages import ALARM_COLUMNS
from bamstream.monitoring.board import PIPELINE_ALARMS
from bamstream.storage.recordings import Recording
from simulator import simulate
from simulator.faults import Faults
from tests.peers import ANY_PORT, EPOCH, take
from tests.processor import Service, columns, undisturbed
from tests.programs import command, error_line, free_endpoint, run, wait_for

FAULTS = dict.fromkeys(("drop", "duplicate", "reorder", "corrupt"), 0.01)


def lines(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


@pytest.mark.parametrize(
    ("length", "kills"), [(1000, 4), pytest.param(20_000, 100, marks=pytest.mark.slow)]
)
def test_the_log_has_every_result_once_through_kills(tmp_path, length, kills):
    """The stream is paced by the kills, so that each falls inside it however slow the machine."""
    events = [
        {"kind": "flux_step", "frame": length // 3, "fraction": 0.2},
        {"kind": "bav_step", "frame": length // 2, "size_uas": 80},
    ]
    frames, rng = simulate("spin", frames=length, events=events).frames, random.Random(0)
    source = Publisher(ANY_PORT, stream="run", linger_s=0, tamper=Faults(FAULTS, length, 0))
    service = Service(tmp_path, source.endpoint, "--checkpoint-interval", 0.05, "--rotate-mb", 0.5)
    output = tmp_path / "log.jsonl"
    logging = command(
        "bamstream", "log", "--connect", service.publish, "--from-start", "-o", output
    )
    logger = subprocess.Popen(logging)
    try:
        with source, service:
            for kill, stretch in enumerate(np.split(np.arange(length), kills)):
                if kill % 4 == 3:
                    time.sleep(rng.uniform(0, 2))  # at some stage of starting or recovering
                else:
                    service.ask("status")
                fatal = rng.choice(stretch)
                for seq in stretch:
                    source.publish(frames[seq], time=EPOCH + 20.0 * seq)
                    time.sleep(rng.uniform(0, 0.002))
                    if seq == fatal:
                        service.kill()
                        service.start()
                if kill % 3 == 1:
                    logger.kill()
                    logger.wait()
                    with output.open("a") as torn:
                        torn.write('{"topic":"bav","stream":"run","seq":1')
                    logger = subprocess.Popen(logging)
            wait_for(lambda: service.counters()["frames"] == length)
            stored = len(list(Recording(service.data_dir).messages(["bav", "alarm."])))
            wait_for(lambda: lines(output) >= stored)
    finally:
        logger.terminate()
        assert logger.wait() == 0

    rows, expected_alarms = undisturbed(frames, "run")
    logged = [json.loads(line) for line in output.read_text().splitlines()]
    assert columns(row for row in logged if row["topic"] == "bav") == rows
    alarms = [row for row in logged if row["topic"] != "bav"]
    assert [row["number"] for row in alarms] == list(range(len(alarms)))
    assert "gap" not in {row["name"] for row in alarms}
    raised = columns((row for row in alarms if row["name"] in PIPELINE_ALARMS), ALARM_COLUMNS)
    assert raised == expected_alarms != []
    archived = [each.number for each in Recording(service.data_dir).messages(["frame"])]
    assert archived == list(range(length))


@pytest.mark.slow
def test_commands_outlive_a_kill_and_the_directory_replays_to_the_same_results(
    tmp_path, source, frames
):
    rows, _ = undisturbed(frames, retemplate_at=400)
    flags = "--checkpoint-interval", 1000, "--stale-after", 0.2
    with Service(tmp_path, source.endpoint, *flags) as service, service.subscriber() as plain:
        source.wait()
        source.send_all(frames[:400])
        plain.until("bav", seq=399)
        wait_for(lambda: (status := service.ask("status"))["stale"] and status["silence_s"] > 0.2)
        assert "after 399" in service.command("retemplate").stdout
        assert "by ana" in service.command("ack", "stale", "--by", "ana", "--note", "cable").stdout
        shelved = json.loads(service.command("shelve", "bav_jump", "--for", "2h", "--json").stdout)
        assert shelved["shelved_until"] - shelved["time"] == pytest.approx(7200)
        assert "listed now" in error_line(service.command("ack", "storage"))
        service.kill()

        service.start()
        source.wait()
        listed = {each["name"]: each for each in service.ask("alarms")["alarms"]}
        assert (listed["stale"]["active"], listed["stale"]["by"]) == (True, "ana")
        assert "acknowledged by ana: cable" in service.command("alarms").stdout
        plain.until("status", started=service.ask("status")["started"])
        source.send_all(frames[390:], 390)
        plain.until("bav", seq=len(frames) - 1)
        assert columns(plain.of("bav")) == rows
        jump = next(each for each in plain.of("alarm.bav_jump") if each["state"] == "raised")
        assert jump["shelved_until"] == shelved["shelved_until"]

    replayed_at = free_endpoint()
    with Service(tmp_path / "second", replayed_at) as second, second.subscriber() as plain:
        playing = run(
            "bamstream", "replay", service.data_dir, "--publish", replayed_at, "--speed", "max"
        )
        assert playing.returncode == 0
        plain.until("bav", seq=len(frames) - 1)
        assert columns(plain.of("bav")) == columns(rows, replayed=True)
        assert plain.of("alarm.chi2")[0]["replayed"] is True


@pytest.mark.slow
def test_without_the_archive_a_checkpoint_keeps_the_state(tmp_path, source, frames):
    rows, _ = undisturbed(frames)
    with (
        Service(tmp_path, source.endpoint, "--no-archive") as service,
        Subscriber(service.publish, "bav", from_start=True) as subscriber,
    ):
        source.wait()
        source.send_all(frames[:500])
        got = take(subscriber, 500)
        service.kill()
        service.start()
        source.wait()
        source.send_all(frames)  # as a source that cannot tell what was lost would
        got += take(subscriber, 500)
        assert columns(each.message for each in got) == rows
        assert "resumed after seq" in service.log_path.read_text()


@pytest.mark.slow
def test_a_disk_that_refuses_writes_raises_storage_and_processing_goes_on(tmp_path, source, frames):
    rows, _ = undisturbed(frames)
    with Service(tmp_path, source.endpoint) as service, service.subscriber() as plain:
        source.wait()
        source.send_all(frames[:300])
        plain.until("bav", seq=299)
        unlimited = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (1000, unlimited[1]))
        source.send_all(frames[300:600], 300)
        alarm = plain.until("alarm.storage", state="raised")
        assert (alarm["cause"], alarm["severity"]) == ("write_failed", 2)
        assert wait_for(lambda: service.counters()["frames"] == 600)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, unlimited)

        sent = iter(range(600, 900))
        while service.ask("status")["archive"] != "on":
            source.send(frames[seq := next(sent)], seq)
            plain.until("bav", seq=seq)
            time.sleep(0.1)  # the pace of the source
        plain.until("status", archive="on")
        service.kill()
        service.start("--min-free-mb", 1e12)
        source.wait()
        listed = plain.until("status", started=service.ask("status")["started"])["alarms"]
        assert [each["cause"] for each in listed if each["name"] == "storage"] == ["low_space"]
        source.send_all(frames[seq + 1 :], seq + 1)
        plain.until("bav", seq=len(frames) - 1)
        assert columns(plain.of("bav")) == rows
    stored = [each.number for each in Recording(service.data_dir).messages(["frame"])]
    assert stored[:300] == list(range(300))
    assert 599 not in stored
    assert stored[-1] == seq


@pytest.mark.parametrize("kills", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_a_kill_at_full_speed_loses_no_result_that_was_published(tmp_path, source, frames, kills):
    """At this speed one batch goes to disk while the next is measured."""
    burst, rng = 12_000, random.Random(0)
    with (
        Service(tmp_path, source.endpoint) as service,
        service.subscriber("bav", "status") as plain,
    ):
        for kill in range(kills):
            source.wait()
            plain.until("status", started=service.ask("status")["started"])
            first = service.counters()["frames"]
            service.process.send_signal(signal.SIGSTOP)
            source.send_all((frames[n % 250] for n in range(burst)), first)
            service.process.send_signal(signal.SIGCONT)
            plain.until("bav", seq=first + rng.randrange(1000, burst // 2))
            service.kill()
            while plain.socket.poll(100):
                plain.receive()
            if kill < kills - 1:
                service.start()
    stored = [each.message for each in Recording(service.data_dir).messages(["bav"])]
    assert [each["seq"] for each in stored] == list(range(len(stored)))
    assert all(each == stored[each["number"]] for each in plain.of("bav"))
