"""Peers written with plain pyzmq and msgpack, as an outside program would be."""

from time import monotonic

import msgpack
import zmq

ANY_PORT = "tcp://127.0.0.1:*"
EPOCH = 1_800_000_000.0
TIMEOUT_S = 120


def frame_map(data, seq, time=None, **more):
    time = EPOCH + 20.0 * seq if time is None else time
    array = {"dtype": data.dtype.str, "shape": list(data.shape), "data": data.tobytes()}
    return {"v": 1, "seq": seq, "time": time, **array, **more}


def take(subscriber, count):
    """The next `count` messages of the library's subscriber."""
    taken = []
    while len(taken) < count:
        taken.append(subscriber.receive(TIMEOUT_S))
        assert taken[-1] is not None, f"only {len(taken) - 1} of {count} messages came"
    return taken


class _Peer:
    def __init__(self, kind, **options):
        self.socket = zmq.Context.instance().socket(kind)
        for name, value in {"linger": 0, "rcvtimeo": TIMEOUT_S * 1000, **options}.items():
            setattr(self.socket, name, value)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()


class PlainSource(_Peer):
    def __init__(self, endpoint=ANY_PORT, **options):
        super().__init__(zmq.XPUB, **{"xpub_verbose": 1, "sndhwm": 0, **options})
        self.socket.bind(endpoint)
        self.endpoint = self.socket.last_endpoint.decode()
        self.address = "127.0.0.1", int(self.endpoint.rpartition(":")[2])

    def wait(self):
        while self.socket.recv()[0] != 1:
            pass

    def subscribed_again(self):
        return self.socket.poll(0) and self.socket.recv()[0] == 1

    def send(self, data, seq, time=None, **more):
        self.socket.send_multipart([b"frame", msgpack.packb(frame_map(data, seq, time, **more))])

    def send_all(self, frames, first=0, **more):
        for seq, data in enumerate(frames, first):
            self.send(data, seq, **more)


class PlainSubscriber(_Peer):
    """Checks of every message that it is two parts, with `v` and `time`."""

    def __init__(self, endpoint, *topics, **options):
        super().__init__(zmq.SUB, **options)
        for topic in topics:
            self.socket.subscribe(topic)
        self.socket.connect(endpoint)
        self.seen = []

    def receive(self):
        topic, body = self.socket.recv_multipart()
        message = msgpack.unpackb(body)
        assert message["v"] == 1
        assert isinstance(message["time"], float | int)
        self.seen.append((topic.decode(), message))
        return self.seen[-1]

    def until(self, topic, **wanted):
        """Read up to the next message of a topic that has these values."""
        deadline = monotonic() + TIMEOUT_S
        while monotonic() < deadline:
            name, message = self.receive()
            if name == topic and wanted.items() <= message.items():
                return message
        raise AssertionError(f"no {topic} with {wanted} came")

    def of(self, prefix):
        """The messages read so far whose topic starts so."""
        return [message for topic, message in self.seen if topic.startswith(prefix)]


def malformed(data, seq):
    """One of each way to be wrong, by cause. Most are the frame `seq` but for one thing."""
    good = frame_map(data, seq)

    def changed(**changes):
        return [b"frame", msgpack.packb(good | changes)]

    def without(key):
        return [b"frame", msgpack.packb({k: v for k, v in good.items() if k != key})]

    body, deep = msgpack.packb(good), []
    for _ in range(40):
        deep = [deep]
    return {
        "parts": [[b"frame"], [b"frame", body, b""]],
        "encoding": [
            *([b"frame", bad] for bad in (b"", b"\xc1", body[:-1], body + b"\0", b"\x91" * 5000)),
            *([b"frame", bad] for bad in (b"\xdd\xff\xff\xff\xff", b"\x81\xa1\xff\x00", b"\x90")),
        ],
        "nesting": [changed(extra=deep)],
        "version": [changed(v=2), changed(v="1"), without("v")],
        "time": [changed(time=float("nan")), changed(time="noon"), without("time")],
        "seq": [changed(seq=bad) for bad in (-1, 1.5, "7", True, 2**64 - 1, None)],
        "stream": [changed(stream=7), changed(stream="x" * 300)],
        "dtype": [changed(dtype=bad) for bad in ("O", "<c8", "<U2", "f8,f8", "?", 8, ["<f8"])],
        "shape": [
            changed(shape=bad)
            for bad in ([], [2, -1], [3, 64], [2, 2**40], [2, 2, 2, 64], "2x64", [2.0, 64], [[2]])
        ],
        "data": [changed(data=good["data"][:-8]), changed(data="text"), without("data")],
    }
