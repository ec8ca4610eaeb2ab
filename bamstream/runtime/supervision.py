"""Living under a shell or a supervisor: signals in, systemd's notices out."""

import contextlib
import math
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_EXTEND_PERIOD_S = 5.0
_EXTEND_BY_S = 60.0  # the compiler can keep every other thread waiting for many seconds
_SOON_S = 1e-3  # a timer that is set to 0 would be off


class Overdue(BaseException):
    """Work was given up half done, since it went on for too long after a stop was requested."""


class StopSignal:
    """From now on SIGINT and SIGTERM only set `requested`, so that no write is cut short."""

    def __init__(self) -> None:
        self.requested = False
        self.requested_at = math.inf
        """On the monotonic clock."""
        self._patience_s = math.inf
        for number in _SIGNALS:
            signal.signal(number, self._request)

    @contextlib.contextmanager
    def giving_up_after(self, patience_s: float) -> Iterator[None]:
        """Raise `Overdue` wherever the block is, once a stop has been requested for so long."""
        try:
            self._patience_s = patience_s
            self._set_timer()
            yield
        finally:
            self._patience_s = math.inf
            if self.requested:
                signal.setitimer(signal.ITIMER_REAL, 0)

    def _request(self, *_: object) -> None:
        self.requested, self.requested_at = True, min(self.requested_at, time.monotonic())
        self._set_timer()

    def _set_timer(self) -> None:
        if (deadline := self.requested_at + self._patience_s) < math.inf:
            signal.signal(signal.SIGALRM, self._give_up)
            signal.setitimer(signal.ITIMER_REAL, max(deadline - time.monotonic(), _SOON_S))

    def _give_up(self, *_: object) -> None:
        if self._patience_s < math.inf:
            self._patience_s = math.inf
            raise Overdue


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


@contextlib.contextmanager
def extending_start(status: str) -> Iterator[None]:
    """Keep systemd from timing out a start while the block lasts, and say what takes so long."""
    done = threading.Event()

    def extend() -> None:
        while not done.wait(_EXTEND_PERIOD_S):
            notify_systemd(f"STATUS={status}\nEXTEND_TIMEOUT_USEC={_EXTEND_BY_S * 1e6:.0f}")
            told.set()

    told, thread = threading.Event(), threading.Thread(target=extend, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        if told.is_set():
            notify_systemd("STATUS=")
