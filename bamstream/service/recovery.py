"""Bring the engine back to where it was: a checkpoint, then what was archived after it."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from bamstream.calibration import Calibration
from bamstream.service.engine import Engine
from bamstream.settings import Settings
from bamstream.storage.checkpoint import Checkpoint
from bamstream.storage.recordings.archive import Position, archive_files
from bamstream.storage.recordings.file import RecordingFile
from bamstream.wire.envelope import Envelope

log = logging.getLogger(__name__)


class Recovered(NamedTuple):
    """`unfinished` frames are archived, but the crash came before their results were."""

    engine: Engine
    unfinished: list[Envelope]
    redone: int


def recover(
    folder: Path, checkpoint: Checkpoint | None, settings: Settings, calibration: Calibration
) -> Recovered:
    """Without a checkpoint, the whole archive is gone through."""
    if checkpoint:
        engine = Engine.restore(checkpoint.arrays, checkpoint.state, calibration)
    else:
        engine = Engine(settings, calibration)
    frames: list[Envelope] = []
    redone = 0
    for envelope in _archived(folder, checkpoint.position if checkpoint else Position(0, 0)):
        if envelope.topic == "frame":
            engine.sequencer.advance(envelope)
            frames.append(envelope)
            continue
        if frames:
            engine.redo_frames(frames)
            redone, frames = redone + len(frames), []
        if envelope.topic == "command" and envelope.message.get("command") == "retemplate":
            engine.redo_retemplate(envelope.message["channel"])
        engine.redo_output(envelope)
    engine.change_settings(settings)
    return Recovered(engine, frames, redone)


def _archived(folder: Path, position: Position) -> Iterator[Envelope]:
    for number, path in archive_files(folder).items():
        if number >= position.file:
            offset = position.offset if number == position.file else 0
            for chunk in RecordingFile(path, log.error).chunks(offset=offset):
                yield from filter(None, (stored.open() for stored in chunk))
