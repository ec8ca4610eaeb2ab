"""Inspect files, and write the page if one is wanted."""

from pathlib import Path

from bamstream.errors import InputError
from bamstream.programs.inspect.findings import Findings, findings
from bamstream.programs.inspect.run import inspect
from bamstream.programs.job import Job
from bamstream.storage.atomic import atomic_write, check_writable, refuse_overwrite
from bamstream.storage.extras import require


def write_inspection(job: Job, seq: int | None, output: Path | None) -> Findings:
    """A page that could not be written is refused before the work."""
    if output:
        refuse_overwrite([output], job.files())
        # The flags of `process` are taken, and its `--output results.csv` may be among them.
        if output.suffix.lower() not in (".html", ".htm") and not output.is_char_device():
            raise InputError(f"{output}: the name of the page must end in .html")
        check_writable(output)
        require("bokeh", "the page of inspect", "views")
    inspection = inspect(job, seq)
    found = findings(inspection)
    if output:
        from bamstream.views.inspect.page import render

        refuse_overwrite([output], inspection.best.source.files)
        with atomic_write(output, durable=False) as file:
            file.write(render(inspection, found).encode(errors="replace"))
    return found
