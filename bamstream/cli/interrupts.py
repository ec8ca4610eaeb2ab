"""Ctrl-C and SIGTERM for commands that compile kernels and leave drafts to tidy up."""

import signal
import threading
import traceback
from types import FrameType

_RETRY_S = 0.02


def interrupt_on_signals() -> None:
    """Raise `KeyboardInterrupt` on SIGINT or SIGTERM, at a point where it will not be lost."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)


def _interrupt(number: int, frame: FrameType | None) -> None:
    # LLVM calls back into Python as it compiles, and drops any exception raised there.
    modules = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    if not any(module.startswith("llvmlite") for module in modules):
        raise KeyboardInterrupt
    retry = threading.Timer(_RETRY_S, signal.raise_signal, [number])
    retry.daemon = True
    retry.start()
