"""`bamstream demo`: a simulated day through the simulator, the processor and the logger."""

import itertools
import json
import math
import signal
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from bamstream.errors import ResourceError
from bamstream.messages import Message
from bamstream.programs.demo.children import Children
from bamstream.programs.demo.story import Story
from bamstream.settings.speed import parse_speed
from bamstream.storage.extras import install_command, require

FRAMES = 4320
WATCHING_SPEED = "480"
"""A day in three minutes."""

_WARM_START_S = 5
_ENDLESS_ARCHIVE_MB = 500


class _Links(NamedTuple):
    frames: str
    results: str
    control: str


def run_demo(dashboard: bool, port: int, speed: str | None, parent: Path | None) -> None:
    """Run to the report; with a dashboard, go on from there until a signal."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    pace = parse_speed(speed or (WATCHING_SPEED if dashboard else "max"))
    if dashboard:
        require("bokeh", "the dashboard", "views")
    folder, links, story = _new_folder(parent), _free_links(), Story()
    story.begin(links.frames, links.results, folder)
    with Children(folder / "output", lasting=["processor"]) as children:
        _start_receivers(children, links, folder)
        if dashboard:
            story.say(_start_dashboard(children, links, port))
        if not _await_line(children, "processor", " ready: ", _WARM_START_S):
            story.say("Compiling the estimators, which happens only on the first run.")
            _await_line(children, "processor", " ready: ")
        _start_simulator(children, links, folder, pace, endless=dashboard)
        for message in _logged(children, folder / "log.jsonl"):
            story.tell(message)
        if not dashboard:
            children.stop()
        story.score(folder / "truth.csv")
        story.say(_write_report(children, folder))
        if dashboard:
            story.say("The instrument goes on, for the dashboard. Press Ctrl-C to stop.")
            while True:
                children.wait_a_moment()


def _new_folder(parent: Path | None) -> Path:
    """`bamstream-demo`, or the first numbered name that is free: nothing is ever overwritten."""
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    while True:
        folder = (parent or Path()).absolute() / f"bamstream-demo{next(endings)}"
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        except OSError as error:
            if parent:
                raise ResourceError(f"cannot make a folder in {parent}: {error.strerror}") from None
            folder = Path(tempfile.mkdtemp(prefix="bamstream-demo-"))
        (folder / "output").mkdir()
        return folder


def _free_links() -> _Links:
    with ExitStack() as stack:
        probes = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in _Links._fields
        ]
        return _Links(*(f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes))


def _start_receivers(children: Children, links: _Links, folder: Path) -> None:
    children.start(
        "processor",
        ["bamstream", "serve"],
        source=links.frames,
        publish=links.results,
        control=links.control,
        data_dir=folder / "data",
        keep_mb=_ENDLESS_ARCHIVE_MB,
    )
    children.start(
        "logger",
        ["bamstream", "log", "--from-start"],
        connect=links.results,
        count=FRAMES,
        output=folder / "log.jsonl",
    )


def _start_dashboard(children: Children, links: _Links, port: int) -> str:
    """Returns the line that gives its address."""
    command = ["bamstream", "dashboard", "--allow-commands"]
    children.start("dashboard", command, connect=links.results, control=links.control, port=port)
    return _await_line(children, "dashboard", "Dashboard at")


def _start_simulator(
    children: Children, links: _Links, folder: Path, speed: float, endless: bool
) -> None:
    children.start(
        "simulator",
        ["simulator", "publish", "--endless" if endless else f"--frames={FRAMES}"],
        scenario="demo",
        publish=links.frames,
        speed=speed,
        truth=folder / "truth.csv",
    )


def _await_line(children: Children, name: str, text: str, timeout_s: float = math.inf) -> str:
    """The first whole line of a child's that holds `text`; none if it does not come in time."""
    deadline = time.monotonic() + timeout_s
    while time.monotonic() < deadline:
        for line in children.output(name).split("\n")[:-1]:
            if text in line:
                return line
        children.wait_a_moment()
    return ""


def _logged(children: Children, path: Path) -> Iterator[Message]:
    """Each message as the logger writes it, until the logger has finished."""
    path.touch()
    with path.open("rb") as file:
        unfinished_line, finished = b"", False
        while not finished:
            children.wait_a_moment()
            finished = children.finished("logger")
            *lines, unfinished_line = (unfinished_line + file.read()).split(b"\n")
            yield from map(json.loads, lines)


def _write_report(children: Children, folder: Path) -> str:
    """Returns what `bamstream report` says, which ends in the page's path."""
    page = {"output": folder / "report.html"} if find_spec("bokeh") else {}
    command = ["bamstream", "report", str(folder / "data")]
    children.start("report", command, json=folder / "report.json", **page)
    while not children.finished("report"):
        children.wait_a_moment()
    advice = "" if page else f"\nFor the report as a page: {install_command('views')}"
    return children.output("report").strip() + advice
