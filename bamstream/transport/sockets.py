"""Sockets that bind, connect, wait and close in the same way everywhere."""

import contextlib
import errno
import ipaddress
import os
import re
import socket
from collections.abc import Callable, Iterable
from pathlib import Path

import zmq

from bamstream.errors import ResourceError, SettingsError
from bamstream.settings.service import Keys
from bamstream.transport.security import secure_client, secure_server

# Plain integers: pyzmq's enumerations cost a microsecond each time they are combined.
DONTWAIT = int(zmq.DONTWAIT)
RCVMORE = int(zmq.RCVMORE)
SNDMORE = int(zmq.SNDMORE)
SUBSCRIBE, CANCEL = b"\x01", b"\x00"

_KEEPALIVE = {
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 30,
    zmq.TCP_KEEPALIVE_INTVL: 10,
    zmq.TCP_KEEPALIVE_CNT: 3,
}


class Port:
    """A socket with a context of its own, so that closing it waits for nothing else."""

    def __init__(self, kind: int, options: dict[zmq.SocketOption, int]) -> None:
        self.socket: zmq.Socket[bytes] = zmq.Context().socket(kind)
        self._stop_admitting: Callable[[], None] = lambda: None
        for option, value in {zmq.LINGER: 0, **_KEEPALIVE, **options}.items():
            self.socket.set(option, value)

    def bind(self, endpoint: str, keys: Keys) -> str:
        """Bind, and return the endpoint with a port of `*` filled in."""
        try:
            _check_vacant(endpoint)
            self._stop_admitting = secure_server(self.socket, keys)
            self.socket.ipv6 = "[" in endpoint
            self.socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        except BaseException as error:
            self.close()
            raise _explained(error, "bind", endpoint) from None
        return self.socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def connect(self, endpoint: str, keys: Keys) -> None:
        try:
            secure_client(self.socket, keys)
            self.socket.ipv6 = needs_ipv6(endpoint.partition("tcp://")[2].rpartition(":")[0])
            self.socket.connect(endpoint)
        except BaseException as error:
            self.close()
            raise _explained(error, "connect to", endpoint) from None

    def close(self, linger_s: float = 0) -> None:
        """Close, giving unsent messages `linger_s` to leave."""
        if not self.socket.closed:
            self._stop_admitting()
            self.socket.close(linger=int(min(linger_s * 1000, 2**31 - 1)))
            self.socket.context.destroy(linger=0)


def needs_ipv6(host: str) -> bool:
    """Whether a host has only an IPv6 address. Asked for IPv6, ZeroMQ would never try IPv4."""
    if "[" in host or not host:
        return bool(host)
    try:
        return all(found[0] == socket.AF_INET6 for found in socket.getaddrinfo(host, None))
    except (OSError, UnicodeError):
        return False


def _check_vacant(endpoint: str) -> None:
    """ZeroMQ deletes whatever is at an `ipc://` path, even the socket of a running program."""
    name = endpoint.removeprefix("ipc://")
    if name == endpoint or not os.access(name, os.F_OK):
        return
    if not Path(name).is_socket():
        raise ResourceError(f"cannot bind {endpoint}: a file that is no socket is there")
    with socket.socket(socket.AF_UNIX) as probe, contextlib.suppress(OSError):
        probe.setblocking(False)
        if probe.connect_ex(name) in (0, errno.EAGAIN):  # a crashed program's socket refuses
            raise zmq.ZMQError(zmq.EADDRINUSE)


def _explained(error: BaseException, verb: str, endpoint: str) -> BaseException:
    if not isinstance(error, zmq.ZMQError):
        return error
    if error.errno in (zmq.EINVAL, zmq.EPROTONOSUPPORT):
        return SettingsError(f"{endpoint!r} is not an endpoint such as tcp://127.0.0.1:5555")
    return ResourceError(f"cannot {verb} {endpoint}: {zmq.strerror(error.errno or 0)}")


def check_endpoint(endpoint: str) -> None:
    """Refuse at once what would be refused later, when it is connected to."""
    if not re.fullmatch(r"tcp://.+:\d+|ipc://.+", endpoint):
        raise _explained(zmq.ZMQError(zmq.EINVAL), "connect to", endpoint)


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach an endpoint."""
    scheme, _, address = endpoint.partition("://")
    host = address.rpartition(":")[0].strip("[]")
    if scheme in ("ipc", "inproc") or host in ("localhost", "lo") or not address:
        return True
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Waiter:
    """Waits for input on several sockets."""

    def __init__(self, sockets: Iterable[zmq.Socket[bytes]]) -> None:
        self._watched = [(each, int(zmq.POLLIN)) for each in sockets]

    def wait(self, timeout_s: float) -> list[object]:
        """The sockets that have input, as soon as any has."""
        return [each for each, _ in zmq.zmq_poll(self._watched, round(timeout_s * 1000))]
