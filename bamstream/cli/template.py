"""`bamstream template`."""

from pathlib import Path
from typing import Annotated

import typer

from bamstream.cli.interrupts import interrupt_on_signals
from bamstream.cli.options import with_settings
from bamstream.cli.process import Inputs
from bamstream.settings import CalibrationFiles, Layout, Settings


@with_settings
def template(
    inputs: Inputs,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.npz", help="Write here.")],
    layout: Layout,
    settings: Settings,
    calibration: CalibrationFiles,
) -> None:
    """Average frames into a fixed template, for --template."""
    from bamstream.programs.job import Job
    from bamstream.programs.template import make_template
    from bamstream.runtime.diagnostics import printable

    interrupt_on_signals()
    made, notes = make_template(Job(inputs, layout, settings, calibration), output)
    print(*map(printable, notes), f"The template is worth {made.frames:.0f} frames.", sep="\n")
