"""The manual's examples run, its links lead somewhere, and it names every setting and column."""

import os
import re
import signal
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import bamstream
from bamstream.messages import MEASURES
from bamstream.settings import GROUPS
from bamstream.settings.load import flag_name
from tests.programs import MODULES, free_port

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
DEFAULTS = {"SOURCE": 5555, "PUBLISH": 5556, "CONNECT": 5556, "CONTROL": 5557}


def on_free_ports(text):
    """The examples moved off the default ports, and the variables that move the defaults."""
    ports = {port: free_port() for port in (5555, 5556, 5557, 6555, 6556, 6557, 9556, 5006)}
    text = re.sub(r"(bamsim publish|bamstream replay)", r"\1 --publish tcp://127.0.0.1:5555", text)
    text = re.sub(r"(?<=[: ])\d{4}\b", lambda found: str(ports.get(int(found[0]), found[0])), text)
    return text, {
        f"BAMSTREAM_{n}": f"tcp://127.0.0.1:{ports[port]}" for n, port in DEFAULTS.items()
    }


def as_one_script(text, folder):
    """Python blocks in a row share one interpreter, as a reader's would."""
    lines, previous = ["set -e"], None
    for number, (language, code) in enumerate(BLOCK.findall(text)):
        if language == "sh":
            lines.append(code)
        else:
            if previous != "python":
                source = folder / f"example{number}.py"
                lines.append(f"'{sys.executable}' {source.name}")
            with source.open("a", encoding="utf-8") as file:
                file.write(code)
        previous = language
    return "\n".join([*lines, 'for job in $(jobs -p); do kill "$job" || true; done', "wait"])


LONG = (
    "settings.md",
    "report.md",
    "recordings.md",
    "simulator.md",
    "operations.md",
    "your-data.md",
)
WITH_EXAMPLES = [name for name, text in TEXTS.items() if BLOCK.search(text)]


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n in LONG)) for n in WITH_EXAMPLES],
)
def test_a_page_s_examples_run_from_top_to_bottom(name, tmp_path):
    for program, module in MODULES.items():
        (tmp_path / program).write_text(
            f"#!/bin/sh\nexec '{sys.executable}' -P -m {module} \"$@\"\n"
        )
        (tmp_path / program).chmod(0o755)
    text, variables = on_free_ports(TEXTS[name])
    variables["PATH"] = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    with subprocess.Popen(
        ["bash", "-c", as_one_script(text, tmp_path)],
        cwd=tmp_path,
        env=os.environ | variables,
        stdin=subprocess.DEVNULL,
        stdout=(log := (tmp_path / "output.txt").open("w")),
        stderr=log,
        start_new_session=True,
    ) as shell:
        try:
            shell.wait(180)
        finally:
            log.close()
            if shell.returncode != 0:
                os.killpg(shell.pid, signal.SIGKILL)
    output = (tmp_path / "output.txt").read_text()
    assert shell.returncode == 0, output
    assert not re.search("Traceback|: error:", output), output


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files_and_headings(name):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXTS[name]):
        path = PAGES[name].parent / (target or name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", TEXTS[path.name], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_setting_column_page_and_public_name_is_in_the_manual():
    manual = "\n".join(TEXTS.values())
    flags = [flag_name(field.name) for group in GROUPS for field in fields(group)]
    columns = [name for name in MEASURES if not re.search("_2$|(los|period)2", name)]
    names = [*flags, *columns, *bamstream.__all__]
    assert [n for n in names if n not in manual and f"--no-{n[2:]}" not in manual] == []
    assert [name for name in PAGES if name != "README.md" and name not in TEXTS["README.md"]] == []
