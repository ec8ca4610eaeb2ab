"""Open a burst of frames by comparing their bytes with those of one that has been checked.

A source's frames differ only in `seq`, `time` and `data`. Unpacking and checking each afresh takes
three times as long as seeing that the rest is the same.
"""

import math
import struct
from collections.abc import Iterable, Iterator

import msgpack

from bamstream.wire.envelope import Envelope
from bamstream.wire.limits import MAX_SEQ

_LARGEST_BYTES = 2**16  # for a larger frame, the checks are as nothing beside the copying
_SEQ_CODES = {0xCC: ">B", 0xCD: ">H", 0xCE: ">I", 0xCF: ">Q"}  # by msgpack's byte for the type
_TIME_CODES = {0xCB: ">d"}


def open_alike(model: Envelope, bodies: Iterable[bytes]) -> Iterator[Envelope]:
    """What `open_body` makes of each frame, up to the first that is not laid out as `model` is."""
    size = len(model.body)
    if size > _LARGEST_BYTES:
        return
    places = _places(model.body)
    seq_code = _SEQ_CODES.get(model.body[places["seq"].start])
    time_code = _TIME_CODES.get(model.body[places["time"].start])
    if not (seq_code and time_code):
        return
    seq_at, time_at = (slice(places[key].start + 1, places[key].stop) for key in ("seq", "time"))
    data_at = slice(places["data"].stop - len(model.message["data"]), places["data"].stop)
    rest = _all_but(size, [seq_at, time_at, data_at]).unpack
    read_seq, read_time = struct.Struct(seq_code).unpack_from, struct.Struct(time_code).unpack_from
    same = rest(model.body)
    for body in bodies:
        if len(body) != size or rest(body) != same:
            return
        (seq,), (time,) = read_seq(body, seq_at.start), read_time(body, time_at.start)
        if seq > MAX_SEQ or not math.isfinite(time):
            return
        message = model.message.copy()
        message["seq"], message["time"], message["data"] = seq, time, body[data_at]
        yield Envelope("frame", message, body, "frame", model.stream, seq, time)


def _places(body: bytes) -> dict[str, slice]:
    """Where each value of a map lies."""
    unpacker, places = msgpack.Unpacker(max_buffer_size=len(body), strict_map_key=False), {}
    unpacker.feed(body)
    for _ in range(unpacker.read_map_header()):
        key, start = unpacker.unpack(), unpacker.tell()
        unpacker.skip()
        places[key] = slice(start, unpacker.tell())
    return places


def _all_but(size: int, holes: list[slice]) -> struct.Struct:
    """Picks out the bytes around some stretches."""
    layout, at = "", 0
    for hole in sorted(holes, key=lambda hole: hole.start):
        layout, at = f"{layout}{hole.start - at}s{hole.stop - hole.start}x", hole.stop
    return struct.Struct(f"{layout}{size - at}s")
