"""Single keys from the terminal, where there is one."""

import os
import select
import termios
import time
import tty
from typing import Any, Self

_STDIN = 0


class Keyboard:
    """A job in the background has no keyboard: touching the terminal would stop it."""

    def __init__(self) -> None:
        self._saved: Any = None

    def __enter__(self) -> Self:
        try:
            in_front = os.tcgetpgrp(_STDIN) == os.getpgrp()
        except OSError:  # a terminal, but not the one that controls us, so reading it is harmless
            in_front = os.isatty(_STDIN)
        if in_front:
            self._saved = termios.tcgetattr(_STDIN)
            tty.setcbreak(_STDIN, termios.TCSANOW)
        return self

    def __exit__(self, *_: object) -> None:
        if self.present:
            termios.tcsetattr(_STDIN, termios.TCSANOW, self._saved)

    @property
    def present(self) -> bool:
        return self._saved is not None

    def read(self, timeout_s: float | None) -> str | None:
        """The next key, or None after the timeout. A terminal that hangs up reads as `q`."""
        if not self.present:
            if timeout_s and timeout_s > 0:
                time.sleep(timeout_s)
            return None
        if select.select([_STDIN], [], [], None if timeout_s is None else max(timeout_s, 0))[0]:
            return os.read(_STDIN, 1).decode("latin-1").lower() or "q"
        return None
