"""The library's publisher and subscriber, beside plain ones, over real sockets."""

import contextlib
import json
import select
import socket
import threading
import time

import msgpack
import numpy as np
import pytest
import zmq

from bamstream import BamstreamError, Publisher, Subscriber
from bamstream.transport import inlet
from bamstream.wire.limits import MAX_MESSAGE_BYTES
from tests.peers import ANY_PORT, PlainSource, PlainSubscriber, take
from tests.programs import free_endpoint, wait_for

PAIR = np.arange(64.0).reshape(2, 32)


def seqs(envelopes):
    return [envelope.message["seq"] for envelope in envelopes]


def dropping(unwanted):
    return lambda parts: [] if unwanted(msgpack.unpackb(parts[1])["seq"]) else [parts]


@pytest.mark.parametrize("topics", ["frame", ""])
def test_a_late_subscriber_catches_up_over_several_pages(topics):
    with Publisher(ANY_PORT, stream="run", linger_s=0) as publisher:
        for n in range(5000):
            publisher.publish(PAIR + n, time=20.0 * n)
        with Subscriber(publisher.endpoint, topics, from_start=True) as subscriber:
            got = take(subscriber, 5000)
    assert seqs(got) == list(range(5000))
    assert np.array_equal(got[-1].data, PAIR + 4999)


def test_history_starts_at_a_time_or_after_a_saved_position():
    with Publisher(ANY_PORT, linger_s=0) as publisher:
        for n in range(10):
            publisher.publish(PAIR, time=100.0 + n)
        with Subscriber(publisher.endpoint, "frame", since=104) as first:
            assert seqs(take(first, 3)) == [4, 5, 6]
            saved = json.dumps(first.position)
        with Subscriber(publisher.endpoint, "frame", after=json.loads(saved)) as second:
            assert seqs(take(second, 3)) == [7, 8, 9]


def test_dropped_frames_are_fetched_even_the_last_and_plain_subscribers_see_none_of_it():
    lost = {0, 5, 6, 99}
    with (
        Publisher(ANY_PORT, tamper=dropping(lost.__contains__), linger_s=0) as publisher,
        Subscriber(publisher.endpoint, "frame", from_start=True) as subscriber,
        PlainSubscriber(publisher.endpoint, "") as everything,
        PlainSubscriber(publisher.endpoint, "frame") as frames,
    ):
        publisher.wait_for_subscriber(count=3)
        for n in range(100):
            publisher.publish(PAIR, time=float(n))
        got = take(subscriber, 100)
        assert seqs(got) == list(range(100))
        assert not any(envelope.missed for envelope in got)
        publisher.publish(PAIR, time=100.0)
        for plain in (everything, frames):
            seen = [plain.receive() for _ in range(101 - len(lost))]
            assert [(topic, message["seq"]) for topic, message in seen] == [
                ("frame", n) for n in range(101) if n not in lost
            ]


def test_what_has_left_the_buffer_is_counted_as_missed():
    tamper = dropping(range(1, 100).__contains__)
    with (
        Publisher(ANY_PORT, buffer_mb=0.006, tamper=tamper, linger_s=0) as publisher,
        Subscriber(publisher.endpoint, "frame", from_start=True) as subscriber,
    ):
        publisher.publish(PAIR, time=0.0)
        take(subscriber, 1)
        for n in range(1, 101):
            publisher.publish(PAIR, time=float(n))
        first = subscriber.receive(60)
        assert first.missed == first.number - 1 > 80
        assert seqs(take(subscriber, 100 - first.number))[-1] == 100


def test_a_lossless_publisher_waits_for_a_slow_plain_subscriber():
    publisher, window = Publisher(ANY_PORT, lossless=True), np.zeros((2, 2000))

    def play():
        with publisher:
            for _ in range(4000):
                publisher.publish(window)

    player = threading.Thread(target=play, daemon=True)
    player.start()
    with PlainSubscriber(publisher.endpoint, "frame", rcvhwm=10) as plain:
        player.join(0.5)
        assert player.is_alive()
        assert [plain.receive()[1]["seq"] for _ in range(4000)] == list(range(4000))
    player.join()


