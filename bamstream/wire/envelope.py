"""A message with its place in a numbered series.

There are three series. Frames are numbered by `seq`, within a stream. Results and alarms are each
numbered by `number`, which the processor counts up through every stream and restart.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import FrameBlock, Message
from bamstream.wire.codec import FRAME_KEYS, check_frame, decode, decode_array
from bamstream.wire.limits import MAX_NAME_LENGTH, Malformed

SERIES = {"frame": "frame", "bav": "bav", "alarm": "alarm."}
"""Each series, and the prefix of its topics."""
TEXT_TIME_S = 1e-3
"""A time that is read back from a text log is good to this."""

_DIGEST_BYTES = 64  # spread over a frame, so many tell its noise from another frame's


def series_of(topic: str) -> str | None:
    """The series that a topic belongs to, if any."""
    if topic == "frame" or topic == "bav":
        return topic
    return "alarm" if topic.startswith("alarm.") else None


def series_among(topics: Iterable[str]) -> list[str]:
    """The series that have any topic which starts with one of `topics`."""
    chosen = tuple(topics)
    return [
        series
        for series, prefix in SERIES.items()
        if prefix.startswith(chosen) or any(topic.startswith(prefix) for topic in chosen)
    ]


class Mark(NamedTuple):
    """A place in a series. The time tells apart two runs that use the same numbers."""

    stream: str | None
    number: int
    time: float


class Packed(NamedTuple):
    """A message ready to be sent or stored. `number` is 0 where it has none."""

    topic: str
    body: bytes
    stream: str | None
    number: int
    time: float

    @property
    def mark(self) -> Mark:
        return Mark(self.stream, self.number, self.time)


def same_place(one: Mark | Packed | None, other: Mark | Packed | None) -> bool:
    """Whether two marks name one message."""
    if one is None or other is None:
        return one is other
    return one.number == other.number and abs(one.time - other.time) <= TEXT_TIME_S


@dataclass(slots=True)
class Envelope:
    """A received message: its `topic`, its map as `message`, and how it came."""

    topic: str
    message: Message
    body: bytes
    series: str | None
    stream: str | None
    number: int
    time: float
    missed: int = 0
    """How many messages of its series, just before this one, are lost for good."""
    recovered: bool = False
    """Whether it came by catch-up."""

    @property
    def data(self) -> NDArray[Any]:
        """A frame's pixels."""
        return decode_array(self.message)

    @property
    def digest(self) -> int:
        """Tells a frame from another with the same number and time, by a sample of its pixels."""
        data = self.message.get("data", b"")
        return zlib.crc32(data[:: len(data) // _DIGEST_BYTES | 1])

    @property
    def mark(self) -> Mark:
        return Mark(self.stream, self.number, self.time)

    @property
    def packed(self) -> Packed:
        return Packed(self.topic, self.body, self.stream, self.number, self.time)


def open_parts(parts: Sequence[bytes]) -> Envelope:
    """Check and decode what came from a socket, or raise `Malformed`."""
    if len(parts) != 2:
        raise Malformed("parts", "not exactly two parts")
    if len(parts[0]) > MAX_NAME_LENGTH:
        raise Malformed("topic", f"a topic of more than {MAX_NAME_LENGTH} bytes")
    return open_body(parts[0].decode(errors="replace"), parts[1])


def open_body(topic: str, body: bytes) -> Envelope:
    """Check and decode one message, or raise `Malformed`."""
    if topic == "frame":
        check_frame(message := decode(body, FRAME_KEYS))
        stream = message.get("stream") or None
        return Envelope(topic, message, body, topic, stream, message["seq"], float(message["time"]))
    series, message = series_of(topic), decode(body)
    number = message.get("number", message.get("seq") if series == "bav" else None)
    stream = message.get("stream") or None
    stream = stream if type(stream) is str else None
    if type(number) is not int or number < 0:
        series, number = None, 0
    return Envelope(topic, message, body, series, stream, number, float(message["time"]))


def stack_frames(frames: Iterable[Envelope]) -> Iterator[FrameBlock]:
    """One block for each run of frames that share stream, type and shape."""
    for (stream, replayed, _, shape), group in groupby(frames, _kind):
        run = list(group)
        data = b"".join([frame.message["data"] for frame in run])
        yield FrameBlock(
            np.array([frame.number for frame in run], np.int64),
            np.array([frame.time for frame in run], np.float64),
            decode_array({"dtype": run[0].message["dtype"], "shape": (-1, *shape), "data": data}),
            stream,
            replayed,
        )


def _kind(frame: Envelope) -> tuple[str | None, bool, str, list[int]]:
    message = frame.message
    return frame.stream, message.get("replayed") is True, message["dtype"], message["shape"]
