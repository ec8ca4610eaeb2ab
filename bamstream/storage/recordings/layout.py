"""The bytes of an MCAP file, built from the `mcap` package's records. No I/O.

That package's own writer took 90 µs for a frame and its result, twice what the rest of the
processor does: it packs each field apart and has one level of compression. It also defines a
channel inside a chunk, so that one damaged chunk would make an unfinished file unreadable.
"""

import struct
import zlib
from collections import Counter
from collections.abc import Iterable

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

from bamstream.wire.envelope import Envelope, Packed

MAGIC = b"\x89MCAP0\r\n"
RECORD = struct.Struct("<BQ")  # opcode, length
MESSAGE = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time

_MESSAGE_RECORD = struct.Struct(RECORD.format + MESSAGE.format[1:])
_MESSAGE_OPCODE = int(Opcode.MESSAGE)
_ZSTD_LEVEL = 1  # level 3 takes twice as long on frames, and saves a tenth at best
_HURRIED_LEVEL = -1  # no entropy coding: seven times as fast on noisy frames, and 6% larger
_LATEST_S = 1.8e10


def to_nanoseconds(time: float) -> int:
    """A time as MCAP holds it: unsigned. The message itself keeps the exact value."""
    return round((time if 0 < time < _LATEST_S else _LATEST_S * (time > 0)) * 1e9)


class Layout:
    """Each method returns what comes next in the file."""

    def __init__(self) -> None:
        self.size = 0
        self.chunk_bytes = 0
        self._careful = zstandard.ZstdCompressor(_ZSTD_LEVEL)
        self._hurried = zstandard.ZstdCompressor(_HURRIED_LEVEL)
        self._parts: list[bytes] = []
        self._places: dict[int, list[int]] = {}  # time, offset, time, offset... for each channel
        self._schemas: list[records.Schema] = []
        self._channels: list[records.Channel] = []
        self._chunks: list[bytes] = []
        self._span: list[int] = []
        self._metadata: list[records.MetadataIndex] = []
        self._counts: Counter[int] = Counter()

    def head(self, library: str, name: str, metadata: dict[str, str]) -> bytes:
        header = self._placed(MAGIC + _encoded([records.Header(profile="", library=library)]))
        noted = _encoded([records.Metadata(name=name, metadata=metadata)])
        self._metadata.append(records.MetadataIndex(offset=self.size, length=len(noted), name=name))
        return header + self._placed(noted)

    def channel(self, topic: str, schema_name: str, json_schema: bytes) -> tuple[int, bytes]:
        """Define a channel of msgpack messages, and give its number too."""
        number = len(self._channels) + 1
        self._schemas.append(
            records.Schema(id=number, name=schema_name, encoding="jsonschema", data=json_schema)
        )
        self._channels.append(
            records.Channel(
                id=number, topic=topic, message_encoding="msgpack", metadata={}, schema_id=number
            )
        )
        return number, self._placed(_encoded([self._schemas[-1], self._channels[-1]]))

    def add(self, channel: int, messages: Iterable[Packed | Envelope]) -> None:
        """Put messages of one channel into the open chunk."""
        parts, places = self._parts, self._places.setdefault(channel, [])
        pack, size = _MESSAGE_RECORD.pack, self.chunk_bytes
        for message in messages:
            time_ns, length = to_nanoseconds(message.time), MESSAGE.size + len(message.body)
            head = pack(_MESSAGE_OPCODE, length, channel, message.number % 2**32, time_ns, time_ns)
            parts += head, message.body
            places += time_ns, size
            size += RECORD.size + length
        self.chunk_bytes = size

    def chunk(self, hurried: bool = False) -> list[bytes]:
        """End the open chunk, and follow it with an index of each channel's messages."""
        if not self._parts:
            return []
        content, places = b"".join(self._parts), self._places
        self._parts, self._places, self.chunk_bytes = [], {}, 0
        times = [time for each in places.values() for time in each[::2]]
        first, last, start = min(times), max(times), self.size
        data = (self._hurried if hurried else self._careful).compress(content)
        sizes = first, last, len(content), zlib.crc32(content), 4, b"zstd", len(data)
        written = self._record(Opcode.CHUNK, struct.pack("<QQQII4sQ", *sizes), data)
        indexes_start, offsets = self.size, b""
        for channel, each in places.items():
            offsets += struct.pack("<HQ", channel, self.size)
            index = struct.pack(f"<HI{len(each)}Q", channel, 8 * len(each), *each)
            written += self._record(Opcode.MESSAGE_INDEX, index)
            self._counts[channel] += len(each) // 2
        # Packed now: a day's worth, all at once, would hold up the processor as the file ends.
        index = struct.pack("<QQQQI", first, last, start, indexes_start - start, len(offsets))
        index += offsets
        index += struct.pack(
            "<QI4sQQ", self.size - indexes_start, 4, b"zstd", len(data), len(content)
        )
        self._chunks.append(RECORD.pack(Opcode.CHUNK_INDEX, len(index)) + index)
        self._span = [min([first, *self._span]), max([last, *self._span])]
        return written

    def tail(self) -> bytes:
        """The last chunk, the summary and the footer."""
        ending = b"".join(self.chunk())
        ending += self._placed(_encoded([records.DataEnd(data_section_crc=0)]))
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=dict(self._counts),
            chunk_count=len(self._chunks),
            message_count=self._counts.total(),
            message_start_time=min(self._span, default=0),
            message_end_time=max(self._span, default=0),
            metadata_count=len(self._metadata),
            schema_count=len(self._schemas),
        )
        start = self.size
        listed = [*self._schemas, *self._channels, statistics, *self._metadata]
        summary = _encoded(listed) + b"".join(self._chunks)
        summary += struct.pack("<BQQQ", Opcode.FOOTER, 20, start, 0)
        return ending + self._placed(summary + struct.pack("<I", zlib.crc32(summary)) + MAGIC)

    def _record(self, opcode: Opcode, *parts: bytes) -> list[bytes]:
        return [self._placed(part) for part in (RECORD.pack(opcode, sum(map(len, parts))), *parts)]

    def _placed(self, data: bytes) -> bytes:
        self.size += len(data)
        return data


def _encoded(some: Iterable[records.McapRecord]) -> bytes:
    builder = RecordBuilder()
    for record in some:
        record.write(builder)
    return bytes(builder.end())
