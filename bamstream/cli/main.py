"""The `bamstream` program."""

from typing import Annotated

import typer

from bamstream.cli import serve, streams
from bamstream.cli.dashboard import dashboard
from bamstream.cli.demo import demo
from bamstream.cli.process import process
from bamstream.cli.report import report
from bamstream.cli.template import template
from bamstream.console import new_app, run
from bamstream.version import __version__

app = new_app("Micro-arcsecond angles and alarms from laser interferograms.")
app.command()(demo)
app.command()(process)
app.command()(template)
app.command()(report)
app.command()(dashboard)
app.command()(serve.serve)
app.command()(streams.log)
app.command()(serve.status)
app.command()(serve.alarms)
app.command()(serve.ack)
app.command()(serve.shelve)
app.command()(serve.retemplate)
app.command()(streams.record)
app.command()(streams.replay)
app.command()(streams.info)
app.command()(streams.export)
app.command()(serve.keygen)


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
