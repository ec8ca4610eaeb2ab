"""The subscribing socket: it keeps its connection alive and queues what arrives."""

import time
from collections import deque
from collections.abc import Iterable

import zmq

from bamstream.settings.service import Keys
from bamstream.transport.link import Link
from bamstream.transport.sockets import CANCEL, DONTWAIT, SUBSCRIBE
from bamstream.transport.wire import MAX_MESSAGE_BYTES

HEARTBEAT_MS = 5000

_RCVMORE = int(zmq.RCVMORE)
_ENVELOPE_BYTES = 2**16
_QUEUED_COST_BYTES = 256
_TOGETHER_S = 1.0


class Inlet:
    """Heartbeats go over a second connection, which subscribes to nothing.

    On the first they would do harm whenever its queue is full: a ping to a publisher that has
    just closed discards the unread end of the stream, and the next one makes libzmq 4.3 abort.
    """

    def __init__(self, endpoint: str, prefixes: Iterable[bytes], keys: Keys) -> None:
        limit = {zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES + _ENVELOPE_BYTES}
        beat = {zmq.HEARTBEAT_IVL: HEARTBEAT_MS, zmq.HEARTBEAT_TIMEOUT: 3 * HEARTBEAT_MS}
        # ZeroMQ counts messages, not bytes, so its queue is short and ours is the long one.
        self.link = Link(endpoint, keys, limit | {zmq.RCVHWM: 128, zmq.SNDHWM: 0})
        self.socket = self.link.socket
        for prefix in sorted(prefixes):
            self.subscribe(prefix)
        self._pulse = Link(endpoint, keys, limit | beat | {zmq.RCVHWM: 1})
        self.queue: deque[list[bytes]] = deque()
        self._queued_bytes = 0

    def subscribe(self, prefix: bytes) -> None:
        self.socket.send(SUBSCRIBE + prefix)

    def cancel(self, prefix: bytes) -> None:
        self.socket.send(CANCEL + prefix)

    def fill(self, limit_bytes: int) -> bool:
        """Move what has arrived into the queue, up to a size. True if nothing is left behind."""
        receive, get = self.socket.recv, self.socket.get
        try:
            while self._queued_bytes < limit_bytes:
                parts = [receive(DONTWAIT)]
                while get(_RCVMORE):
                    parts[2:] = [receive()]  # a third part is enough to refuse it by
                self.queue.append(parts)
                self._queued_bytes += sum(map(len, parts)) + _QUEUED_COST_BYTES
                self._pulse.lost_at = None
        except zmq.Again:
            return True
        return False

    def take(self) -> list[bytes]:
        """The parts of the oldest queued message."""
        parts = self.queue.popleft()
        self._queued_bytes -= sum(map(len, parts)) + _QUEUED_COST_BYTES
        return parts

    def watch(self) -> bool:
        """Reconnect where needed. True if the peer broke the protocol or the size limit."""
        now, link, pulse = time.monotonic(), self.link, self._pulse
        pulse.watch(now)
        broken = link.watch(now)
        if pulse.lost_at is not None and now > pulse.lost_at + _TOGETHER_S:
            unaware = link.connected and link.changed_at < pulse.lost_at - _TOGETHER_S
            if unaware and not self.socket.poll(0):
                link.redial()
            pulse.lost_at = None
        return broken

    def close(self, linger_s: float = 0) -> None:
        self._pulse.close()
        self.link.close(linger_s)
