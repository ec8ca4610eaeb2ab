"""Messages to and from bytes, and the limits that a message must keep."""

import math
import reprlib
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from bamstream.messages import MAX_ACROSS, MAX_PIXELS, MIN_PIXELS, WIRE_VERSION, Frame, Message
from bamstream.wire.limits import (
    MAX_ITEMS,
    MAX_MESSAGE_BYTES,
    MAX_NAME_LENGTH,
    MAX_NESTING,
    MAX_SEQ,
    Malformed,
    check_size,
)

FRAME_KEYS = frozenset(("v", "time", "seq", "stream", "dtype", "shape", "data"))

_UNPACK_ERRORS = ValueError, TypeError, OverflowError, RecursionError, msgpack.UnpackException
_CONTAINERS = frozenset((list, dict))
_REAL_TYPES = {
    name: np.dtype(name)
    for native in map(np.dtype, np.typecodes["AllInteger"] + np.typecodes["Float"])
    for name in (native.name, *(order + native.str[1:] for order in ("", "<", ">", "=", "|")))
}

_SHORT_BYTES, _SHORT_LENGTH = MAX_ITEMS, 256  # within both, nothing can take much memory


def encode(message: Mapping[Any, Any]) -> bytes:
    """Pack a map and add `v`. NumPy values become plain ones, and keys become strings."""
    return bytes(msgpack.packb(_plain({"v": WIRE_VERSION, **message})))


def encode_rows(rows: list[Message]) -> list[bytes]:
    """Pack maps that hold only plain values, adding `v` to each. Far faster than `encode`."""
    pack = msgpack.Packer(buf_size=1024).pack
    for row in rows:
        row["v"] = WIRE_VERSION
    return [pack(row) for row in rows]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def decode(body: bytes, checked: frozenset[str] = frozenset()) -> Message:
    """Unpack a map that has this release's `v` and a finite `time`, or raise `Malformed`.

    `checked` are keys whose values the caller checks, so that their nesting need not be.
    """
    try:
        message = _unpack(body)
    except _UNPACK_ERRORS as error:  # its `repr` would spell out the whole message
        why = str(error)[:80] or type(error).__name__
        raise Malformed("encoding", f"not msgpack within the limits: {why}") from None
    if type(message) is not dict:
        raise Malformed("encoding", "not a map")
    if not checked.issuperset(message):
        _check_nesting(message, 1)
    version, time = message.get("v"), message.get("time")
    if version != WIRE_VERSION or version is True:
        raise Malformed("version", f"v is {_brief(version)}; this release reads {WIRE_VERSION}")
    if type(time) not in (float, int) or not math.isfinite(message["time"]):
        raise Malformed("time", f"time is {_brief(time)}, not a finite number")
    return message


def _unpack(body: bytes) -> Any:
    if len(body) <= _SHORT_BYTES:
        try:
            return msgpack.unpackb(
                body, strict_map_key=False, max_array_len=_SHORT_LENGTH, max_map_len=_SHORT_LENGTH
            )
        except ValueError:
            pass
    check_size(body)
    return msgpack.unpackb(body, strict_map_key=False)


def _check_nesting(container: Any, depth: int) -> None:
    if depth > MAX_NESTING:
        raise Malformed("nesting", f"nested more than {MAX_NESTING} deep")
    items = container.values() if type(container) is dict else container
    if not _CONTAINERS.isdisjoint(map(type, items)):
        for item in items:
            if type(item) in _CONTAINERS:
                _check_nesting(item, depth + 1)


class _Brief(reprlib.Repr):
    """`reprlib` would spell out the whole of binary data before it cut that short."""

    def repr_bytes(self, value: bytes, level: int) -> str:
        return repr(value[:40])

    def repr_ExtType(self, value: msgpack.ExtType, level: int) -> str:
        return f"an extension of type {value.code}"


def _brief(value: object) -> str:
    return _Brief().repr(value)[:60]


def encode_array(array: NDArray[Any]) -> Message:
    """The `dtype`, `shape` and `data` keys of an array."""
    return {"dtype": array.dtype.str, "shape": list(array.shape), "data": array.tobytes()}


def decode_array(message: Message) -> NDArray[Any]:
    """A read-only view of the array in a checked frame, or in a map made by `encode_array`."""
    return np.frombuffer(message["data"], _REAL_TYPES[message["dtype"]]).reshape(message["shape"])


def frame_message(frame: Frame) -> Message:
    """The map of a `frame` message."""
    message = {"v": WIRE_VERSION, "seq": int(frame.seq), "time": float(frame.time)}
    named = {} if frame.stream is None else {"stream": frame.stream}
    marked = {"replayed": True} if frame.replayed else {}
    return message | named | marked | encode_array(frame.data)


def check_frame(message: Message) -> None:
    """Raise `Malformed` unless a map is a whole frame. A shape `[pixels]` becomes `[1, pixels]`."""
    seq, stream, name = message.get("seq"), message.get("stream"), message.get("dtype")
    if type(seq) is not int or not 0 <= seq <= MAX_SEQ:
        raise Malformed("seq", f"seq is {_brief(seq)}, not an integer from 0 to 2^63 - 1")
    if stream is not None and (type(stream) is not str or len(stream) > MAX_NAME_LENGTH):
        raise Malformed("stream", f"stream is not text of at most {MAX_NAME_LENGTH} characters")
    if type(name) is not str or name not in _REAL_TYPES:
        raise Malformed("dtype", f"dtype is {_brief(name)}, not a real numeric type")
    shape = message["shape"] = _checked_shape(message.get("shape"))
    data, size = message.get("data"), math.prod(shape) * _REAL_TYPES[name].itemsize
    if type(data) is not bytes or len(data) != size:
        raise Malformed("data", f"data is not the {size} bytes that shape and dtype need")
    if size > MAX_MESSAGE_BYTES:
        raise Malformed("size", f"data is larger than {MAX_MESSAGE_BYTES} bytes")


def _checked_shape(shape: Any) -> list[int]:
    if type(shape) is list and 1 <= len(shape) <= 3:
        full: list[int] = [1, *shape] if len(shape) == 1 else shape
        if (
            type(full[0]) is type(full[-2]) is type(full[-1]) is int
            and 1 <= full[0] <= 2
            and 1 <= full[-2] <= MAX_ACROSS
            and MIN_PIXELS <= full[-1] <= MAX_PIXELS
        ):
            return full
    raise Malformed(
        "shape",
        f"shape is {_brief(shape)}, not [pixels], [channels, pixels] or [channels, across, pixels]"
        f" with 1 or 2 channels, {MIN_PIXELS} to {MAX_PIXELS} pixels, at most {MAX_ACROSS} across",
    )
