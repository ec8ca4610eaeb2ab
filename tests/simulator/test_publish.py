import contextlib
import signal
import subprocess
import time

import msgpack
import numpy as np
import pytest
import zmq

from bamstream.settings.service import Keys
from bamstream.transport.security import write_key_pair
from bamstream.transport.subscriber import Subscriber
from simulator import simulate
from tests.programs import error_line, run, running

PATIENCE_S = 60


@contextlib.contextmanager
def publishing(*arguments):
    """A simulator on a free port, and its endpoint."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with running("bamsim", "publish", "--publish", "tcp://127.0.0.1:*", *arguments, **pipes) as sim:
        yield sim, sim.stdout.readline().split()[-1]


@contextlib.contextmanager
def plain_subscriber(endpoint):
    """A function that receives the next topic and map, with nothing but pyzmq and msgpack."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo, socket.rcvhwm, socket.linger = PATIENCE_S * 1000, 10, 0
        socket.subscribe(b"")
        socket.connect(endpoint)
        yield lambda: (socket.recv().decode(), msgpack.unpackb(socket.recv()))


def take(subscriber, count):
    return [subscriber.receive(PATIENCE_S) for _ in range(count)]


def test_flat_out_it_waits_for_a_late_slow_subscriber_and_drops_nothing():
    arguments = ("--speed", "max", "--frames", 3000, "--set", "start=1000")
    with publishing(*arguments) as (sim, endpoint):
        assert sim.stdout.readline().startswith("Waiting")
        with plain_subscriber(endpoint) as receive:
            received = [receive()]
            time.sleep(1)  # to be slow: the queues hold a third of the run
            received += [receive() for _ in range(5999)]
        assert sim.communicate(timeout=PATIENCE_S) == ("Published 3000 frames\n", "")
    expected = simulate("spin", frames=3000, start=1000)
    assert [topic for topic, _ in received] == ["frame", "truth"] * 3000
    frames, truths = ([message for _, message in received[first::2]] for first in (0, 1))
    assert b"".join(frame["data"] for frame in frames) == expected.frames.tobytes()
    assert set(frames[0]) == {"v", "stream", "seq", "time", "dtype", "shape", "data"}
    for name in expected.truth.dtype.names:
        assert [truth[name] for truth in truths] == expected.truth[name].tolist()


def test_a_paced_run_starts_now_is_never_early_and_stops_on_ctrl_c(tmp_path):
    arguments = ("--speed", 400, "--endless", "--truth", tmp_path / "truth.csv")
    with publishing(*arguments) as (sim, endpoint):
        subscribed = time.time()
        with plain_subscriber(endpoint) as receive:
            times = [receive()[1]["time"] for _ in range(22)][::2]
            finished = time.time()
        sim.send_signal(signal.SIGINT)
        assert sim.communicate(timeout=PATIENCE_S)[1].strip() == ""
    assert subscribed - 0.001 <= times[0] <= finished - 10 * 20 / 400 + 0.001
    truth = np.genfromtxt(tmp_path / "truth.csv", delimiter=",", names=True)
    assert truth["time"][:11].tolist() == times


def test_catch_up_mends_every_fault_on_a_secure_link(tmp_path):
    server, server_secret = write_key_pair(tmp_path / "sim")
    _, secret = write_key_pair(tmp_path / "allowed" / "client")
    faults = ("--drop", 0.03, "--duplicate", 0.03, "--reorder", 0.03, "--corrupt", 0.03)
    keys = ("--key", server_secret, "--allow", tmp_path / "allowed")
    with publishing("--speed", "max", "--frames", 300, *faults, *keys) as (sim, endpoint):
        with Subscriber(endpoint, "frame") as stranger:
            assert stranger.receive(0.3) is None
        client = Keys(key=secret, server_key=server)
        with Subscriber(endpoint, "frame", from_start=True, keys=client) as subscriber:
            frames = [envelope.data for envelope in take(subscriber, 300)]
            while sim.poll() is None:
                assert subscriber.receive(0.05) is None
        summary = sim.stdout.read()
    assert np.array_equal(frames, simulate("spin", frames=300).frames)
    assert all(fault in summary for fault in ("drop", "duplicate", "reorder", "corrupt"))


def test_it_stays_after_the_last_frame_for_a_subscriber_that_restarts():
    with publishing("--speed", 500, "--frames", 50) as (sim, endpoint):
        with Subscriber(endpoint, "frame", from_start=True) as first:
            take(first, 5)
        with pytest.raises(subprocess.TimeoutExpired):
            sim.wait(3)  # the run takes 2 s
        with Subscriber(endpoint, "frame", after=first.position) as second:
            assert [envelope.number for envelope in take(second, 45)] == list(range(5, 50))


def test_a_busy_port_is_one_line():
    with publishing() as (_, endpoint):
        assert endpoint in error_line(run("bamsim", "publish", "--publish", endpoint))
