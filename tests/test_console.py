import io
import sys

import pytest

from bamstream.console import new_app, run


def test_a_terminal_without_greek_letters_gets_escapes(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), "latin-1", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    monkeypatch.setattr(sys, "argv", ["program", "say"])
    app = new_app("program", "")
    app.command("say")(lambda: print("2 µas, χ"))
    with pytest.raises(SystemExit) as ending:
        run(app)
    assert (ending.value.code, terminal.buffer.getvalue()) == (0, b"2 \xb5as, \\u03c7\n")
