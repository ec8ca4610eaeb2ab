"""A source of frames that a processor can catch up from."""

import math
import threading
import time as clock
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bamstream.errors import InputError
from bamstream.messages import Frame
from bamstream.settings.service import FRAMES_ENDPOINT, Keys
from bamstream.transport.backlog import Backlog
from bamstream.transport.outlet import Outlet
from bamstream.transport.security import check_keys
from bamstream.wire.codec import check_frame, encode, encode_rows, frame_message
from bamstream.wire.envelope import SERIES, Packed, open_body, series_of
from bamstream.wire.limits import Malformed

Tamper = Callable[[list[bytes]], Iterable[Sequence[bytes]]]
"""Given the two parts of a frame, returns the messages to send in its place."""

_TICK_S = 0.01
_PAGING_PAUSE_S = 1.0
_FIRST_REQUEST_S = 0.3
_QUEUE = 1000


class Publisher:
    """Publishes frames and keeps the latest `buffer_mb` of them for subscribers that missed some.

    If `lossless`, publishing waits while there is no subscriber to frames or any is behind.
    `tamper` alters what is sent, for testing, while the buffer keeps the true frame.
    """

    def __init__(
        self,
        endpoint: str = FRAMES_ENDPOINT,
        *,
        stream: str | None = None,
        buffer_mb: float = 128,
        lossless: bool = False,
        linger_s: float = 10,
        keys: Keys | None = None,
        tamper: Tamper | None = None,
    ) -> None:
        keys = keys or Keys()
        check_keys(keys, binds=True, connects=False)
        backlogs = {series: Backlog(int(buffer_mb * 1e6)) for series in SERIES}
        self._outlet = Outlet(endpoint, backlogs, keys, _QUEUE, lossless)
        self.endpoint = self._outlet.endpoint
        self.stream = stream
        self._lossless, self._linger_s, self._tamper = lossless, linger_s, tamper
        self._next_seq = 0
        self._attended_at = 0.0
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._attendant = threading.Thread(target=self._attend_while_open, daemon=True)
        self._attendant.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        self.close(wait=error_type is None)

    def wait_for_subscriber(
        self, timeout_s: float | None = None, *, topic: str = "frame", count: int = 1
    ) -> bool:
        """Wait until a topic has `count` subscribers, and say whether it came to that."""
        deadline = math.inf if timeout_s is None else clock.monotonic() + timeout_s
        while True:
            with self._lock:
                if self._outlet.subscribers(topic) >= count:
                    return True
            if clock.monotonic() >= deadline:
                return False
            clock.sleep(_TICK_S)

    def publish(self, data: ArrayLike, *, time: float | None = None, seq: int | None = None) -> int:
        """Publish one frame and return its `seq`: by default the next, taken now."""
        seq = self._next_seq if seq is None else int(seq)
        time = clock.time() if time is None else float(time)
        message = frame_message(Frame(seq, time, np.asarray(data), self.stream))
        try:
            check_frame(message)
            if not math.isfinite(time):
                raise Malformed("time", f"time is {time}")
        except Malformed as error:
            raise InputError(f"cannot publish this frame: {error}") from None
        self.send_packed(Packed("frame", encode_rows([message])[0], self.stream or None, seq, time))
        self._next_seq = seq + 1
        return seq

    def send(self, topic: str, message: Mapping[str, Any]) -> None:
        """Publish any map on any topic. `v` is added, and `time` if it has none."""
        try:
            envelope = open_body(topic, encode({"time": clock.time(), **message}))
        except (Malformed, TypeError, OverflowError) as error:
            raise InputError(f"cannot publish this message: {error}") from None
        self.send_packed(envelope.packed)

    def send_packed(self, message: Packed) -> None:
        """Publish a message that is already encoded."""
        parts, series = [message.topic.encode(), message.body], series_of(message.topic)
        wire = self._tamper(parts) if self._tamper and series == "frame" else [parts]
        with self._lock:
            if clock.monotonic() > self._attended_at + _TICK_S:
                self._attend()
            while self._lossless and series == "frame" and self._must_pause():
                self._outlet.socket.poll(round(_TICK_S * 1000))
                self._attend()
            for each in wire:
                while not self._outlet.send(each):
                    self._attend()
            if series:
                self._outlet.backlogs[series].keep(message)

    def close(self, wait: bool = True) -> None:
        """Close. If `wait`, first let subscribers take what they lack.

        One that uses catch-up is waited for until `linger_s` after its last request, so it has
        time to restart. If `lossless`, what is queued for any subscriber is sent in full.
        """
        if self._closed.is_set():
            return
        self._closed.set()
        self._attendant.join()
        linger_s = 0.0
        try:
            if wait:
                self._see_subscribers_out()
                linger_s = math.inf if self._lossless else 1.0
        finally:
            self._outlet.close(linger_s)

    def _must_pause(self) -> bool:
        """Whether publishing now could push frames out of the buffer before they are fetched."""
        paging_at = self._outlet.paging_at
        paging = paging_at is not None and clock.monotonic() < paging_at + _PAGING_PAUSE_S
        return paging or self._outlet.busy or not self._outlet.subscribers("frame")

    def _see_subscribers_out(self) -> None:
        outlet, began = self._outlet, clock.monotonic()
        outlet.closing = True
        outlet.attend()
        while not outlet.confirmed or clock.monotonic() < outlet.greeted_at + _FIRST_REQUEST_S:
            if clock.monotonic() > max(began, outlet.asked_at or began) + self._linger_s:
                return
            clock.sleep(_TICK_S)
            outlet.attend()

    def _attend(self) -> None:
        self._outlet.attend()
        self._attended_at = clock.monotonic()

    def _attend_while_open(self) -> None:
        while not self._closed.wait(_TICK_S):
            with self._lock:
                self._attend()
