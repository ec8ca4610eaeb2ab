"""The subscribing socket: it keeps its connection alive and queues what arrives."""

import contextlib
import sys
import time
from collections import deque
from collections.abc import Iterable

import zmq

from bamstream.settings.service import Keys
from bamstream.transport.sockets import CANCEL, DONTWAIT, SUBSCRIBE, Port
from bamstream.transport.wire import MAX_MESSAGE_BYTES

_RCVMORE = int(zmq.RCVMORE)
_ENVELOPE_BYTES = 2**16
_QUEUED_COST_BYTES = 256
_REDIAL_S = 0.05
_REFUSED_REDIAL_S = 1.0
_EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
)


class Inlet:
    """An XSUB socket, which unlike SUB lets a beacon in that it has not subscribed to.

    Give `heartbeat_s` only for a reader that never pauses: libzmq aborts the process if a
    heartbeat falls due on a broken connection whose queue is full.
    """

    def __init__(
        self, endpoint: str, prefixes: Iterable[bytes], keys: Keys, heartbeat_s: float | None
    ) -> None:
        # ZeroMQ counts messages, not bytes, so its queue is short and ours is the long one.
        options = {
            zmq.RCVHWM: 128,
            zmq.SNDHWM: 0,
            zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES + _ENVELOPE_BYTES,
        }
        if heartbeat_s:
            options[zmq.HEARTBEAT_IVL] = round(heartbeat_s * 1000)
            options[zmq.HEARTBEAT_TIMEOUT] = round(heartbeat_s * 3000)
        self._port = Port(zmq.XSUB, options)
        self.socket = self._port.socket
        self._monitor = self.socket.get_monitor_socket(_EVENTS)
        self.endpoint = endpoint
        self.connected = False
        self.refused = False
        """Whether the latest handshake failed, as it does with a wrong or missing key."""
        self.queue: deque[list[bytes]] = deque()
        self._queued_bytes = 0
        self._redial_at: float | None = None
        for prefix in prefixes:
            self.subscribe(prefix)
        self._port.connect(endpoint, keys)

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
        except zmq.Again:
            return True
        return False

    def take(self) -> list[bytes]:
        """The parts of the oldest queued message."""
        parts = self.queue.popleft()
        self._queued_bytes -= sum(map(len, parts)) + _QUEUED_COST_BYTES
        return parts

    def watch(self) -> bool:
        """Follow the connection's state. True if the peer broke the protocol or the size limit.

        libzmq never reconnects after that, or after a refused key, so it is done here.
        """
        now = time.monotonic()
        with contextlib.suppress(zmq.Again):
            while True:
                notice, _ = self._monitor.recv_multipart(DONTWAIT)
                self._on_event(int.from_bytes(notice[:2], sys.byteorder), now)
        if self._redial_at is None or now < self._redial_at or self.socket.poll(0):
            return False
        self.redial()
        return not self.refused

    def redial(self) -> None:
        """Drop the connection and make a new one."""
        self._redial_at, self.connected = None, False
        with contextlib.suppress(zmq.ZMQError):
            self.socket.disconnect(self.endpoint)
        self.socket.connect(self.endpoint)

    def close(self, linger_s: float = 0) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
        self._port.close(linger_s)

    def _on_event(self, event: int, now: float) -> None:
        match event:
            case zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.connected, self.refused = True, False
            case zmq.EVENT_DISCONNECTED:
                self.connected = False
                self._redial_at = now + (_REFUSED_REDIAL_S if self.refused else _REDIAL_S)
            case zmq.EVENT_CONNECT_RETRIED:
                self._redial_at = None
            case _:
                self.refused = True
