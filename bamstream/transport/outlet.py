"""The publishing socket: an ordinary PUB to plain subscribers, which also answers catch-up."""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Generator, Iterable, Sequence

import zmq

from bamstream.settings.service import Keys
from bamstream.transport.backlog import Backlog
from bamstream.transport.catchup import (
    BEACON,
    BEACON_PERIOD_S,
    REQUEST,
    RESERVED,
    Beacon,
    Page,
    Request,
)
from bamstream.transport.sockets import CANCEL, DONTWAIT, SNDMORE, SUBSCRIBE, Port
from bamstream.wire.envelope import Mark, Packed, same_place
from bamstream.wire.limits import Malformed

_EVERYTHING = [bytes([first]) for first in range(256) if first != RESERVED[0]]
_MAX_SUBSCRIPTION_BYTES = 4096
_MAX_ANSWERS = 64
_SLICE_S = 0.002
# TCP's own timeout, not ZeroMQ's heartbeats, which subscribers that speak ZMTP 3.0 do not answer.
_PATIENCE = {zmq.TCP_MAXRT: 60_000}


class Outlet:
    """Not thread-safe. Call `attend` when `socket` has input or `busy`, and ten times a second.

    A subscriber may fall `queue` messages behind. Then, if `lossless`, `send` fails; otherwise
    that subscriber loses messages, and is dropped if it reads nothing for a minute.
    """

    def __init__(
        self, endpoint: str, backlogs: dict[str, Backlog], keys: Keys, queue: int, lossless: bool
    ) -> None:
        options = {zmq.XPUB_MANUAL: 1, zmq.SNDHWM: queue, zmq.MAXMSGSIZE: _MAX_SUBSCRIPTION_BYTES}
        self._port = Port(
            zmq.XPUB, options | ({zmq.XPUB_NODROP: 1, zmq.SNDTIMEO: 10} if lossless else _PATIENCE)
        )
        self.socket = self._port.socket
        self.endpoint = self._port.bind(endpoint, keys)
        self.backlogs = backlogs
        self.closing = False
        self.joins = 0
        """Subscriptions to topics so far."""
        self.greeted_at = -math.inf
        self.asked_at: float | None = None
        self.paging_at: float | None = None
        """When a page was last sent that left its asker with more to fetch."""
        self._subscriptions: Counter[bytes] = Counter()
        self._requests: dict[bytes, Request] = {}
        self._withdrawn: dict[str, Request] = {}  # the last of each series: how far a leaver got
        self._answers: dict[bytes, Generator[None, None, Page]] = {}
        self._beacon_due = 0.0

    @property
    def busy(self) -> bool:
        return bool(self._answers)

    @property
    def confirmed(self) -> bool:
        """Whether all that use catch-up have reached the heads, or the last to leave had."""
        requests = self._requests or self._withdrawn
        return all(same_place(r.after, self.backlogs[r.series].head) for r in requests.values())

    def subscribers(self, topic: str) -> int:
        """How many subscriptions a topic matches; or, for "", how many there are."""
        name, held = topic.encode(), self._subscriptions.items()
        return sum(n for p, n in held if name.startswith(p) or not (name or p.startswith(RESERVED)))

    def heads(self) -> dict[str, Mark | None]:
        """The last message published of each series."""
        return {series: backlog.head for series, backlog in self.backlogs.items()}

    def publish(self, messages: Iterable[Packed]) -> None:
        """Send results and alarms, and keep them for catch-up. Not for a lossless outlet."""
        results, alarms = self.backlogs["bav"], self.backlogs["alarm"]
        send = super(zmq.Socket, self.socket).send  # pyzmq's wrapper takes as long as the sending
        for message in messages:
            send(message.topic.encode(), SNDMORE)
            send(message.body)
            (results if message.topic == "bav" else alarms).keep(message)

    def send(self, parts: Sequence[bytes], flags: int = 0) -> bool:
        """Publish. False means that the outlet is lossless and a subscriber has no room yet."""
        send = self.socket.send
        try:
            for part in parts[:-1]:
                send(part, flags | SNDMORE)
            send(parts[-1], flags)
        except zmq.Again:
            return False
        return True

    def attend(self) -> None:
        """Take subscriptions, work on answers for a moment, and send the beacon when it is due."""
        deadline = time.monotonic() + _SLICE_S
        with contextlib.suppress(zmq.Again):
            for _ in range(1024):
                self._on_notice(self.socket.recv(DONTWAIT))
        for topic in list(self._answers):
            self._work_on(topic, deadline)
        if self.closing or deadline >= self._beacon_due:
            sent = self.send((BEACON, Beacon(self.heads(), self.closing).encode()), DONTWAIT)
            self._beacon_due = deadline + BEACON_PERIOD_S if sent else 0.0

    def close(self, linger_s: float = 0) -> None:
        self._answers.clear()
        self._port.close(linger_s)

    def _on_notice(self, notice: bytes) -> None:
        """Apply a change of subscription, which in manual mode is left to us."""
        kind, prefix = notice[:1], notice[1:]
        if kind not in (SUBSCRIBE, CANCEL):
            return
        # A subscriber to frames alone gets the beacon unasked, so that a processor has no need to
        # send a plain source anything strange. A plain SUB socket filters it out.
        routes = {b"": _EVERYTHING, b"frame": [prefix, BEACON]}.get(prefix, [prefix])
        for route in routes:
            self.socket.set(zmq.SUBSCRIBE if kind == SUBSCRIBE else zmq.UNSUBSCRIBE, route)
        self._subscriptions[prefix] += 1 if kind == SUBSCRIBE else -1
        self.joins += kind == SUBSCRIBE and not prefix.startswith(RESERVED)
        if self._subscriptions[prefix] <= 0:
            del self._subscriptions[prefix]
            self._answers.pop(prefix, None)
            if request := self._requests.pop(prefix, None):
                self._withdrawn[request.series] = request
        elif kind == SUBSCRIBE and BEACON in routes:
            self._beacon_due, self.greeted_at = 0.0, time.monotonic()
        elif kind == SUBSCRIBE and prefix.startswith(REQUEST):
            with contextlib.suppress(Malformed):
                self._on_request(prefix, Request.from_topic(prefix))

    def _on_request(self, topic: bytes, request: Request) -> None:
        self.asked_at = time.monotonic()
        self._requests[topic] = request
        if topic not in self._answers and len(self._answers) < _MAX_ANSWERS:
            self._answers[topic] = self.backlogs[request.series].answer(request)

    def _work_on(self, topic: bytes, deadline: float) -> None:
        steps = self._answers.pop(topic)
        try:
            next(steps)
            while time.monotonic() < deadline:
                next(steps)
        except StopIteration as finished:
            page: Page = finished.value
            if self.send((topic, page.encode()), DONTWAIT):
                self.paging_at = time.monotonic() if page.more else None
            else:
                self._on_request(topic, self._requests[topic])
        else:
            self._answers[topic] = steps
