"""The summary of a finished MCAP file, which leads straight to the chunks of some topics."""

import io
import struct
import zlib
from typing import BinaryIO, NamedTuple

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Channel

from bamstream.storage.recordings.layout import MAGIC, RECORD

_FOOTER = struct.Struct(
    "<BQQQI8s"
)  # opcode, length, summary's start, its offsets' start, CRC, magic
_CHUNK_INDEX = struct.Struct("<16xQQI")  # chunk's start and length, bytes of its list of channels
_LISTED_CHANNEL_BYTES = 10
_MAX_SUMMARY_BYTES = 2**28


class Index(NamedTuple):
    """Every channel, and the start and length of each chunk that is wanted."""

    channels: list[Channel]
    chunks: list[tuple[int, int]]


def read_index(file: BinaryIO, topics: tuple[str, ...]) -> Index | None:
    """None if the file has no index of its chunks, or none that a CRC vouches for."""
    summary = _checked_summary(file)
    channels, places, end = [], [], 0
    chunk_index = int(Opcode.CHUNK_INDEX)
    while end < len(summary):
        opcode, length = RECORD.unpack_from(summary, end)
        start, end = end + RECORD.size, end + RECORD.size + length
        if opcode == chunk_index:
            places.append(start)
        elif opcode == Opcode.CHANNEL:
            channels.append(parse_channel(summary[start:end]))
    if not (places and channels):
        return None
    wanted = {each.id.to_bytes(2, "little") for each in channels if each.topic.startswith(topics)}
    chunks = []
    for place in places if wanted else []:
        start, length, listed = _CHUNK_INDEX.unpack_from(summary, place)
        first = place + _CHUNK_INDEX.size
        for at in range(first, first + listed, _LISTED_CHANNEL_BYTES):
            if summary[at : at + 2] in wanted:
                break
        else:
            if listed:  # a writer may list no channels at all
                continue
        chunks.append((start, length - RECORD.size))
    return Index(channels, sorted(chunks))


def parse_channel(content: bytes) -> Channel:
    channel: Channel = Channel.read(ReadDataStream(io.BytesIO(content)))
    return channel


def _checked_summary(file: BinaryIO) -> bytes:
    footer_start = file.seek(0, io.SEEK_END) - _FOOTER.size
    if footer_start < len(MAGIC):
        return b""
    file.seek(footer_start)
    footer = file.read()[: _FOOTER.size]
    *_, start, _, crc, magic = _FOOTER.unpack(footer)
    if magic != MAGIC or not 0 < footer_start - start < min(footer_start, _MAX_SUMMARY_BYTES):
        return b""
    file.seek(start)
    summary = file.read(footer_start - start)
    return summary if zlib.crc32(footer[:-12], zlib.crc32(summary)) == crc else b""
