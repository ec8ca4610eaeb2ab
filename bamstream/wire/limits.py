"""What a message may hold, and a look at its msgpack headers before anything is built from them.

Unpacked, a byte can become a hundred: the unpacker makes room for each list at its announced
length, and widens text to its widest character.
"""

from bamstream.errors import PeerError

MAX_MESSAGE_BYTES = 64 * 2**20
MAX_TEXT_BYTES = 16 * 2**20
MAX_ITEMS = 65_536
MAX_NESTING = 16
MAX_NAME_LENGTH = 256
MAX_SEQ = 2**63 - 1

# From the msgpack specification, by first byte: what is counted, in how many bytes, and a number
# to add to the count.
_HEADERS = {
    **dict.fromkeys([*range(0x80), *range(0xC0, 0xC4), *range(0xE0, 0x100)], ("bytes", 0, 0)),
    **{0x80 + n: ("pairs", 0, n) for n in range(16)},
    **{0x90 + n: ("items", 0, n) for n in range(16)},
    **{0xA0 + n: ("text", 0, n) for n in range(32)},
    **{0xC4 + n: ("bytes", 2**n, 0) for n in range(3)},
    **{0xC7 + n: ("bytes", 2**n, 1) for n in range(3)},
    **{0xCA + n: ("bytes", 0, size) for n, size in enumerate((4, 8, 1, 2, 4, 8, 1, 2, 4, 8))},
    **{0xD4 + n: ("bytes", 0, 2**n + 1) for n in range(5)},
    **{0xD9 + n: ("text", 2**n, 0) for n in range(3)},
    **{0xDC + n: ("items", 2 * 2**n, 0) for n in range(2)},
    **{0xDE + n: ("pairs", 2 * 2**n, 0) for n in range(2)},
}


class Malformed(PeerError):
    """A message that cannot be used. `cause` is one word, fit to count by."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


def check_size(body: bytes) -> None:
    """Raise `Malformed` unless the bytes are one msgpack value within the limits of size."""
    at, expected, items, text_bytes = 0, 1, 0, 0
    while expected and at < len(body):
        kind, width, count = _HEADERS[body[at]]
        at, expected = at + 1 + width, expected - 1
        if width:
            count += int.from_bytes(body[at - width : at])
        if kind == "bytes":
            at += count
        elif kind == "text":
            at, text_bytes = at + count, text_bytes + count
        else:
            expected, items = expected + count * (2 if kind == "pairs" else 1), items + count
            if items > MAX_ITEMS and expected <= len(body) - at:
                raise Malformed("size", f"more than {MAX_ITEMS} items")
            if items > MAX_ITEMS:
                break
    if expected or at != len(body):
        raise Malformed("encoding", "not one whole msgpack value")
    if text_bytes > MAX_TEXT_BYTES:
        raise Malformed("size", f"more than {MAX_TEXT_BYTES} bytes of text")
