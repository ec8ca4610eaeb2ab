"""Write messages of any topic into one MCAP file."""

import json
import os
import time as clock
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, Self

from bamstream.errors import ResourceError
from bamstream.messages import ALARM_COLUMNS, RESULT_COLUMNS, Frame, FrameBlock
from bamstream.storage import atomic
from bamstream.storage.recordings.layout import Layout
from bamstream.version import __version__
from bamstream.wire.codec import encode, encode_rows, frame_message
from bamstream.wire.envelope import Envelope, Packed, series_of

FORMAT_VERSION = 1
METADATA_NAME = "bamstream"
MAX_TOPICS = 2**16 - 1

_CHUNK_BYTES = 2**18  # at 1 MB, page faults on each new buffer cost as much as compressing
_RELEASE_BYTES = 2**20  # a few times a batch, so that the disk works while the rest is packed
_KEYS = {
    "frame": ("stream", "seq", "dtype", "shape", "data", "replayed"),
    "bav": (*RESULT_COLUMNS, "number"),
    "alarm": (*ALARM_COLUMNS, "number"),
}


class RecordingWriter:
    """A new file; an existing one is refused. `notes` are stored beside the settings, as JSON."""

    def __init__(
        self, path: Path, settings: Mapping[str, Any] | None = None, **notes: object
    ) -> None:
        try:
            self._file = path.open("xb")
        except FileExistsError:
            raise ResourceError(f"{path} exists, and a recording is never overwritten") from None
        self.path = path
        self._channels: dict[str, int] = {}
        self._layout = Layout()
        self._released = 0
        described = {"settings": settings or {}, **notes}
        metadata = {"format_version": str(FORMAT_VERSION), "software_version": __version__}
        metadata |= {name: json.dumps(value, default=str) for name, value in described.items()}
        self._file.write(self._layout.head(f"bamstream {__version__}", METADATA_NAME, metadata))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def size_bytes(self) -> int:
        """The length of the file, up to the end of the last whole chunk."""
        return self._layout.size

    @property
    def is_intact(self) -> bool:
        """Whether the file is still at its path, and has not been cut short by anyone."""
        self._file.flush()
        descriptor = self._file.fileno()
        whole = os.fstat(descriptor).st_size == self._layout.size
        return whole and atomic.is_at(descriptor, self.path)

    def write(self, topic: str, message: Mapping[str, Any]) -> None:
        """Add one map. `v` is added, and `time` if it has none."""
        time = message.get("time", clock.time())
        number = message.get("number", message.get("seq")) or 0
        self.write_packed(Packed(topic, encode({**message, "time": time}), None, number, time))

    def write_frames(self, block: FrameBlock) -> None:
        """Add each frame of a block as a `frame` message."""
        for seq, time, data in zip(
            block.seq.tolist(), block.time.tolist(), block.data, strict=True
        ):
            message = frame_message(Frame(seq, time, data, block.stream, block.replayed))
            self.write_packed(Packed("frame", encode_rows([message])[0], block.stream, seq, time))

    def write_packed(self, message: Packed) -> None:
        """Add an encoded message."""
        if self._layout.chunk_bytes >= _CHUNK_BYTES:
            self.flush()
        self._add([message])

    def write_batch(self, frames: Sequence[Packed | Envelope], others: Sequence[Packed]) -> None:
        """Add messages, and then others that survive a crash all together or not at all.

        Frames that fill several chunks show that the writer is behind, so it compresses less,
        and does not wait for the sync to start them on their way to the disk.
        """
        size = sum(len(frame.body) for frame in frames)
        hurried = len(frames) > 1 and size > _CHUNK_BYTES
        step = max(len(frames) * _CHUNK_BYTES // max(size, 1), 1)
        for start in range(0, len(frames), step):
            self._add(frames[start : start + step])
            self._file.writelines(self._layout.chunk(hurried))
            if hurried and self.size_bytes >= self._released + _RELEASE_BYTES:
                self._released = self.size_bytes - self.size_bytes % _RELEASE_BYTES
                atomic.release(self._file.fileno(), self._released)
        self._add(others)
        self._file.writelines(self._layout.chunk(hurried))

    def flush(self) -> None:
        """End the chunk and hand it to the operating system, where it survives a kill."""
        self._file.writelines(self._layout.chunk())
        self._file.flush()

    def sync(self) -> None:
        """End the chunk and wait for the disk, where it survives a power cut."""
        self.flush()
        atomic.sync(self._file.fileno())

    def close(self) -> None:
        """Write the index and close."""
        if not self._file.closed:
            with self._file:
                self._file.flush()
                if os.fstat(self._file.fileno()).st_size < self._layout.size:
                    return  # it has been cut short, and an index would not fit it
                self._file.write(self._layout.tail())
                self._file.flush()
                atomic.sync(self._file.fileno())

    def abandon(self) -> None:
        """Close without writing more, after a failed write."""
        self._file.raw.close()

    def _add(self, messages: Iterable[Packed | Envelope]) -> None:
        for topic, run in groupby(messages, attrgetter("topic")):
            self._layout.add(self._channels.get(topic) or self._add_channel(topic), run)

    def _add_channel(self, topic: str) -> int:
        if len(self._channels) == MAX_TOPICS:
            raise ResourceError(f"{self.path} has the {MAX_TOPICS} topics that a file can hold")
        keys = ("v", "time", *_KEYS.get(series_of(topic) or "", ()))
        described = {"type": "object", "properties": {key: {} for key in keys}}
        schema = json.dumps(described).encode()
        self._channels[topic], records = self._layout.channel(topic, f"bamstream.{topic}", schema)
        self._file.write(records)
        return self._channels[topic]
