"""Saying that kernels are being compiled, since a first start would otherwise seem to hang."""

import logging
import sys
from functools import cache

from numba.core import event

_NOTICE = "compiling for this machine, which can take a minute; later starts reuse the result"

log = logging.getLogger(__name__)


class _Announcer(event.Listener):
    """Numba sends its event only for a function that it has not found in its cache."""

    told = False

    def on_start(self, started: event.Event) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith("bamstream."):
            self.told = True
            if log.isEnabledFor(logging.INFO):
                log.info(_NOTICE)
            elif sys.__stderr__ and sys.__stderr__.isatty():
                print(f"bamstream: {_NOTICE}", file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        pass


@cache
def announce_compiling() -> None:
    """From now on, mention the first compilation: in the program's log, or else on a terminal."""
    event.register("numba:compile", _Announcer())
