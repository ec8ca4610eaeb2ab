"""The catch-up protocol's messages: beacon, request and page. docs/messages.md describes it.

All three use topics that start with `RESERVED`, a byte that no text topic has, and which a
publisher leaves out of a subscription to everything.
"""

import math
import time
from typing import Any, NamedTuple

from bamstream.wire.codec import decode, encode
from bamstream.wire.envelope import SERIES, Mark, Packed
from bamstream.wire.limits import Malformed

RESERVED = b"\xff"
BEACON = RESERVED + b"beacon"
REQUEST = RESERVED + b"ask"
BEACON_PERIOD_S = 1.0
PAGE_BYTES = 2 * 2**20
PAGE_MESSAGES = 2048


class Beacon(NamedTuple):
    """A publisher's word that it answers requests, with the last message of each series."""

    heads: dict[str, Mark | None]
    closing: bool = False

    def encode(self) -> bytes:
        return encode({"time": time.time(), **self._asdict()})

    @classmethod
    def decode(cls, body: bytes) -> "Beacon":
        match decode(body):
            case {"heads": dict(heads), "closing": bool(closing)}:
                return cls({series: _mark(heads.get(series)) for series in SERIES}, closing)
        raise Malformed("catch_up", "not a beacon")


class Request(NamedTuple):
    """For what came after a mark or, without one, from the first message at or after a time."""

    series: str
    after: Mark | None
    since: float = -math.inf
    digest: int | None = None
    """Of the frame at `after`. A source that has started again may have the same marks."""

    def topic(self) -> bytes:
        """The subscription that asks, which is also the topic of the answer."""
        return REQUEST + encode({"time": 0, **self._asdict()})

    @classmethod
    def from_topic(cls, topic: bytes) -> "Request":
        match message := decode(topic.removeprefix(REQUEST)):
            case {"series": str(series), "after": after, "since": float(since)} if series in SERIES:
                return cls(series, _mark(after), since, message.get("digest"))
        raise Malformed("catch_up", "not a request")


class Page(NamedTuple):
    """An answer: topics and bodies, the mark to go on from, and whether more is waiting there."""

    messages: list[tuple[str, bytes]]
    last: Mark | None
    more: bool

    @classmethod
    def of(cls, messages: list[Packed], last: Mark | None, more: bool) -> "Page":
        return cls([(message.topic, message.body) for message in messages], last, more)

    def encode(self) -> bytes:
        return encode({"time": time.time(), **self._asdict()})

    @classmethod
    def decode(cls, body: bytes) -> "Page":
        match decode(body):
            case {"messages": list(messages), "last": last, "more": bool(more)}:
                return cls([_message(pair) for pair in messages], _mark(last), more)
        raise Malformed("catch_up", "not a page")


def _message(pair: Any) -> tuple[str, bytes]:
    match pair:
        case [str(topic), bytes(body)]:
            return topic, body
    raise Malformed("catch_up", "not a topic and a body")


def _mark(value: Any) -> Mark | None:
    match value:
        case None:
            return None
        case [str() | None as stream, int(number), float(moment) | int(moment)]:
            return Mark(stream, number, moment)
    raise Malformed("catch_up", "not a mark")
