"""Read one MCAP file as it is: finished, cut short or damaged.

The `mcap` package's readers stop at the first fault and decompress every frame to reach the
results between them, so the few records that matter are parsed here.
"""

import io
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Metadata

from bamstream.errors import InputError
from bamstream.storage.recordings.index import Index, parse_channel, read_index
from bamstream.storage.recordings.layout import MAGIC, MESSAGE, RECORD
from bamstream.storage.recordings.writer import FORMAT_VERSION, METADATA_NAME
from bamstream.wire.envelope import Envelope, open_body
from bamstream.wire.limits import Malformed

MAX_CHUNK_BYTES = 2**30

_CHUNK = struct.Struct("<16xQII")  # uncompressed size, CRC, length of the compression's name
_ZSTD_CHUNK_TAG = b"\x04\x00\x00\x00zstd"
_TAG_OFFSET = RECORD.size + _CHUNK.size - 4
_FAULTS = (
    ValueError,
    EOFError,
    struct.error,
    zstandard.ZstdError,
    McapError,
    RuntimeError,
    OverflowError,
)


class StoredMessage(NamedTuple):
    """A stored message, not yet decoded."""

    topic: str
    body: bytes
    sequence: int
    time_ns: int

    def open(self) -> Envelope | None:
        """Decode it, unless it is malformed."""
        try:
            return open_body(self.topic, self.body)
        except Malformed:
            return None


