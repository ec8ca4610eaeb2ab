"""The subscribing socket: it keeps its connection alive and holds a burst."""

import time
from collections.abc import Iterable

import zmq

from bamstream.settings.service import Keys
from bamstream.transport.catchup import BEACON
from bamstream.transport.link import Link
from bamstream.transport.sockets import CANCEL, DONTWAIT, SUBSCRIBE
from bamstream.wire.limits import MAX_MESSAGE_BYTES

BATCH = 1024
HEARTBEAT_MS = 5000

_ENVELOPE_BYTES = 2**16
_BATCH_BYTES = 4 * 2**20  # one sync covers a batch, and a larger one would leave the CPU's cache
_SMALL_FRAME_BYTES = 8192
_SHORT_DEPTH, _LEAST_DEPTH = 128, 16
_TOGETHER_S = 1.0
_SKIPPED_PARTS = 10_000  # at a time: a message may have millions
_TIMEOUT_BEATS = 3
_UNANSWERED = 3


class Inlet:
    """Heartbeats go over a second connection, which subscribes to nothing.

    On the first they would do harm whenever its queue is full: a ping to a publisher that has
    just closed discards the unread end of the stream, and the next one makes libzmq 4.3 abort.

    A publisher that speaks ZMTP 3.0 answers no heartbeat. After a few connections that die of their
    first, only TCP's keepalive is trusted.
    """

    def __init__(
        self, endpoint: str, prefixes: Iterable[bytes], keys: Keys, burst_bytes: int
    ) -> None:
        self._burst_bytes: int | None = burst_bytes
        limit = {zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES + _ENVELOPE_BYTES}
        beat = {
            zmq.HEARTBEAT_IVL: HEARTBEAT_MS,
            zmq.HEARTBEAT_TIMEOUT: _TIMEOUT_BEATS * HEARTBEAT_MS,
        }
        depth = {zmq.RCVHWM: _depth(burst_bytes, 0), zmq.SNDHWM: 0}
        self.link = Link(endpoint, keys, limit | depth)
        self.socket = self.link.socket
        for prefix in sorted(prefixes):
            self.subscribe(prefix)
        self._pulse = Link(endpoint, keys, limit | beat | {zmq.RCVHWM: 1})
        self.drained = True
        self._skipping = False
        self._unanswered = 0

    def subscribe(self, prefix: bytes) -> None:
        self.socket.send(SUBSCRIBE + prefix)

    def cancel(self, prefix: bytes) -> None:
        self.socket.send(CANCEL + prefix)

    def read(self) -> list[list[bytes]]:
        """The parts of each message that has arrived, or of a batch if not `drained`."""
        receive = self.socket.recv
        batch: list[list[bytes]] = []
        size, self.drained = 0, False
        if self._skipping and self._skip_parts():
            return batch
        try:
            while size < _BATCH_BYTES and len(batch) < BATCH and not self._skipping:
                part = receive(DONTWAIT, False)  # its `more` is far quicker than the socket's
                parts = [part.bytes]
                if part.more:
                    part = receive(0, False)
                    parts.append(part.bytes)
                    if part.more:  # a third part is enough to refuse it by
                        parts.append(b"")
                        self._skipping = True
                if self._burst_bytes:
                    self._fit_depth(self._burst_bytes, parts)
                batch.append(parts)
                size += len(parts[-1])
        except zmq.Again:
            self.drained = True
        if batch:
            self._pulse.lost_at = None
        return batch

    def watch(self) -> bool:
        """Reconnect where needed. True if the peer broke the protocol or the size limit."""
        now, link, pulse = time.monotonic(), self.link, self._pulse
        pulse.watch(now)
        broken = link.watch(now)
        if pulse.lost_at is not None and now > pulse.lost_at + _TOGETHER_S:
            unaware = link.connected and link.changed_at < pulse.lost_at - _TOGETHER_S
            first_beat_s = (_TIMEOUT_BEATS + 1.5) * HEARTBEAT_MS / 1000
            self._unanswered = (
                self._unanswered + 1 if unaware and pulse.lasted_s < first_beat_s else 0
            )
            if unaware and self._unanswered < _UNANSWERED and not self.socket.poll(0):
                link.redial()
            pulse.lost_at = None
        return broken

    def redial(self) -> None:
        """Drop both connections, with any message that has not come whole, and make new ones."""
        self.link.redial()
        self._pulse.redial()

    def close(self, linger_s: float = 0) -> None:
        self._pulse.close()
        self.link.close(linger_s)

    def _skip_parts(self) -> bool:
        """Throw away more of a refused message, and say whether any of it is left."""
        for _ in range(_SKIPPED_PARTS):
            self._skipping = self.socket.recv(copy=False).more
            if not self._skipping:
                break
        return self._skipping

    def _fit_depth(self, burst_bytes: int, first: list[bytes]) -> None:
        """Size ZeroMQ's queue, which counts messages, by the first: a later change can stall it.

        Its own thread fills it while we compute. A publisher with catch-up needs no long queue.
        """
        depth = _depth(burst_bytes, len(first[-1]))
        self.socket.rcvhwm = min(depth, _SHORT_DEPTH) if first[0] == BEACON else depth
        self._burst_bytes = None


def _depth(burst_bytes: int, message_bytes: int) -> int:
    return min(max(burst_bytes // max(message_bytes, _SMALL_FRAME_BYTES), _LEAST_DEPTH), 2**30)
