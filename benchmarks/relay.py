"""The floor for any Python service: a loop that only receives, unpacks and republishes."""

import sys

import msgpack
import zmq


def main(source: str, publish: str) -> None:
    context = zmq.Context()
    frames, results = context.socket(zmq.SUB), context.socket(zmq.XPUB)
    results.sndhwm = 0
    results.bind(publish)
    results.recv()
    frames.subscribe(b"frame")
    frames.connect(source)
    while True:
        frame = msgpack.unpackb(frames.recv_multipart()[1])
        result = {"v": 1, "seq": frame["seq"], "time": frame["time"]}
        results.send_multipart([b"bav", msgpack.packb(result)])


if __name__ == "__main__":
    main(*sys.argv[1:])
