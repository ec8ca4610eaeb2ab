"""A limit on the whole of a message, which ZeroMQ does not have.

Its own limit holds for each part, and it gathers any number of parts before it shows the first.
All that can be seen of that is the process growing while it sleeps, and only Linux shows it.
"""

import contextlib
import mmap
import os

from bamstream.wire.limits import MAX_MESSAGE_BYTES

# Hanging up loses the frames behind the message too, so there is room for the largest message in a
# million parts, each of which ZeroMQ keeps with over 100 bytes of its own.
_LIMIT_BYTES = MAX_MESSAGE_BYTES * 7 // 2
_SUSPECT_BYTES = 2**20
_SUSPECT_WAIT_S = 0.005  # loopback brings some 10 MB in this time


class FloodGauge:
    """For a program in which no other thread gathers memory while the receiving one waits."""

    def __init__(self) -> None:
        self._grown = self._before = 0
        self._statm: int | None = None
        with contextlib.suppress(OSError):
            self._statm = os.open("/proc/self/statm", os.O_RDONLY)

    def before_wait(self, timeout_s: float) -> float:
        """How long the wait may be."""
        self._before = self._resident_bytes()
        return min(timeout_s, _SUSPECT_WAIT_S) if self._grown > _SUSPECT_BYTES else timeout_s

    def after_wait(self, message_came: bool) -> bool:
        """Whether more has gathered since the last whole message than any message may take."""
        if not message_came:
            self._grown = max(self._grown + self._resident_bytes() - self._before, 0)
        flooded = self._grown > _LIMIT_BYTES
        if message_came or flooded:
            self._grown = 0
        return flooded and not message_came

    def close(self) -> None:
        if self._statm is not None:
            os.close(self._statm)

    def _resident_bytes(self) -> int:
        if self._statm is None:
            return 0
        return int(os.pread(self._statm, 100, 0).split()[1]) * mmap.PAGESIZE
