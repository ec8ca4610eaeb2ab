"""A subscriber that misses nothing its publisher still has."""

import math
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

from bamstream.settings.service import RESULTS_ENDPOINT, Keys
from bamstream.transport.order import Sequencer
from bamstream.transport.receiver import TICK_S, Receiver
from bamstream.transport.security import check_keys
from bamstream.transport.sockets import Waiter
from bamstream.wire.envelope import SERIES, Envelope, Mark


class Subscriber:
    """Receives the topics that start with any of `topics`. Use it from one thread.

    Frames, results and alarms come once each and in order, across restarts of the publisher.
    They start live, or with history: `from_start`, from the Unix time `since`, or `after` the
    `position` of an earlier subscriber.
    """

    def __init__(
        self,
        endpoint: str = RESULTS_ENDPOINT,
        topics: str | Sequence[str] = ("bav", "alarm."),
        *,
        from_start: bool = False,
        since: float | None = None,
        after: Mapping[str, Sequence[Any]] | None = None,
        keys: Keys | None = None,
    ) -> None:
        keys = keys or Keys()
        check_keys(keys, binds=False, connects=True)
        self._position = {series: Mark(*mark) for series, mark in (after or {}).items()}
        sequencers = {series: Sequencer(by_stream=series == "frame") for series in self._position}
        for series, mark in self._position.items():
            sequencers[series].start_at(mark)
        if since is None and from_start:
            since = -math.inf
        self._receiver = Receiver(
            endpoint,
            [topics] if isinstance(topics, str) else topics,
            keys,
            sequencers=sequencers,
            since={} if since is None else dict.fromkeys(SERIES, float(since)),
        )
        self.endpoint = endpoint
        self._waiter = Waiter([self._receiver.inlet.socket])
        self._ready: deque[Envelope] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Envelope]:
        while envelope := self.receive():
            yield envelope

    @property
    def connected(self) -> bool:
        return self._receiver.inlet.link.connected

    @property
    def catching_up(self) -> bool:
        """Whether history or missed messages are still on their way."""
        return any(follower.asking for follower in self._receiver.followers.values())

    def catching_up_on(self, series: str) -> bool:
        """The same for one series: `frame`, `bav` or `alarm`."""
        return series in self._receiver.followers and self._receiver.followers[series].asking

    @property
    def position(self) -> dict[str, Mark]:
        """The last message received of each series. It survives JSON, and goes into `after`."""
        return dict(self._position)

    def receive(self, timeout_s: float | None = None) -> Envelope | None:
        """The next message, or None after the timeout."""
        self._wait(timeout_s)
        return self._noted(self._ready.popleft()) if self._ready else None

    def receive_many(self, timeout_s: float | None = None) -> list[Envelope]:
        """The messages that are ready, as soon as there is one; none after the timeout."""
        self._wait(timeout_s)
        ready, self._ready = self._ready, deque()
        return [self._noted(envelope) for envelope in ready]

    def close(self) -> None:
        self._receiver.close(self._position)

    def _wait(self, timeout_s: float | None) -> None:
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while not self._ready:
            self._ready.extend(self._receiver.collect())
            left_s = deadline - time.monotonic()
            if left_s <= 0:
                return
            if not self._ready and not self._receiver.busy:
                self._waiter.wait(min(left_s, TICK_S))

    def _noted(self, envelope: Envelope) -> Envelope:
        if envelope.series:
            self._position[envelope.series] = envelope.mark
        return envelope