class RecordingFile:
    """`on_damage` is told of each stretch that is skipped. A file that just ends is not damaged."""

    def __init__(self, path: Path, on_damage: Callable[[str], None]) -> None:
        self.path = path
        self._on_damage = on_damage
        self._topics: dict[int, str | None] = {}
        self._ours = False
        self._decompressor = zstandard.ZstdDecompressor()

    @property
    def finished(self) -> bool:
        with self.path.open("rb") as file:
            size = file.seek(0, io.SEEK_END)
            file.seek(max(size - len(MAGIC), len(MAGIC)))
            return file.read() == MAGIC

    def metadata(self) -> dict[str, str]:
        """What bamstream noted at the head of the file. Refuses a newer format."""
        with self._open() as file:
            head = file.read(2**16)
        start = 0
        try:
            while start + RECORD.size <= len(head):
                opcode, length = RECORD.unpack_from(head, start)
                start += RECORD.size + length
                if opcode == Opcode.METADATA and start <= len(head):
                    record = Metadata.read(ReadDataStream(io.BytesIO(head[start - length : start])))
                    if record.name == METADATA_NAME:
                        version = int(record.metadata.get("format_version", FORMAT_VERSION))
                        break
            else:
                return {}
        except _FAULTS:
            return {}
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has recording format {version}, from bamstream"
                f" {record.metadata.get('software_version')}; this release reads {FORMAT_VERSION}"
            )
        return dict(record.metadata)

    def chunks(
        self, topics: tuple[str, ...] = ("",), offset: int = 0
    ) -> Iterator[list[StoredMessage]]:
        """The messages of each whole chunk from a byte offset on.

        A chunk with no topic that starts with one of `topics` may be left out or come empty.
        """
        self._ours, frames = bool(self.metadata()), "frame".startswith(topics)
        with self._open() as file:
            index = None if frames or offset else self._index(file, topics)
            # Other writers define channels inside chunks, so that none of theirs can be left out.
            every = frames or not self._ours
            yield from self._follow(file, index) if index else self._scan(file, every, offset)

    def records(self, topics: tuple[str, ...]) -> Iterator[StoredMessage]:
        """The messages whose topic starts with one of `topics`."""
        return (r for chunk in self.chunks(topics) for r in chunk if r.topic.startswith(topics))

    def _index(self, file: BinaryIO, topics: tuple[str, ...]) -> Index | None:
        try:
            return read_index(file, topics)
        except _FAULTS:
            return None

    def _follow(self, file: BinaryIO, index: Index) -> Iterator[list[StoredMessage]]:
        for channel in index.channels:
            self._add_channel(channel)
        for start, length in index.chunks:
            try:
                yield self._read_chunk(file, start, length)
            except _FAULTS:
                self._report(start, RECORD.size + length)

    def _scan(self, file: BinaryIO, every: bool, offset: int) -> Iterator[list[StoredMessage]]:
        size, start = self.path.stat().st_size, len(MAGIC)
        while start + RECORD.size <= size:
            file.seek(start)
            opcode, length = RECORD.unpack(file.read(RECORD.size))
            end = start + RECORD.size + length
            if opcode == Opcode.DATA_END and 4 <= length < _CHUNK.size:  # or it is a damaged chunk
                return
            try:
                if end > size or not opcode:  # any other that is unknown is to be skipped
                    raise EOFError
                if opcode == Opcode.CHANNEL:
                    self._add_channel(parse_channel(file.read(length)))
                elif opcode == Opcode.MESSAGE and start >= offset:
                    yield self._messages(RECORD.pack(opcode, length) + file.read(length))
                elif opcode == Opcode.CHUNK:
                    wanted = start >= offset and (every or not self._only_frames(file, end))
                    yield self._read_chunk(file, start, length) if wanted else []
                elif length > _CHUNK.size + 4 and _is_zstd_chunk(file.read(_CHUNK.size + 4)):
                    raise ValueError("a chunk under another opcode")
            except _FAULTS as fault:
                end = self._skip_damage(file, start, size, cut=isinstance(fault, EOFError))
            start = end

    def _open(self) -> BinaryIO:
        file = self.path.open("rb")
        if not MAGIC.startswith(file.read(len(MAGIC))):
            file.close()
            raise InputError(f"{self.path} is not an MCAP recording")
        return file

    def _only_frames(self, file: BinaryIO, chunk_end: int) -> bool:
        """Whether the chunk is followed by one message index, and that is of frames."""
        file.seek(chunk_end)
        head = file.read(RECORD.size + 2)
        if len(head) < RECORD.size + 2 or head[0] != Opcode.MESSAGE_INDEX:
            return False
        if self._topics.get(int.from_bytes(head[-2:], "little")) != "frame":
            return False
        file.seek(chunk_end + RECORD.size + min(RECORD.unpack_from(head)[1], MAX_CHUNK_BYTES))
        return file.read(1) not in (b"", bytes([Opcode.MESSAGE_INDEX]))

    def _read_chunk(self, file: BinaryIO, start: int, length: int) -> list[StoredMessage]:
        file.seek(start + RECORD.size)
        size, crc, name_length = _CHUNK.unpack(file.read(_CHUNK.size))
        named = file.read(min(name_length, 16) + 8)
        compression, stored = named[:-8], int.from_bytes(named[-8:], "little")
        added = length - _CHUNK.size - name_length - 8 - stored  # fields of a later MCAP
        if added < 0 or (added and self._ours) or max(size, stored) > MAX_CHUNK_BYTES:
            raise ValueError("a chunk whose lengths disagree")
        content = self._decompress(compression, file.read(stored), size)
        if len(content) != size or (crc and crc != zlib.crc32(content)):
            raise ValueError("a chunk that fails its CRC")
        return self._messages(content)

    def _decompress(self, compression: bytes, stored: bytes, size: int) -> bytes:
        """Either kind of compression may come in several frames."""
        if compression == b"zstd" and zstandard.frame_content_size(stored) == size:
            return self._decompressor.decompress(stored)
        if compression == b"zstd":
            return self._decompressor.stream_reader(stored, read_across_frames=True).read(size)
        if compression == b"lz4":
            import lz4.frame

            return bytes(lz4.frame.LZ4FrameFile(io.BytesIO(stored)).read(size))
        if compression and not self._ours and compression.isalnum():
            self._on_damage(f"{self.path}: compression {compression.decode()} cannot be read")
        if compression:
            raise ValueError("a chunk that cannot be decompressed")
        return stored

    def _messages(self, content: bytes) -> list[StoredMessage]:
        records, end = [], 0
        while end < len(content):
            opcode, length = RECORD.unpack_from(content, end)
            start = end + RECORD.size
            end = start + length
            if end > len(content):
                raise ValueError("a record that runs past its chunk")
            if opcode == Opcode.MESSAGE:
                channel, sequence, _, time_ns = MESSAGE.unpack_from(content, start)
                if channel not in self._topics:
                    raise ValueError("a message of an unknown channel")
                if (topic := self._topics[channel]) is not None:
                    body = content[start + MESSAGE.size : end]
                    records.append(StoredMessage(topic, body, sequence, time_ns))
            elif opcode == Opcode.CHANNEL:
                self._add_channel(parse_channel(content[start:end]))
        return records

    def _add_channel(self, channel: Channel) -> None:
        self._topics[channel.id] = channel.topic if channel.message_encoding == "msgpack" else None

    def _skip_damage(self, file: BinaryIO, start: int, size: int, cut: bool) -> int:
        """Where to go on after a bad record: past it if it is a whole chunk, else at the next."""
        resume = _whole_chunk_end(file, start, size) or _next_chunk(file, start, size)
        if resume < size or not cut or self.finished:
            self._report(start, resume - start)
        return resume

    def _report(self, start: int, length: int) -> None:
        self._on_damage(f"{self.path}: skipped {length} damaged bytes at {start}")


def _is_zstd_chunk(content: bytes) -> bool:
    return content[_CHUNK.size - 4 : _CHUNK.size + 4] == _ZSTD_CHUNK_TAG


def _whole_chunk_end(file: BinaryIO, start: int, size: int) -> int | None:
    """The end of a chunk whose two statements of its length agree."""
    file.seek(start)
    head = file.read(RECORD.size + _CHUNK.size + 32).ljust(128, b"\0")
    length, name_length = RECORD.unpack_from(head)[1], _CHUNK.unpack_from(head, RECORD.size)[2]
    at = RECORD.size + _CHUNK.size + name_length
    agreed = int.from_bytes(head[at : at + 8], "little") == length - _CHUNK.size - name_length - 8
    return start + RECORD.size + length if agreed and start + RECORD.size + length <= size else None


def _next_chunk(file: BinaryIO, start: int, size: int) -> int:
    for position in range(start + _TAG_OFFSET + 1, size, 2**20):
        file.seek(position)
        found = file.read(2**20 + len(_ZSTD_CHUNK_TAG)).find(_ZSTD_CHUNK_TAG)
        if found >= 0:
            return position + found - _TAG_OFFSET
    return size
