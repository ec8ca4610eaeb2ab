"""The processor between plain pyzmq peers."""

import json
import os
import signal
import socket
import urllib.error
import urllib.request
from itertools import count

import numpy as np
import pytest
from mcap.reader import make_reader
from prometheus_client.parser import text_string_to_metric_families

from bamstream import Keys, Publisher, Subscriber
from bamstream.errors import PeerError
from bamstream.messages import ALARM_COLUMNS
from bamstream.storage.locks import FolderLock
from bamstream.storage.recordings import Recording
from bamstream.transport.control import request
from bamstream.transport.security import write_key_pair
from bamstream.wire.codec import decode_array
from tests.peers import ANY_PORT, PlainSubscriber, malformed, take
from tests.processor import Service, columns, undisturbed
from tests.programs import error_line, free_endpoint, free_port, run, wait_for

ODD_NAME = '=1+1 "\x1b[2J\nforged\\ <b>'


def of_the_pipeline(alarms):
    return [each for each in alarms if each["name"] not in ("rejected", "stale")]


def test_live_results_are_the_pipelines_bit_for_bit_among_10000_malformed(tmp_path, source, frames):
    rows, alarms = undisturbed(frames, window=200)
    with (
        Service(tmp_path, source.endpoint, "--window", 200) as service,
        service.subscriber() as plain,
    ):
        source.wait()
        turn = count()
        for seq, data in enumerate(frames):
            faults = [parts for each in malformed(data, seq).values() for parts in each]
            for _ in range(9):
                source.socket.send_multipart(faults[next(turn) % len(faults)])
            source.send(data.astype(">f8") if seq % 7 else data, seq)
            source.send(data[:, :64], seq + 1)
        plain.until("bav", seq=len(frames) - 1)
        assert columns(plain.of("bav")) == rows
        assert columns(of_the_pipeline(plain.of("alarm")), ALARM_COLUMNS) == alarms
        assert {"chi2", "bav_jump"} <= {alarm["name"] for alarm in alarms}

        wait_for(lambda: service.counters()["rejected"] == 10_000)
        assert set(service.counters()["rejected_by_cause"]) == set(malformed(frames[0], 0))
        with service.subscriber() as newcomer:
            first, second = newcomer.until("template")["channels"]
        fitted = decode_array(second["template"]) + decode_array(second["residual"])
        assert np.corrcoef(fitted, frames[-1, 1])[0, 1] > 0.99
        assert (decode_array(first["variance"]) > 0).all()
        service.stop(signal.SIGINT)

    stored = Recording(service.data_dir).alarms()
    assert [each.state for each in stored if each.name == "rejected"] == ["raised"]
    assert service.log_path.read_text().count("rejected a message") < 100
    (path,) = service.data_dir.glob("*.mcap")
    with path.open("rb") as file:
        topics = [c.topic for _, c, _ in make_reader(file, validate_crcs=True).iter_messages()]
    assert topics.count("frame") == topics.count("bav") == len(frames)


def test_gaps_restarts_wild_frames_and_new_shapes_of_a_plain_source(tmp_path, source, frames):
    with Service(tmp_path, source.endpoint) as service, service.subscriber() as plain:
        source.wait()
        source.send(frames[0, 0, :100], 0, stream="a")  # the very first frame has a wrong shape
        source.send_all(frames[1:150], 1, stream="a")
        source.send_all(frames[153:200], 153, stream="a")
        gap = plain.until("alarm.gap", state="raised")
        assert (gap["seq"], gap["onset_seq"], gap["value"], gap["stream"]) == (153, 150, 3, "a")
        plain.until("alarm.gap", state="cleared")
        plain.until("bav", seq=199)

        for seq, data in enumerate(frames[200:250]):  # the source restarts, under a new name
            source.send(data, seq, time=gap["time"] + 20 * (47 + seq), stream="b")
            if seq == 20:
                source.send(data, 10**15, time=1e15, stream="b")
        plain.until("bav", stream="b", seq=49)
        bav = np.array([each["bav_uas"] for each in plain.of("bav") if each["seq"] < 200][-60:])
        # The spin moves the angle 6 µas a frame at most, and its error here is under 3 µas.
        assert np.abs(np.diff(bav)).max() < 20

        source.send_all(frames[:5, :, :64], stream="c")
        plain.until("bav", stream="c", seq=4)
        assert [(each["stream"], each["seq"]) for each in plain.of("bav") if each["seq"] < 200] == [
            *(("a", seq) for seq in (*range(150), *range(153, 200))),
            *(("b", seq) for seq in range(50)),
            *(("c", seq) for seq in range(5)),
        ]
        assert service.counters()["strays"] == 1


