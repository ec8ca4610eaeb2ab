"""`bamstream info` and `bamstream export`: what a recording holds, summed up or as tables."""

import contextlib
import json
from collections import Counter
from pathlib import Path

from bamstream.errors import InputError
from bamstream.messages import Message
from bamstream.runtime.diagnostics import printable
from bamstream.storage.atomic import refuse_overwrite
from bamstream.storage.recordings import Recording
from bamstream.storage.tables import open_alarms, open_results
from bamstream.transport.order import Sequencer
from bamstream.utc import format_utc

_GAPS_SHOWN = 20


def summarise(recording: Recording) -> Message:
    """Span, counts and gaps. The span is that of the frames or, without any, of the results."""
    topics: dict[str, Message] = {}
    streams: Counter[str | None] = Counter()
    sequencers = {"frame": Sequencer(), "bav": Sequencer(by_stream=False)}
    gaps = []
    for each in recording.messages():
        topic = topics.setdefault(each.topic, {"count": 0, "start": each.time, "end": each.time})
        topic["count"] += 1
        topic["start"], topic["end"] = min(topic["start"], each.time), max(topic["end"], each.time)
        if each.topic == "frame":
            streams[each.stream] += 1
        if sequencer := sequencers.get(each.series or ""):
            sequencer.advance(each)
            if each.missed:
                place = {"stream": each.stream, "before": each.number, "time": each.time}
                gaps.append({"topic": each.topic, "missing": each.missed, **place})
    lead = topics.get("frame") or topics.get("bav") or next(iter(topics.values()), {})
    noted = recording.files[-1].metadata()
    return {
        "path": str(recording.path),
        "files": len(recording.files),
        "unfinished": [file.path.name for file in recording.files if not file.finished],
        "bytes": sum(file.path.stat().st_size for file in recording.files),
        "format_version": int(noted["format_version"]) if "format_version" in noted else None,
        "software_version": noted.get("software_version"),
        "settings": stored_settings(recording),
        "start": lead.get("start"),
        "end": lead.get("end"),
        "topics": topics,
        "streams": [{"stream": name, "frames": frames} for name, frames in streams.items()],
        "gaps": gaps,
        "damage": recording.damage,
    }


def describe_summary(summary: Message) -> str:
    files = f"{summary['files']}, {summary['bytes'] / 1e6:.1f} MB"
    files += f", {len(summary['unfinished'])} unfinished" if summary["unfinished"] else ""
    lines = [("path", summary["path"]), ("files", files)]
    if version := summary["software_version"]:
        lines.append(("written by", f"bamstream {version}, format {summary['format_version']}"))
    if summary["topics"]:
        hours = (summary["end"] - summary["start"]) / 3600
        span = f"{format_utc(summary['start'])} to {format_utc(summary['end'])} ({hours:.2f} h)"
        lines.append(("span", span))
    lines += [("topic", f"{name}: {t['count']}") for name, t in sorted(summary["topics"].items())]
    lines += [
        ("stream", f"{each['stream'] or '(unnamed)'}: {each['frames']} frames")
        for each in summary["streams"]
    ]
    gaps = summary["gaps"]
    lines.append(("gaps", f"{len(gaps)}, {sum(gap['missing'] for gap in gaps)} messages in all"))
    lines += [
        ("gap", f"{g['missing']} {g['topic']} before {g['before']}, at {format_utc(g['time'])}")
        for g in gaps[:_GAPS_SHOWN]
    ]
    if len(gaps) > _GAPS_SHOWN:
        lines.append(("gap", "and more, which --json lists"))
    lines += [("damage", text) for text in summary["damage"]]
    return "\n".join(printable(f"{label:12}{text}") for label, text in lines)


def stored_settings(recording: Recording) -> Message:
    """The settings noted in the newest file that has any."""
    for file in reversed(recording.files):
        with contextlib.suppress(KeyError, json.JSONDecodeError, TypeError):
            return dict(json.loads(file.metadata()["settings"]))
    return {}


def export(recording: Recording, results_path: Path | None, alarms_path: Path | None) -> str:
    """Write stored results and alarms as tables, and say what was written."""
    refuse_overwrite([results_path, alarms_path], [file.path for file in recording.files])
    settings, written = stored_settings(recording), []
    with contextlib.ExitStack() as stack:
        results = results_path and stack.enter_context(open_results(results_path, settings))
        alarms = alarms_path and stack.enter_context(open_alarms(alarms_path, settings))
        if results:
            rows = 0
            for columns in recording.results():
                results.write(columns)
                rows += len(columns["seq"])
            if not rows:
                raise InputError(
                    f"{recording.path} holds no result in range;"
                    " `bamstream process` makes results from frames"
                )
            written.append(f"{rows} results to {results_path}")
        if alarms:
            changes = recording.alarms()
            alarms.write(changes)
            written.append(f"{len(changes)} alarms to {alarms_path}")
    return f"Wrote {' and '.join(written)}"
