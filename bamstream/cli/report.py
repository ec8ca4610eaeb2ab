"""`bamstream report`."""

from pathlib import Path
from typing import Annotated

import typer

from bamstream.cli.options import with_settings
from bamstream.settings.views import ReportSettings


@with_settings
def report(
    source: Annotated[
        Path, typer.Argument(metavar="INPUT", help="A results file, recording or data directory.")
    ],
    settings: ReportSettings,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.html", help="Write the page.")
    ] = None,
    json: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the summary, with the model.")
    ] = None,
    tables: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each table as a CSV file here.")
    ] = None,
    alarms: Annotated[
        Path | None, typer.Option(metavar="FILE", help="List the alarms of this file.")
    ] = None,
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="Analyse only this stream.")
    ] = None,
) -> None:
    """Analyse results: jumps, spin harmonics, a smooth model and stability."""
    from bamstream.views.report.digest import digest
    from bamstream.views.report.write import Outputs, write_report

    summary = write_report(source, alarms, stream, Outputs(output, json, tables), settings)
    print("\n".join(digest(summary)))
    for label, path in (("Tables", tables), ("Summary", json), ("Report", output)):
        if path:
            print(f"{label}: {path}")
    if not (output or json or tables):
        print("Add --output FILE.html for the whole report.")