def test_a_lossless_publisher_flat_out_mends_its_drops_before_its_buffer_turns_over():
    length, frame = 8000, np.zeros((2, 2000))  # the buffer holds a quarter of them
    tamper = dropping(lambda seq: seq % 1500 == 1499)
    publisher = Publisher(ANY_PORT, lossless=True, buffer_mb=64, tamper=tamper)

    def play():
        with publisher:
            for _ in range(length):
                publisher.publish(frame)

    player = threading.Thread(target=play, daemon=True)
    player.start()
    with Subscriber(publisher.endpoint, "frame", from_start=True) as subscriber:
        for seq in range(length):
            assert subscriber.receive(60).number == seq
            if seq % 1500 == 1300:
                time.sleep(0.1)  # a slow spell, so that every queue is full when the drop shows
    player.join()


def test_a_plain_source_that_takes_over_the_port_is_not_waited_for():
    with Subscriber(endpoint := free_endpoint(), "frame", from_start=True) as subscriber:
        with Publisher(endpoint, stream="first", linger_s=0) as publisher:
            publisher.publish(PAIR)
            take(subscriber, 1)
        wait_for(lambda: subscriber.receive(0.1) is None and not subscriber.connected)
        with PlainSource(endpoint) as source:
            source.wait()
            source.send_all([np.zeros((2, 20_000))] * 100)  # more than is set aside for a request
            assert seqs(take(subscriber, 100)) == list(range(100))


def test_a_closing_publisher_stays_until_the_last_frame_is_fetched():
    publisher = Publisher(ANY_PORT, tamper=dropping((2).__eq__), linger_s=120)
    with Subscriber(publisher.endpoint, "frame", from_start=True) as subscriber:
        publisher.publish(PAIR)
        take(subscriber, 1)
        publisher.publish(PAIR)
        publisher.publish(PAIR)
        closing = threading.Thread(target=publisher.close, daemon=True)
        closing.start()
        assert seqs(take(subscriber, 2)) == [1, 2]
        wait_for(lambda: subscriber.receive(0.01) is None and not closing.is_alive(), 60)


def test_a_publisher_does_not_wait_for_a_subscriber_that_left_with_everything():
    publisher = Publisher(ANY_PORT, linger_s=600)
    with Subscriber(publisher.endpoint, "frame", from_start=True) as subscriber:
        publisher.publish(PAIR)
        take(subscriber, 1)
        wait_for(lambda: subscriber.receive(0.01) or subscriber.connected)
        publisher.publish(PAIR)
        take(subscriber, 1)
    closing = threading.Thread(target=publisher.close, daemon=True)
    closing.start()
    wait_for(lambda: not closing.is_alive(), 60)


def test_a_wild_frame_in_the_buffer_blocks_none_after_it():
    with Publisher(ANY_PORT, linger_s=0) as publisher:
        for seq in (0, 1, 10**12, 2, 3):
            publisher.publish(PAIR, seq=seq, time=20.0 * seq)
        with Subscriber(publisher.endpoint, "frame", from_start=True) as subscriber:
            assert seqs(take(subscriber, 5))[-2:] == [2, 3]


def test_a_plain_source_sees_one_ordinary_subscription_and_its_gaps_are_reported():
    with PlainSource() as source, Subscriber(source.endpoint, "frame", from_start=True) as reader:
        assert source.socket.recv() == b"\x01frame"
        for seq in (0, 1, 5, 6):
            source.send(PAIR, seq)
        assert [(each.number, each.missed) for each in take(reader, 4)] == [
            (0, 0),
            (1, 0),
            (5, 3),
            (6, 0),
        ]
        assert not source.socket.poll(0)


@pytest.mark.parametrize(("pixels", "held"), [(500, 3000), (50_000, 30)])
def test_a_burst_is_held_for_a_busy_reader_up_to_a_size(pixels, held):
    frame = np.zeros((2, pixels))
    options = {"xpub_nodrop": 1, "sndhwm": 4, "sndtimeo": 60_000}
    with PlainSource(**options) as source, Subscriber(source.endpoint, "frame") as subscriber:
        wait_for(lambda: subscriber.receive(0) or source.subscribed_again())
        source.send(frame, 0)
        take(subscriber, 1)
        source.send_all([frame] * held, 1)
        source.socket.sndtimeo, sent = 200, 1 + held
        with pytest.raises(zmq.Again):
            while sent < 3 * held:
                source.send(frame, sent)
                sent += 1
        assert seqs(take(subscriber, sent - 1)) == list(range(1, sent))


