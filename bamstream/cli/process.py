"""`bamstream process`."""

from pathlib import Path
from typing import Annotated

import typer

from bamstream.cli.interrupts import interrupt_on_signals
from bamstream.cli.options import with_settings
from bamstream.settings import CalibrationFiles, Layout, Settings

_TABLE = "as .csv, .jsonl, .npz, .parquet or .fits"

Inputs = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT",
        help="An array, image, text file, folder, quoted pattern or recording. "
        "Two inputs are two channels.",
    ),
]


@with_settings
def process(
    inputs: Inputs,
    layout: Layout,
    settings: Settings,
    calibration: CalibrationFiles,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help=f"Results, {_TABLE}.")
    ] = None,
    alarms: Annotated[Path | None, typer.Option(metavar="FILE", help=f"Alarms, {_TABLE}.")] = None,
) -> None:
    """Measure the fringes in files."""
    from bamstream.programs.process.run import process_files
    from bamstream.runtime.diagnostics import printable

    interrupt_on_signals()
    summary = process_files(inputs, output, alarms, settings, calibration, layout)
    written = " and ".join(str(path) for path in (output, alarms) if path)
    for label, text in [*summary.rows(), ("Wrote", written or "nothing: give --output FILE")]:
        print(f"{label:<10} {printable(text)}")
