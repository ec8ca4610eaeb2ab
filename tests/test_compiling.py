import os
import pty
import subprocess
import sys

import pytest

# Stands in for the package's kernels, which would take half a minute.
PROGRAM = """
import numba
from bamstream.compiling import announce_compiling

def double(x):
    return 2 * x

announce_compiling()
double.__module__ = "bamstream.compiling"
kernel = numba.njit(cache=True)(double)
print(kernel(1), kernel(1.5))
"""


def on_a_terminal(program):
    """What a program writes to its standard output, and what the terminal shows of the rest."""
    screen, terminal = pty.openpty()
    variables = os.environ | {"NUMBA_CACHE_DIR": str(program.parent)}
    output = subprocess.check_output([sys.executable, program], stderr=terminal, env=variables)
    os.write(terminal, b".")
    shown = b""
    while not shown.endswith(b"."):
        shown += os.read(screen, 2**16)
    os.close(terminal)
    os.close(screen)
    return output, shown[:-1]


@pytest.mark.slow
def test_a_terminal_is_told_once_and_only_on_a_cold_start(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    output, shown = on_a_terminal(program)
    assert (output, shown.count(b"compiling")) == (b"2 3.0\n", 1)
    assert on_a_terminal(program) == (output, b"")
