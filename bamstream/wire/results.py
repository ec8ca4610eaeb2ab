"""A block of results as `bav` messages, and back.

A map for each costs a quarter of the processor's time under load, and half of a report's. In most
blocks the messages differ only in their numbers, which are then handled as columns of bytes.
"""

from collections.abc import Sequence
from typing import Any, SupportsInt

import msgpack
import numpy as np
from numpy.typing import NDArray

from bamstream.messages import MEASURES, Columns, Message, Results
from bamstream.wire.codec import encode_rows
from bamstream.wire.limits import MAX_SEQ

_FEWEST_ROWS = 32  # below this, a map for each is faster
_NUMBERS = frozenset(("seq", "time", "number", *MEASURES))


def encode_results(results: Results, first_number: int) -> tuple[list[bytes], Message]:
    """Each result's bytes, which do not depend on its block; and the last one's map."""
    if len(results) >= _FEWEST_ROWS and (bodies := _encode_alike(results, first_number)):
        return bodies, msgpack.unpackb(bodies[-1])
    rows = _rows(results, first_number)
    return encode_rows(rows), rows[-1]


def _rows(results: Results, first_number: int) -> list[Message]:
    rows = results.rows()
    for number, row in enumerate(rows, first_number):
        row["number"] = number
    return rows


def _encode_alike(results: Results, first_number: int) -> list[bytes] | None:
    """None unless all have one status, lack the same values and have integers of one width."""
    seq, time, codes, values = results.seq, results.time, results.status_codes, results.values
    missing = np.isnan(values)
    if (codes != codes[0]).any() or (missing != missing[:, :1]).any():
        return None
    head = Results(
        results.stream, seq[:1], time[:1], codes[:1], values[:, :1], [], results.replayed
    )
    (first,) = _rows(head, first_number)
    (body,) = encode_rows([first])
    table = np.tile(np.frombuffer(body, np.uint8), (len(seq), 1))
    columns: dict[str, NDArray[Any]] = dict(zip(MEASURES, values, strict=True))
    columns |= {"seq": seq, "time": time, "number": np.arange(len(seq)) + first_number}
    for name, place in _places(first).items():
        column, whole = columns[name], type(first[name]) is int
        if whole and _widths(column.min(), column.max()) != _widths(first[name]):
            return None
        cells = column.astype(">u8" if whole else ">f8").view(np.uint8).reshape(-1, 8)
        table[:, place] = cells[:, place.start - place.stop :]
    content, size = table.tobytes(), len(body)
    return [content[start : start + size] for start in range(0, len(content), size)]


def decode_alike(first: Message, bodies: Sequence[bytes]) -> Columns | None:
    """The numbers of `bav` messages, or None unless in all else they are the message `first`."""
    if set(map(len, bodies)) != {len(bodies[0])} or msgpack.packb(first) != bodies[0]:
        return None
    table = np.frombuffer(b"".join(bodies), np.uint8).reshape(len(bodies), -1)
    differs, columns = (table != table[0]).any(axis=0), {}
    for name, place in _places(first).items():
        cells, whole = table[:, place].copy(), type(first[name]) is int
        columns[name] = column = cells.view(f">u{cells.shape[1]}" if whole else ">f8")[:, 0]
        if whole and (column.max() > MAX_SEQ or _widths(column.max()) != _widths(first[name])):
            return None
        differs[place] = False
    return None if differs.any() else columns


def _places(message: Message) -> dict[str, slice]:
    """Where in its bytes a result has each of its numbers, without the byte for the type."""
    pack, places = msgpack.Packer(buf_size=1024).pack, {}
    end = len(msgpack.Packer(buf_size=16).pack_map_header(len(message)))
    for name, value in message.items():
        width = len(pack(value))
        end += len(pack(name)) + width
        if name in _NUMBERS and (type(value) is float or (type(value) is int and value >= 0)):
            places[name] = slice(end - max(width - 1, 1), end)  # a small integer has no type
    return places


def _widths(*integers: SupportsInt) -> set[int]:
    pack = msgpack.Packer(buf_size=16).pack
    return {len(pack(int(integer))) for integer in integers}