def test_an_oversized_message_does_not_leave_the_subscriber_deaf():
    with PlainSource() as source, Subscriber(source.endpoint, "frame") as subscriber:
        source.wait()
        source.socket.send_multipart([b"frame", bytes(MAX_MESSAGE_BYTES + 2**20)])
        wait_for(lambda: subscriber.receive(0.01) or source.subscribed_again())
        source.send(PAIR, 0)
        assert seqs(take(subscriber, 1)) == [0]


def test_heartbeats_notice_a_link_that_went_silent_and_reconnect(monkeypatch):
    """A relay forgets its connections without closing them, as a broken network does."""
    monkeypatch.setattr(inlet, "HEARTBEAT_MS", 400)
    with (
        PlainSource() as source,
        socket.create_server(("127.0.0.1", 0)) as relay,
        Subscriber(f"tcp://127.0.0.1:{relay.getsockname()[1]}", "frame") as subscriber,
        contextlib.ExitStack() as connections,
    ):
        partners = {}

        def relay_a_moment():
            for ready in select.select([relay, *partners], [], [], 0)[0]:
                if ready is relay:
                    near = connections.enter_context(relay.accept()[0])
                    far = connections.enter_context(socket.create_connection(source.address))
                    partners.update({near: far, far: near})
                else:
                    with contextlib.suppress(OSError):
                        partners[ready].sendall(ready.recv(4096))
            return subscriber.receive(0)

        for seq in range(2):
            wait_for(lambda: relay_a_moment() or source.subscribed_again())
            source.send(PAIR, seq)
            assert wait_for(relay_a_moment).number == seq
            wait_for(lambda: relay_a_moment() or subscriber._receiver.inlet._pulse.connected)
            partners.clear()


def test_a_reader_that_pauses_while_the_publisher_closes_loses_nothing(monkeypatch):
    monkeypatch.setattr(inlet, "HEARTBEAT_MS", 20)
    with PlainSource() as source, Subscriber(source.endpoint, "frame") as subscriber:
        wait_for(lambda: subscriber.receive(0) or source.subscribed_again())
        source.send_all([PAIR] * 400)
        source.socket.close(linger=60_000)
        time.sleep(0.3)  # the pause, in which many heartbeats fall due
        assert seqs(take(subscriber, 400)) == list(range(400))


@pytest.mark.parametrize("data", [np.zeros((3, 32)), np.zeros(4), np.zeros(32, complex)])
def test_the_publisher_refuses_what_no_processor_would_take(data):
    with Publisher(ANY_PORT) as publisher, pytest.raises(BamstreamError, match="cannot publish"):
        publisher.publish(data)


@pytest.mark.parametrize("length", [5, 10, 20])
def test_a_source_that_runs_again_with_the_same_marks_and_new_pixels_loses_no_frame(length):
    with Subscriber(endpoint := free_endpoint(), "frame", from_start=True) as subscriber:
        for run, count in enumerate((10, length)):
            with Publisher(endpoint, linger_s=0) as publisher:
                for n in range(count):
                    publisher.publish(PAIR + run, time=float(n))
                assert seqs(take(subscriber, count)) == list(range(count))


def test_a_stuck_counter_and_a_stuck_clock_lose_no_frame_to_catch_up():
    with (
        Publisher(ANY_PORT, linger_s=0) as publisher,
        Subscriber(publisher.endpoint, "frame", from_start=True) as subscriber,
    ):
        for numbers in (range(3000), range(3000, 3050)):  # over two pages, and then live
            for n in numbers:
                publisher.publish(PAIR + n, seq=7, time=1.0)
            assert [each.data[0, 0] for each in take(subscriber, len(numbers))] == list(numbers)
