"""`bamstream process`."""

from collections.abc import Iterable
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
    from bamstream.programs.job import Job
    from bamstream.programs.process.run import process_files

    interrupt_on_signals()
    summary = process_files(Job(inputs, layout, settings, calibration), output, alarms)
    written = " and ".join(str(path) for path in (output, alarms) if path)
    print_rows([*summary.rows(), ("Wrote", written or "nothing: give --output FILE")])


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    """Print labelled lines."""
    from bamstream.runtime.diagnostics import printable

    for label, text in rows:
        print(f"{label:<10} {printable(text)}")
