"""The `bamstream` program."""

from collections.abc import Callable
from typing import Annotated

import typer

from bamstream.cli import serve, streams
from bamstream.cli.dashboard import dashboard
from bamstream.cli.demo import demo
from bamstream.cli.process import process
from bamstream.cli.report import report
from bamstream.cli.template import template
from bamstream.console import SectionedCommand, new_app, run
from bamstream.version import __version__

app = new_app("Micro-arcsecond angles and alarms from laser interferograms.")

_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Commands to start with": (demo, process, template, report),
    "Commands that run live": (serve.serve, dashboard, streams.log),
    "Commands for a running processor": (
        serve.status,
        serve.alarms,
        serve.ack,
        serve.shelve,
        serve.retemplate,
    ),
    "Commands for recordings": (streams.record, streams.replay, streams.info, streams.export),
    "Commands for setting up": (serve.keygen,),
}
for _heading, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(cls=SectionedCommand, rich_help_panel=_heading)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bamstream {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command that was typed."""
    run(app, "bamstream")
