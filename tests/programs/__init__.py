"""Run the project's programs as real processes."""

import contextlib
import socket
import subprocess
import sys
import time

MODULES = {"bamstream": "bamstream", "bamsim": "simulator"}


def command(program, *arguments):
    return [sys.executable, "-P", "-m", MODULES[program], *map(str, arguments)]


def run(program, *arguments, timeout=180, **options):
    """Run to the end and return the completed process, with its output as text."""
    line = command(program, *arguments)
    return subprocess.run(line, capture_output=True, text=True, timeout=timeout, **options)


@contextlib.contextmanager
def running(program, *arguments, **options):
    """A process that is killed, if need be, when the block ends."""
    with subprocess.Popen(command(program, *arguments), text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def wait_for(condition, timeout=120):
    """Poll until `condition()` is true, and return what it gave."""
    deadline = time.monotonic() + timeout
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return outcome


def error_line(completed):
    """The one line with which a program refused its input."""
    assert completed.returncode != 0
    (line,) = completed.stderr.splitlines()
    return line
