"""Read a results file or a recording, analyse it and write what was asked for."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from bamstream.analysis.series import COLUMNS, Series, gather
from bamstream.analysis.summary import TABLES, analyse
from bamstream.messages import Alarm, Message
from bamstream.settings.views import ReportSettings
from bamstream.storage.atomic import atomic_write, refuse_overwrite
from bamstream.storage.extras import require
from bamstream.storage.recordings import Recording, is_recording
from bamstream.storage.tables import csv_line, read_alarms, read_results


@dataclass(frozen=True)
class Outputs:
    """Where the page, the summary and the folder of tables go. None is not wanted."""

    page: Path | None
    json: Path | None
    tables: Path | None

    def table_paths(self) -> dict[str, Path]:
        return {name: self.tables / f"{name}.csv" for name in TABLES} if self.tables else {}


def write_report(
    source: Path, log: Path | None, stream: str | None, outputs: Outputs, settings: ReportSettings
) -> Message:
    """Return the summary. The files are opened first, so a bad name is refused before the work."""
    if outputs.page:
        require("bokeh", "the report's page", "views")
    tables = outputs.table_paths()
    paths = [path for path in (outputs.page, outputs.json, *tables.values()) if path]
    refuse_overwrite(paths, [source, log, *source.glob("*.mcap")])
    if outputs.tables:
        outputs.tables.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        files = {path: stack.enter_context(atomic_write(path, durable=False)) for path in paths}
        record, alarms, damage = _read(source, log, stream)
        analysis = analyse(record, alarms, settings)
        summary = analysis.summary
        summary["notes"] += damage
        if outputs.json:
            files[outputs.json].write(_json(summary).encode())
        for name, path in tables.items():
            files[path].write("".join(_csv(TABLES[name], summary[name] or [])).encode())
        if outputs.page:
            from bamstream.views.report.page import render

            files[outputs.page].write(render(analysis, source.name).encode(errors="replace"))
    return summary


def _read(
    source: Path, log: Path | None, stream: str | None
) -> tuple[Series, list[Alarm] | None, list[str]]:
    alarms, damage = read_alarms(log) if log else None, []
    if is_recording(source) or source.is_dir():
        recording = Recording(source)
        record = gather(recording.results(COLUMNS), str(source), stream)
        alarms, damage = recording.alarms() if alarms is None else alarms, recording.damage
    else:
        record = gather(read_results(source, COLUMNS), str(source), stream)
    if alarms and stream is not None:
        alarms = [alarm for alarm in alarms if alarm.stream in (stream, None)]
    return record, alarms, damage


def _json(summary: Message) -> str:
    """Strict JSON, with a line for each entry of a table."""

    def spelled(value: object) -> str:
        if isinstance(value, list) and value:
            return "[\n    " + ",\n    ".join(map(spelled, value)) + "\n  ]"
        return json.dumps(value, allow_nan=False, default=str)

    return "{\n" + ",\n".join(f'  "{key}": {spelled(v)}' for key, v in summary.items()) + "\n}\n"


def _csv(names: tuple[str, ...], rows: list[Message]) -> Iterator[str]:
    yield csv_line(names)
    for row in rows:
        yield csv_line(row[name] for name in names)
