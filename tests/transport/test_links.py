"""Binding, connecting, and what is said when they fail."""

import socket
import threading
import time

import numpy as np
import pytest

from bamstream import BamstreamError, Keys, Publisher, Subscriber
from bamstream.transport import inlet
from bamstream.transport.control import request
from bamstream.transport.security import write_key_pair
from bamstream.transport.sockets import needs_ipv6
from tests.peers import ANY_PORT, take
from tests.programs import wait_for

PAIR = np.zeros((2, 16))


def test_an_ipc_endpoint_in_use_is_refused_and_a_crashed_programs_is_taken(tmp_path):
    with socket.socket(socket.AF_UNIX) as crashed:
        crashed.bind(str(tmp_path / "s"))
    with Publisher(endpoint := f"ipc://{tmp_path}/s", linger_s=0) as first:
        with pytest.raises(BamstreamError, match="already in use"):
            Publisher(endpoint)
        first.publish(PAIR)
        with Subscriber(endpoint, "frame", from_start=True) as subscriber:
            assert take(subscriber, 1)[0].number == 0


def test_a_file_at_an_ipc_endpoint_is_not_deleted(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(BamstreamError, match="no socket"):
        Publisher(f"ipc://{tmp_path}/notes")
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize(
    ("families", "needed"),
    [([socket.AF_INET6], True), ([socket.AF_INET6, socket.AF_INET], False)],
)
def test_ipv6_is_used_for_a_name_that_has_nothing_else(monkeypatch, families, needed):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [(family,) for family in families])
    assert needs_ipv6("bench.invalid") is needed


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        listening.settimeout(0.01)
        yield listening


def endpoint_of(server):
    return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def accepted(server):
    try:
        return server.accept()[0]
    except TimeoutError:
        return None


def test_a_tunnel_with_no_far_end_is_not_put_down_to_keys(server, caplog):
    def hang_up():
        return (connection := accepted(server)) and connection.close()

    with Subscriber(endpoint_of(server), "frame") as subscriber:
        wait_for(lambda: hang_up() or subscriber.receive(0.01) or caplog.text)
    assert "tunnel" in caplog.text
    assert "key" not in caplog.messages[0]

    done = threading.Event()
    tunnel = threading.Thread(target=wait_for, args=[lambda: hang_up() or done.is_set()])
    tunnel.start()
    with pytest.raises(BamstreamError, match="tunnel"):
        request(endpoint_of(server), "status", timeout_s=0.5)
    done.set()
    tunnel.join()


@pytest.mark.parametrize("fault", ["unlisted", "wrong server", "none"])
def test_each_fault_of_keys_is_put_down_to_them(tmp_path, caplog, fault):
    (public, secret), other = write_key_pair(tmp_path / "in" / "a"), write_key_pair(tmp_path / "b")
    keys, told = {
        "unlisted": (Keys(key=other[1], server_key=public), "--allow"),
        "wrong server": (Keys(key=secret, server_key=other[0]), "--server-key"),
        "none": (None, "CURVE"),
    }[fault]
    with (
        Publisher(ANY_PORT, keys=Keys(key=secret, allow=public.parent), linger_s=0) as publisher,
        Subscriber(publisher.endpoint, "frame", keys=keys) as subscriber,
    ):
        wait_for(lambda: subscriber.receive(0.01) or caplog.text)
    assert told in caplog.text


def greet_as_zmtp_3_0(connection, kind):
    """The handshake of a peer that knows no heartbeats."""
    ready = b"\x05READY\x0bSocket-Type" + len(kind).to_bytes(4) + kind
    greeting = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")
    connection.sendall(greeting + bytes([4, len(ready)]) + ready)


def read_until(connection, wanted):
    received = b""
    while wanted not in received:
        received += (more := connection.recv(4096))
        assert more, "the connection was closed"
    return received


@pytest.mark.slow
def test_a_subscriber_that_answers_no_heartbeat_is_still_served_after_80_s():
    with Publisher(ANY_PORT, linger_s=0) as publisher:
        port = int(publisher.endpoint.rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port), timeout=60) as old:
            greet_as_zmtp_3_0(old, b"SUB")
            read_until(old, b"READY")  # A message before that would break the handshake.
            old.sendall(b"\x00\x05\x01note")
            time.sleep(80)
            publisher.send("note", {"text": "still here"})
            assert b"PING" not in read_until(old, b"still here")


def test_a_source_that_answers_no_heartbeat_is_soon_left_connected(server, monkeypatch):
    monkeypatch.setattr(inlet, "HEARTBEAT_MS", 100)
    monkeypatch.setattr(inlet, "_TOGETHER_S", 0.05)
    connections = []
    with Subscriber(endpoint_of(server), "frame") as subscriber:

        def serve_a_moment():
            if connection := accepted(server):
                greet_as_zmtp_3_0(connection, b"PUB")
                connections.append(connection)
            return subscriber.receive(0.01)

        redials = []
        link = subscriber._receiver.inlet.link
        monkeypatch.setattr(link, "redial", lambda dial=link.redial: redials.append(dial()))
        wait_for(lambda: serve_a_moment() or len(connections) >= 9)
    for connection in connections:
        connection.close()
    assert len(redials) <= 2
