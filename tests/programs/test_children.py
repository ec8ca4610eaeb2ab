import subprocess
import sys

# A process of its own, since a hook on forking cannot be taken off again.
INTERRUPTED_FORK = """
import os, pathlib, signal
from bamstream.programs.demo.children import Children

signal.signal(signal.SIGINT, signal.default_int_handler)
os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGINT))
try:
    with Children(pathlib.Path({folder!r}), lasting=[]) as children:
        children.start("child", ["bamstream", "--version"])
except KeyboardInterrupt:
    print("interrupted")
"""


def test_ctrl_c_is_not_lost_while_a_child_starts(tmp_path):
    line = [sys.executable, "-c", INTERRUPTED_FORK.format(folder=str(tmp_path))]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("interrupted\n", "")
