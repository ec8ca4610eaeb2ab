import os
import signal
import sys

import pytest

from bamstream.cli.interrupts import interrupt_on_signals
from tests.programs import run, wait_for


def test_a_signal_inside_the_compiler_is_raised_after_it():
    earlier = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    compiler = {"__name__": "llvmlite.binding", "signal": signal}
    try:
        interrupt_on_signals()
        with pytest.raises(KeyboardInterrupt):
            exec("signal.raise_signal(signal.SIGTERM); finished = True", compiler)
            wait_for(lambda: False, timeout=30)
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
    assert compiler["finished"]


@pytest.mark.parametrize("program", ["bamstream", "bamsim"])
def test_ctrl_c_is_quiet_while_the_program_loads(tmp_path, program):
    (tmp_path / "typer.py").write_text("raise KeyboardInterrupt")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    done = run(program, "--help", env=os.environ | {"PYTHONPATH": path})
    assert (done.returncode, done.stderr) == (130, "")
