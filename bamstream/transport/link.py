"""A connecting socket that knows the state of its connection."""

import contextlib
import math
import sys

import zmq

from bamstream.settings.service import Keys
from bamstream.transport.sockets import DONTWAIT, Port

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


class Link:
    """An XSUB socket, which unlike SUB lets a beacon in that it has not subscribed to."""

    def __init__(self, endpoint: str, keys: Keys, options: dict[zmq.SocketOption, int]) -> None:
        self._port = Port(zmq.XSUB, options)
        self.socket, self.endpoint = self._port.socket, endpoint
        self.connected = False
        self.refused = False
        """Whether the latest handshake failed, as it does with a wrong or missing key."""
        self.changed_at = -math.inf
        self.lost_at: float | None = None
        """When a working connection last ended. For the owner to reset."""
        self._redial_at: float | None = None
        self._monitor = self.socket.get_monitor_socket(_EVENTS)
        self._port.connect(endpoint, keys)

    def watch(self, now: float) -> bool:
        """Follow the connection's state. True if the peer broke the protocol or the size limit.

        libzmq never reconnects after that, or after a refused key, so it is done here.
        """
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
        self.changed_at = now
        match event:
            case zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.connected, self.refused = True, False
            case zmq.EVENT_DISCONNECTED:
                self.lost_at = now if self.connected else self.lost_at
                self.connected = False
                self._redial_at = now + (_REFUSED_REDIAL_S if self.refused else _REDIAL_S)
            case zmq.EVENT_CONNECT_RETRIED:
                self._redial_at = None
            case _:
                self.refused = True
