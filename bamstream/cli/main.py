"""The `bamstream` program."""

from typing import Annotated

import typer

from bamstream.cli.process import process
from bamstream.cli.report import report
from bamstream.console import new_app, run
from bamstream.version import __version__

app = new_app("Micro-arcsecond angles and alarms from laser interferograms.")
app.command()(process)
app.command()(report)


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
    """The entry point."""
    run(app, "bamstream")
