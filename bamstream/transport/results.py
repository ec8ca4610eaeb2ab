"""A block of results as `bav` messages.

Building and packing a map for each took a quarter of the processor's time under load. In most
blocks the messages differ only in their numbers, which are then written into copies of the first.
"""

from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from bamstream.messages import MEASURES, Message, Results
from bamstream.transport.wire import encode_rows

_FEWEST_ROWS = 32  # below this, a map for each is faster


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
    pack = msgpack.Packer(buf_size=1024).pack
    end = len(msgpack.Packer(buf_size=16).pack_map_header(len(first)))
    for name, value in first.items():
        width = len(pack(value))
        end += len(pack(name)) + width
        if value is None or (column := columns.get(name)) is None:
            continue
        whole = type(value) is int
        if whole and {len(pack(int(column.min()))), len(pack(int(column.max())))} != {width}:
            return None
        size = max(width - 1, 1)  # a small integer has no byte for its type
        cells = column.astype(">u8" if whole else ">f8").view(np.uint8).reshape(-1, 8)
        table[:, end - size : end] = cells[:, -size:]
    content = table.tobytes()
    return [content[start : start + end] for start in range(0, len(content), end)]
