"""The project's programs as child processes that never outlive their parent."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import bamstream
from bamstream.errors import ResourceError
from bamstream.settings.load import flag_name

_MOMENT_S = 0.03
_GRACE_S = 1.5
_MAX_RESTARTS = 10
_PR_SET_PDEATHSIG = 1


class Children:
    """Each child's output goes to `NAME.txt` in `folder`. Leaving the block stops them all.

    Those named as `lasting` are started again if someone stops or kills them.
    """

    def __init__(self, folder: Path, lasting: Collection[str]) -> None:
        self._folder, self._lasting = folder, lasting
        self._restarts_left = _MAX_RESTARTS
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self, name: str, command: Sequence[str], **flags: object) -> None:
        """Run `python -m` with `command`, which starts with a module, and `flags`."""
        arguments = [f"{flag_name(flag)}={value}" for flag, value in flags.items()]
        self._spawn(name, [sys.executable, "-P", "-m", *command, *arguments])

    def output(self, name: str) -> str:
        """What a child has printed so far."""
        return (self._folder / f"{name}.txt").read_text("utf-8", "replace")

    def finished(self, name: str) -> bool:
        """Whether a child has ended well."""
        return self._processes[name].poll() == 0

    def wait_a_moment(self) -> None:
        """Sleep, then restart a lasting child that was stopped, or raise if a child has failed."""
        time.sleep(_MOMENT_S)
        for name, process in self._processes.items():
            status = process.poll()
            stopped = status in (0, -signal.SIGTERM, -signal.SIGKILL) and name in self._lasting
            if stopped and self._restarts_left:
                self._restarts_left -= 1
                self._spawn(name, process.args)
            elif status or stopped:
                said = self.output(name).strip().rpartition("\n")[2] if (status or 0) > 0 else ""
                raise ResourceError(f"the {name} stopped: {said or f'exit status {status}'}")

    def stop(self) -> None:
        """Ask every child to end, and kill those that take too long or if interrupted."""
        processes, deadline = self._processes.values(), time.monotonic() + _GRACE_S
        try:
            for process in processes:
                process.terminate()
            while time.monotonic() < deadline and None in [each.poll() for each in processes]:
                time.sleep(_MOMENT_S)
        finally:
            for process in processes:
                process.kill()
                process.wait()
            self._processes.clear()

    def _spawn(self, name: str, line: Any) -> None:
        with (self._folder / f"{name}.txt").open("ab") as output, _signals_deferred():
            self._processes[name] = subprocess.Popen(
                line,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=_environment(),
                preexec_fn=_tie_to_parent(),
            )


@contextlib.contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold Ctrl-C and its like until the block ends: Python drops what is raised as it forks."""
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _environment() -> dict[str, str]:
    """Ours, without the user's settings, and with no way to a `simulator.py` in their folder."""
    home, here = Path(bamstream.__file__).resolve().parents[1], Path.cwd().resolve()
    folders = [Path(entry).resolve() for entry in sys.path]
    path = [str(folder) for folder in folders if folder != here or folder == home]
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("BAMSTREAM_") and name != "NOTIFY_SOCKET"
    }
    return kept | {"PYTHONPATH": os.pathsep.join(path), "PYTHONIOENCODING": "utf-8"}


def _tie_to_parent() -> Callable[[], object] | None:
    """Linux can end a child even when its parent is killed outright."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGTERM))