@pytest.mark.slow
def test_a_late_reader_loses_nothing_and_a_frozen_one_costs_nothing(tmp_path, source, frames):
    small, burst = frames[:250, :, :32], 20_000

    def send(first, length):
        source.send_all((small[seq % 250] for seq in range(length)), first)
        wait_for(lambda: service.counters()["frames"] == first + length)

    with (
        Service(tmp_path, source.endpoint, "--no-archive", "--queue-mb", 2) as service,
        service.subscriber(rcvhwm=10, rcvbuf=4096) as _frozen,
    ):
        source.wait()
        with service.subscriber("bav", "status") as late:
            send(0, burst)
            late.until("bav", seq=burst - 1)
        assert [each["seq"] for each in late.of("bav")] == list(range(burst))
        send(burst, burst)  # by now the frozen subscriber's queue is full
        before_mb = service.resident_mb()
        send(2 * burst, burst)
        assert service.resident_mb() - before_mb < 5  # queueing these would take 15 MB
        assert service.stop() < 10  # it takes 0.5 s; unsent messages would hold it for ever
    assert not list(service.data_dir.glob("*.mcap"))


def test_metrics_health_json_logs_and_systemd_notices(tmp_path, source, frames):
    port = free_port()

    def get(path):
        with urllib.request.urlopen(f"http://127.0.0.1:{port}{path}") as reply:
            return reply.read().decode()

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := f"\0bamstream-test-{port}")
        systemd.settimeout(120)
        environment = os.environ | {"NOTIFY_SOCKET": "@" + address[1:]}
        flags = "--metrics", port, "--log-format", "json", "--stale-after", 0.2
        with Service(tmp_path, source.endpoint, *flags, env=environment) as service:
            notices = (
                each for each in iter(lambda: systemd.recv(99), b"") if b"STATUS" not in each
            )
            assert [next(notices), next(notices)] == [b"READY=1", b"WATCHDOG=1"]
            source.wait()
            source.send_all(frames[:50], stream=ODD_NAME)
            raised = 'name="stale",replayed="false",state="raised"} 2'
            wait_for(lambda: "frames_total 50" in (page := get("/metrics")) and raised in page)
            families = text_string_to_metric_families(get("/metrics"))
            samples = {sample.name: sample for family in families for sample in family.samples}
            assert samples["bamstream_info"].labels["stream"] == ODD_NAME
            assert json.loads(get("/health"))["alive"] is True
            with pytest.raises(urllib.error.HTTPError, match="404"):
                get("/")
            told = service.command("status").stdout
            assert "50 frames" in told
            assert "\\x1b[2J\\nforged" in told
            service.stop()
    levels = {json.loads(line)["level"] for line in service.log_path.read_text().splitlines()}
    assert levels == {"info", "warning"}


def test_only_allowed_keys_reach_any_socket(tmp_path, frames):
    assert run("bamstream", "keygen", tmp_path / "allowed" / "us").returncode == 0
    public, secret = tmp_path / "allowed" / "us.key", tmp_path / "allowed" / "us.key_secret"
    assert secret.stat().st_mode & 0o077 == 0
    ours = Keys(key=secret, server_key=public, allow=public.parent)
    stranger = Keys(key=write_key_pair(tmp_path / "stranger")[1], server_key=public)
    flags = "--key", secret, "--server-key", public, "--allow", public.parent
    with (
        Publisher(ANY_PORT, keys=ours, linger_s=0) as publisher,
        Service(tmp_path, publisher.endpoint, *flags, keys=ours) as service,
        Subscriber(service.publish, "bav", from_start=True, keys=ours) as allowed,
        Subscriber(service.publish, "", keys=stranger) as unlisted,
        Subscriber(publisher.endpoint, "", keys=stranger) as unlisted_at_source,
        PlainSubscriber(service.publish, "") as keyless,
    ):
        for data in frames[:20]:
            publisher.publish(data)
        assert len(take(allowed, 20)) == 20
        for keys, seen in ((stranger, "does not accept these keys"), (None, "CURVE")):
            with pytest.raises(PeerError, match=seen):
                request(service.control, "retemplate", keys=keys, timeout_s=0.3)
        assert unlisted.receive(0.1) is unlisted_at_source.receive(0.1) is None
        assert not keyless.socket.poll(0)
        assert service.counters()["frames"] == 20
        service.stop()
    assert not list(Recording(service.data_dir).messages(["command"]))


@pytest.mark.slow
def test_what_keeps_it_from_starting_gets_one_line(tmp_path, source):
    def refusal(*flags):
        service = Service(tmp_path, source.endpoint, *flags)
        return error_line(run("bamstream", "serve", *service.flags))

    assert "Address already in use" in refusal("--publish", source.endpoint)
    assert "--insecure-control" in refusal("--control", "tcp://0.0.0.0:0")
    assert "not an endpoint" in refusal("--source", "5555")
    with FolderLock(tmp_path / "data"):
        assert "in use by another" in refusal()
    silent = run("bamstream", "status", "--control", free_endpoint(), "--timeout", 0.1)
    assert "no processor is running" in error_line(silent)
