"""The control link. A request is a command's name and a map; a reply is `ok` or `error` and one."""

import time
from collections.abc import Callable
from typing import Any

import zmq

from bamstream.errors import BamstreamError, PeerError, SettingsError
from bamstream.messages import Message
from bamstream.settings.service import Keys
from bamstream.transport.security import check_keys
from bamstream.transport.sockets import DONTWAIT, Port, is_local
from bamstream.wire.codec import encode
from bamstream.wire.envelope import open_parts

MAX_REQUEST_BYTES = 2**16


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
    port = Port(zmq.REQ, {zmq.SNDTIMEO: timeout_ms, zmq.RCVTIMEO: timeout_ms})
    port.connect(endpoint, keys)
    try:
        port.socket.send_multipart([command.encode(), body])
        reply = open_parts(port.socket.recv_multipart())
    except zmq.Again:
        raise PeerError(
            f"no answer from {endpoint} in {timeout_s:g} s:"
            " no processor is running there, or it does not accept these keys"
        ) from None
    finally:
        port.close()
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

    def answer(self, handle: Callable[[str, Message], Message]) -> None:
        """Reply to one waiting request with what `handle` returns, or the error that it raises."""
        try:
            client, *parts = self.socket.recv_multipart(DONTWAIT)
        except zmq.Again:
            return
        route = [client, parts.pop(0)] if parts[0] == b"" else [client]
        try:
            envelope = open_parts(parts)
            outcome, reply = b"ok", handle(envelope.topic, envelope.message)
        except BamstreamError as error:
            outcome, reply = b"error", {"error": str(error)}
        self.socket.send_multipart([*route, outcome, encode({"time": time.time(), **reply})])

    def close(self) -> None:
        self._port.close(linger_s=0.1)
