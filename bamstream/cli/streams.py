"""The commands that follow a stream or play one: `log`, `record`, `replay`, `info`, `export`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from bamstream.cli.options import with_settings
from bamstream.cli.serve import AsJson
from bamstream.errors import SettingsError
from bamstream.settings.layout import Layout
from bamstream.settings.service import FRAMES_ENDPOINT, Archiving, Keys, Logging, ResultsLink
from bamstream.utc import parse_utc

_Source = Annotated[
    str | None, typer.Option("--source", metavar="ENDPOINT", help="The same as --connect.")
]
_Count = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Stop after this many, alarms aside.")
]
_FromStart = Annotated[
    bool, typer.Option("--from-start", help="Begin with the oldest that the publisher has.")
]
_Since = Annotated[
    str | None, typer.Option(metavar="TIME", help="Begin at this time: ISO 8601 in UTC, or Unix.")
]
_Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="From this time: ISO 8601 in UTC, or Unix.")
]
_End = Annotated[str | None, typer.Option(metavar="TIME", help="Up to this time, included.")]
_Recording = Annotated[Path, typer.Argument(help="An MCAP file or a data directory.")]


def _topic_option(default: str) -> object:
    help = f"Topics that start so. Repeatable.  [default: {default}]"
    return typer.Option("--topic", "--topics", metavar="PREFIX", help=help)


@with_settings
def log(
    link: ResultsLink,
    keys: Keys,
    logging: Logging,
    source: _Source = None,
    topics: Annotated[list[str] | None, _topic_option("bav, and alarm unless CSV")] = None,
    format: Annotated[
        str | None, typer.Option(metavar="text|jsonl|csv", help="[default: by extension, or text]")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Append here, from where it ends."),
    ] = None,
    count: _Count = None,
    from_start: _FromStart = False,
    since: _Since = None,
) -> None:
    """Print or store results and alarms, missing none."""
    from bamstream.programs.log.run import write_log
    from bamstream.runtime.diagnostics import start_logging

    start_logging(logging)
    begin = -math.inf if from_start else _time("--since", since)
    write_log(source or link.connect, _split(topics), format, output, count, begin, keys)


@with_settings
def record(
    archiving: Archiving,
    keys: Keys,
    logging: Logging,
    path: Annotated[
        Path | None, typer.Argument(help="FILE.mcap, or a directory whose files rotate.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PATH", help="The same as PATH.")
    ] = None,
    connect: Annotated[
        str, typer.Option("--connect", "--source", metavar="ENDPOINT", help="The publisher.")
    ] = FRAMES_ENDPOINT,
    topics: Annotated[list[str] | None, _topic_option("all")] = None,
    count: _Count = None,
    from_start: _FromStart = False,
    since: _Since = None,
) -> None:
    """Record any stream as MCAP."""
    from bamstream.programs import record
    from bamstream.runtime.diagnostics import start_logging

    start_logging(logging)
    if not (target := path or output):
        raise SettingsError("say where to record: FILE.mcap, or a directory")
    begin = -math.inf if from_start else _time("--since", since)
    record.record(target, connect, _split(topics) or [""], count, begin, archiving, keys)


@with_settings
def replay(
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="PATH [PATH2]", help="A recording, or files that `process` reads."),
    ],
    layout: Layout,
    keys: Keys,
    logging: Logging,
    publish: Annotated[str, typer.Option(metavar="ENDPOINT", help="Bind here.")] = FRAMES_ENDPOINT,
    speed: Annotated[
        str, typer.Option(metavar="N|max", help="Times the original pace; max drops nothing.")
    ] = "1",
    topics: Annotated[list[str] | None, _topic_option("frame")] = None,
    results: Annotated[
        bool, typer.Option("--results", help="Play stored results and alarms, not frames.")
    ] = False,
    start: _Start = None,
    end: _End = None,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    subscribers: Annotated[
        int, typer.Option(metavar="N", min=0, help="Wait for this many subscribers first.")
    ] = 1,
    paused: Annotated[bool, typer.Option("--paused", help="Start paused.")] = False,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="Rename the stream.")] = None,
) -> None:
    """Publish a recording or a file of frames again."""
    from bamstream.programs.replay import run as replay
    from bamstream.runtime.diagnostics import start_logging
    from bamstream.settings.speed import parse_speed
    from bamstream.storage.frames import open_frames
    from bamstream.storage.recordings import Recording, is_recording

    start_logging(logging)
    chosen = _split(topics) + (["bav", "alarm."] if results else []) or ["frame"]
    playback = replay.Playback(
        publish, parse_speed(speed), chosen, loop, subscribers, paused, stream
    )
    span = _time("--start", start), _time("--end", end)
    if len(inputs) == 1 and is_recording(inputs[0]) and layout == Layout():
        recording = Recording(inputs[0], *span)
        replay.replay(lambda: replay.recorded(recording, chosen), playback, keys)
    elif chosen == ["frame"]:
        with open_frames(inputs, layout) as frames:
            replay.replay(
                lambda: replay.framed(frames.blocks_and_warnings(), *span), playback, keys
            )
    else:
        raise SettingsError("only a recording, played whole, has other topics than frame")


def info(path: _Recording, as_json: AsJson = False) -> None:
    """List a recording's span, counts and gaps."""
    from bamstream.programs.inventory import describe_summary, summarise
    from bamstream.storage.recordings import Recording
    from bamstream.storage.tables import json_line

    summary = summarise(Recording(path))
    print(json_line(summary).rstrip() if as_json else describe_summary(summary))


def export(
    path: _Recording,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Results, in its extension's format."),
    ] = None,
    alarms: Annotated[Path | None, typer.Option(metavar="FILE", help="Alarms, likewise.")] = None,
    start: _Start = None,
    end: _End = None,
) -> None:
    """Write a recording's stored results and alarms as tables."""
    from bamstream.programs import inventory
    from bamstream.storage.recordings import Recording

    if not (output or alarms):
        raise SettingsError("give --output FILE for results, --alarms FILE for alarms, or both")
    recording = Recording(path, _time("--start", start), _time("--end", end))
    print(inventory.export(recording, output, alarms))


def _split(topics: list[str] | None) -> list[str]:
    return [each.strip().rstrip("*") for given in topics or [] for each in given.split(",")]


def _time(flag: str, text: str | None) -> float | None:
    try:
        if text is None or math.isfinite(parse_utc(text)):
            return None if text is None else parse_utc(text)
    except (ValueError, OverflowError):
        pass
    raise SettingsError(
        f"{flag} is {text!r}: it should be like 2027-01-31T12:00:00, or Unix seconds"
    )
