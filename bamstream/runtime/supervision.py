"""Living under a shell or a supervisor: signals in, systemd's notices out."""

import contextlib
import os
import signal
import socket
import sys

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class StopSignal:
    """From now on SIGINT and SIGTERM only set `requested`, so that no write is cut short."""

    def __init__(self) -> None:
        self.requested = False
        for number in _SIGNALS:
            signal.signal(number, self._request)

    def _request(self, *_: object) -> None:
        self.requested = True


def die_at_once() -> None:
    """Let either signal end the process, even inside the compiler, while no file is open."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_DFL)


def exit_on_signal() -> None:
    """Let either signal unwind the program from wherever it waits, and end it with status 0."""
    for number in _SIGNALS:
        signal.signal(number, lambda *_: sys.exit(0))


def notify_systemd(notice: str) -> None:
    """Tell systemd, if it started this process with `Type=notify`."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
            line.setblocking(False)
            line.sendto(notice.encode(), "\0" + address[1:] if address[0] == "@" else address)
