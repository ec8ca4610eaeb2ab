"""`bamstream inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from bamstream.cli.interrupts import interrupt_on_signals
from bamstream.cli.options import with_settings
from bamstream.cli.process import Inputs, print_rows
from bamstream.settings import CalibrationFiles, Layout, Settings


@with_settings
def inspect(
    inputs: Inputs,
    layout: Layout,
    settings: Settings,
    calibration: CalibrationFiles,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.html", help="Write the page.")
    ] = None,
    seq: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=2**62, help="Show the frames around this one."),
    ] = None,
) -> None:
    """Show what is in files, and which flags measure it. Run this first."""
    from bamstream.programs.job import Job
    from bamstream.views.inspect.write import write_inspection

    interrupt_on_signals()
    found = write_inspection(Job(inputs, layout, settings, calibration), seq, output)
    page = str(output or "nothing: give --output FILE.html for the pictures")
    print_rows([*found.rows(), ("Wrote", page)])
