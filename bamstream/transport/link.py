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
    | zmq.EVENT_CLOSED
    | zmq.EVENT_CONNECT_RETRIED
)


class Link:
    """By default XSUB, which unlike SUB lets a beacon in that it has not subscribed to."""

    def __init__(
        self, endpoint: str, keys: Keys, options: dict[zmq.SocketOption, int], kind: int = zmq.XSUB
    ) -> None:
        self._port, self._keyed = Port(kind, options), bool(keys.key and keys.server_key)
        self.socket, self.endpoint = self._port.socket, endpoint
        self.connected = False
        self.refusal: str | None = None
        """What was seen of the latest handshake, if it failed."""
        self.lasted_s = 0.0
        """How long the last working connection did."""
        self.changed_at = -math.inf
        self.lost_at: float | None = None
        """When a working connection last ended. For the owner to reset."""
        self._redial_at: float | None = None
        self._monitor = self.socket.get_monitor_socket(_EVENTS)
        self._port.connect(endpoint, keys)

    def follow(self, now: float) -> None:
        """Take note of what has happened to the connection."""
        with contextlib.suppress(zmq.Again):
            while True:
                notice, _ = self._monitor.recv_multipart(DONTWAIT)
                self._on_event(int.from_bytes(notice[:2], sys.byteorder), now)

    def watch(self, now: float) -> bool:
        """Follow the connection's state. True if the peer broke the protocol or the size limit.

        libzmq never reconnects after that, or after a refused key, so it is done here.
        """
        self.follow(now)
        if self._redial_at is None or now < self._redial_at or self.socket.poll(0):
            return False
        self.redial()
        return not self.refusal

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
        before, self.changed_at = self.changed_at, now
        match event:
            case zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.connected, self.refusal = True, None
            case zmq.EVENT_DISCONNECTED:
                if self.connected:
                    self.lost_at, self.lasted_s = now, now - before
                self.connected = False
                self._redial_at = now + (_REFUSED_REDIAL_S if self.refusal else _REDIAL_S)
            case zmq.EVENT_CONNECT_RETRIED:
                self._redial_at = None
            case zmq.EVENT_CLOSED:  # nothing listens there any more
                self.refusal, self.changed_at = None, before
            case _:
                self.refusal = f"the handshake with {self.endpoint} failed: {self._why(event)}"

    def _why(self, event: int) -> str:
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return "it does not accept these keys; is ours in its --allow folder?"
        if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            return "only one end uses CURVE keys, or it is another kind of socket"
        server = "whose key is not --server-key" if self._keyed else "that insists on CURVE"
        return (
            "it accepted the connection and then closed it, as a tunnel or proxy with no far end"
            f" does, or a program {server}"
        )
