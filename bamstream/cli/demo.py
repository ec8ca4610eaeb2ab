"""`bamstream demo`."""

from pathlib import Path
from typing import Annotated

import typer


def demo(
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Watch it in a browser, until Ctrl-C.")
    ] = False,
    port: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=65535, help="The dashboard's; 0 takes a free one."),
    ] = 0,
    speed: Annotated[
        str | None,
        typer.Option(
            metavar="N|max", help="Times real time.  [default: max; 480 with a dashboard]"
        ),
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Make the demo's own folder here.  [default: .]"),
    ] = None,
) -> None:
    """Stream a simulated day through processor and logger, and write its report."""
    from bamstream.programs.demo.run import run_demo

    run_demo(dashboard, port, speed, folder)
