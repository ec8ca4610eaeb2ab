"""The control link. A request is a command's name and a map; a reply is `ok` or `error` and one."""

import time
from collections import deque
from collections.abc import Callable, Generator
from typing import Any

import zmq

from bamstream.errors import BamstreamError, PeerError, SettingsError
from bamstream.messages import Message
from bamstream.settings.service import Keys
from bamstream.transport.link import Link
from bamstream.transport.security import check_keys
from bamstream.transport.sockets import DONTWAIT, RCVMORE, Port, is_local
from bamstream.wire.codec import encode
from bamstream.wire.envelope import open_parts

MAX_REQUEST_BYTES = 2**16

Steps = Generator[None, None, Message]
"""A reply that takes a while, worked out in small steps."""

_MAX_SLOW_REPLIES = 4
_SLICE_S = 0.002
_KEPT_PARTS = 5  # the client, an empty part, two of the request, and one too many


def request(
    endpoint: str, command: str, *, keys: Keys | None = None, timeout_s: float = 5, **arguments: Any
) -> Message:
    """Send one command and return the reply, or raise `PeerError`. Safe from any thread."""
    keys = keys or Keys()
    check_keys(keys, binds=False, connects=True)
    try:
        body = encode({"time": time.time(), **arguments})
    except (UnicodeError, OverflowError) as error:
        raise SettingsError(f"cannot send this command: {error}") from None
    if len(body) > MAX_REQUEST_BYTES:
        raise SettingsError(f"a command may take {MAX_REQUEST_BYTES} bytes at most")
    timeout_ms = round(timeout_s * 1000)
    link = Link(endpoint, keys, {zmq.SNDTIMEO: timeout_ms, zmq.RCVTIMEO: timeout_ms}, zmq.REQ)
    try:
        link.socket.send_multipart([command.encode(), body])
        reply = open_parts(link.socket.recv_multipart())
    except zmq.Again:
        link.follow(time.monotonic())
        silent = "it is starting or stuck" if link.connected else "no processor is running there"
        raise PeerError(
            f"no answer from {endpoint} in {timeout_s:g} s: {link.refusal or silent}"
        ) from None
    finally:
        link.close()
    if reply.topic != "ok":
        raise PeerError(str(reply.message.get("error")))
    return reply.message


class ControlSocket:
    """The processor's end. A client that goes away without its reply blocks nothing."""

    def __init__(self, endpoint: str, keys: Keys, insecure: bool = False) -> None:
        if not (is_local(endpoint) or keys.allow or insecure):
            raise SettingsError(
                f"--control {endpoint} is open to other machines:"
                " give --key and --allow, or --insecure-control"
            )
        options = {zmq.MAXMSGSIZE: MAX_REQUEST_BYTES, zmq.SNDHWM: 16, zmq.RCVHWM: 16}
        self._port = Port(zmq.ROUTER, options)
        self.socket = self._port.socket
        self.endpoint = self._port.bind(endpoint, keys)
        self._slow: deque[tuple[list[bytes], Steps]] = deque()

    @property
    def busy(self) -> bool:
        return bool(self._slow)

    def answer(self, handle: Callable[[str, Message], Message | Steps]) -> None:
        """Reply to one waiting request with what `handle` returns, or the error that it raises.

        Then work for a moment on a reply that takes a while.
        """
        if parts := self._receive():
            route = parts[: 2 if parts[1] == b"" else 1]
            try:
                envelope = open_parts(parts[len(route) :])
                reply = handle(envelope.topic, envelope.message)
                if isinstance(reply, dict):
                    self._send(route, b"ok", reply)
                elif len(self._slow) < _MAX_SLOW_REPLIES:
                    self._slow.append((route, reply))
                else:
                    raise PeerError("too many such requests are being answered: try again")
            except BamstreamError as error:
                self._send(route, b"error", {"error": str(error)})
        if self._slow:
            self._work_on(*self._slow.popleft())

    def close(self) -> None:
        self._port.close(linger_s=0.1)

    def _receive(self) -> list[bytes]:
        try:
            parts = [self.socket.recv(DONTWAIT)]
        except zmq.Again:
            return []
        while self.socket.get(RCVMORE):
            parts[_KEPT_PARTS - 1 :] = [self.socket.recv()]
        return parts

    def _work_on(self, route: list[bytes], steps: Steps) -> None:
        deadline = time.monotonic() + _SLICE_S
        try:
            while time.monotonic() < deadline:
                next(steps)
        except StopIteration as finished:
            self._send(route, b"ok", finished.value)
        except BamstreamError as error:
            self._send(route, b"error", {"error": str(error)})
        else:
            self._slow.appendleft((route, steps))

    def _send(self, route: list[bytes], outcome: bytes, reply: Message) -> None:
        self.socket.send_multipart([*route, outcome, encode({"time": time.time(), **reply})])
