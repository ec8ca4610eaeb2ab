"""The `frames` command: the archived frames around one, with their results."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bamstream.errors import InputError
from bamstream.messages import Message
from bamstream.storage.recordings.archive import archive_files, heads_before
from bamstream.storage.recordings.file import RecordingFile, StoredMessage
from bamstream.storage.recordings.layout import to_nanoseconds
from bamstream.wire.codec import encode_array
from bamstream.wire.envelope import Envelope
from bamstream.wire.limits import MAX_SEQ

MOST_BEFORE, MOST_AFTER = 256, 32

_FILES_SEARCHED = 4
_HELD_BYTES = 96 * 2**20  # of stored frames: `MOST_BEFORE` of Gaia's raw pairs
_REPLY_BYTES = 16 * 2**20


class Wanted(NamedTuple):
    """`time` picks the nearest among frames with the same `seq`; without it, the latest."""

    stream: str | None
    seq: int
    time: float
    before: int
    after: int

    @classmethod
    def of(cls, given: Message) -> "Wanted":
        stream, time = given.get("stream") or None, given.get("frame_time")
        if not isinstance(stream, str | None):
            raise InputError("stream should be text")
        if time is not None and (type(time) not in (int, float) or not math.isfinite(time)):
            raise InputError("frame_time should be a number of seconds")
        return cls(
            stream,
            _whole(given, "seq", MAX_SEQ, None),
            math.inf if time is None else time,
            _whole(given, "before", MOST_BEFORE, 5),
            _whole(given, "after", MOST_AFTER, 5),
        )


def excerpt(folder: Path, wanted: Wanted) -> Generator[None, None, Message]:
    """Work out the reply in small steps, so that the processor can work between them."""
    try:
        files = [RecordingFile(path, lambda _: None) for path in archive_files(folder).values()]
        index, result = yield from _find(files, wanted)
        time_ns = to_nanoseconds(result.time)

        def is_the_frame(stored: StoredMessage) -> bool:
            near = (stored.sequence, stored.time_ns) == (wanted.seq % 2**32, time_ns)
            return near and (frame := stored.open()) is not None and frame.stream == wanted.stream

        files = files[max(index - 1, 0) : index + 2]
        stored = yield from _around(files, "frame", is_the_frame, wanted)
        results = yield from _around(files, "bav", lambda each: each.body == result.body, wanted)
    except OSError as error:
        raise InputError(f"cannot read the archive: {error.strerror}") from None
    frames, size = deque[Message](), 0
    for frame in filter(None, (each.open() for each in reversed(stored))):
        frames.appendleft(_as_profiles(frame))
        if (size := size + len(frames[0]["data"])) > _REPLY_BYTES and frame.time <= result.time:
            break
        yield
    places = {(frame["seq"], frame["time"]) for frame in frames}
    rows = [row.message for each in results if (row := each.open())]
    return {
        "frames": list(frames),
        "results": [row for row in rows if (row["seq"], row["time"]) in places],
    }


def _find(
    files: Sequence[RecordingFile], wanted: Wanted
) -> Generator[None, None, tuple[int, Envelope]]:
    """The wanted frame's result and the index of its file. Files begun before its time go first."""
    likely, others = list[int](), list[int]()
    for index in reversed(range(len(files))):
        head = heads_before(files[index]).get("bav")
        (likely if head is None or head.time < wanted.time else others).append(index)
        yield
    for index in likely[:_FILES_SEARCHED] + others[:_FILES_SEARCHED]:
        found = []
        for stored in _each(files[index : index + 1], "bav"):
            result = stored and stored.open()
            if result and (result.stream, result.message.get("seq")) == wanted[:2]:
                found.append(result)
            yield
        if found:
            return index, min(reversed(found), key=lambda each: abs(each.time - wanted.time))
    raise InputError(f"seq {wanted.seq} of that stream and time is not in the archive")


def _around(
    files: Sequence[RecordingFile],
    topic: str,
    is_wanted: Callable[[StoredMessage], bool],
    wanted: Wanted,
) -> Generator[None, None, list[StoredMessage]]:
    kept, size, left = deque[StoredMessage](), 0, None
    for stored in _each(files, topic):
        yield
        if stored is None:
            continue
        kept.append(stored)
        size += len(stored.body)
        if left is None and is_wanted(stored):
            left = wanted.after + 1
        if left is None:
            while kept and (len(kept) > wanted.before or size > _HELD_BYTES):
                size -= len(kept.popleft().body)
        elif (left := left - 1) == 0 or size > 2 * _HELD_BYTES:
            break
    if left is None:
        raise InputError(f"seq {wanted.seq} is in a damaged part of the archive")
    return list(kept)


def _each(files: Sequence[RecordingFile], topic: str) -> Iterator[StoredMessage | None]:
    """A topic's messages, and None for each chunk that is passed."""
    for file in files:
        for chunk in file.chunks((topic,)):
            yield None
            yield from (stored for stored in chunk if stored.topic == topic)


def _as_profiles(frame: Envelope) -> Message:
    """A frame's own keys, with a raw window averaged across the fringes."""
    data = frame.data
    with np.errstate(all="ignore"):
        profiles = data.mean(axis=1, dtype=float) if data.ndim == 3 else data
    head = {"stream": frame.stream, "seq": frame.number, "time": frame.time}
    return head | {"replayed": frame.message.get("replayed") is True} | encode_array(profiles)


def _whole(given: Message, key: str, most: int, default: int | None) -> int:
    value = given.get(key, default)
    if type(value) is int and 0 <= value <= most:
        return value
    raise InputError(f"{key} is {value!r:.40}: it should be a whole number from 0 to {most}")
