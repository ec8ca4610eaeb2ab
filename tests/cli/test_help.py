import os
import re
import subprocess

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from bamstream.cli.main import app
from tests.programs import command, run

COMMANDS = get_command(app).commands


def sections(*arguments):
    """The flags or commands under each heading."""
    text = CliRunner().invoke(app, [*arguments, "--help"]).output
    parts = re.split(r"^(\w.*):$", text, flags=re.MULTILINE)[1:]
    return {
        heading: re.findall(r"^  (?:-\w, )?(\S+)", body, re.MULTILINE)
        for heading, body in zip(parts[::2], parts[1::2], strict=True)
    }


def test_flags_are_listed_by_subject():
    found = sections("process")
    assert "--output" in found["Options"]
    assert "--pixels" in found["Reading the input"]
    assert found["Units"] == ["--wavelength-nm", "--passes", "--uas-per-px"]
    assert {"--bias-adu", "--flat-field"} < set(found["Detector and calibration"])


@pytest.mark.parametrize("name", COMMANDS)
def test_no_command_or_flag_is_lost_among_the_sections(name):
    assert sum(names.count(name) for names in sections().values()) == 1
    listed = [row for rows in sections(name).values() for row in rows]
    assert len(listed) == sum(not each.hidden for each in COMMANDS[name].params) + 1  # --help


@pytest.mark.parametrize(
    "typed, offered",
    [
        ("bamstream proc", ["process"]),
        ("bamstream process a.npy --wave", ["--wavelength-nm"]),
        ("bamstream process a.npy --date-order ", ["dmy", "mdy"]),
    ],
)
def test_bash_is_offered_commands_flags_and_choices(typed, offered):
    asking = {
        "_BAMSTREAM_COMPLETE": "complete_bash",
        "COMP_WORDS": typed,
        "COMP_CWORD": str(typed.count(" ")),
    }
    assert run("bamstream", env=os.environ | asking).stdout.split() == offered


def test_bash_accepts_the_completion_script():
    script = 'source <("$@" --show-completion; true) && complete -p bamstream'
    line = ["bash", "-c", script, "bash", *command("bamstream")]
    assert "_bamstream_completion" in subprocess.check_output(line, text=True)
