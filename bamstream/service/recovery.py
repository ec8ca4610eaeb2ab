"""Bring the engine back to where it was: a checkpoint, then what was archived after it."""

import logging
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from bamstream.calibration import Calibration
from bamstream.service.engine import Engine
from bamstream.service.upgrade import upgraded
from bamstream.settings import Settings
from bamstream.storage.checkpoint import Checkpoint
from bamstream.storage.recordings.archive import Position, archive_files
from bamstream.storage.recordings.file import RecordingFile
from bamstream.wire.envelope import Envelope

log = logging.getLogger(__name__)


class Recovered(NamedTuple):
    """Frames that were archived just before a crash, without their results, wait in the engine."""

    engine: Engine
    redone: int


def recover(
    folder: Path, checkpoint: Checkpoint | None, settings: Settings, calibration: Calibration
) -> Recovered:
    """Without a checkpoint, the whole archive is gone through."""
    if checkpoint:
        checkpoint = upgraded(checkpoint)
        engine = Engine.restore(checkpoint.arrays, checkpoint.state, calibration)
    else:
        engine = Engine(settings, calibration)
    redone = 0
    for chunk in _archived(folder, checkpoint.position if checkpoint else Position(0, 0)):
        answered: list[Envelope] = []
        for envelope in chunk:
            if envelope.topic == "frame":
                _take_up_frame(engine, envelope)
            elif envelope.topic == "bav":
                answered += _frames_answered_by(engine, envelope)
            elif envelope.topic == "command" and envelope.message.get("command") == "retemplate":
                engine.redo_retemplate(envelope.message["channel"])  # a chunk of its own
            engine.redo_output(envelope)
        engine.redo_frames(answered)
        redone += len(answered)
    engine.sequencer.take_troubles()  # they were told at the time
    engine.change_settings(settings)
    return Recovered(engine, redone)


def _take_up_frame(engine: Engine, frame: Envelope) -> None:
    """Let an archived frame wait for its result, unless the checkpoint had it waiting already."""
    waiting = engine.waiting
    while waiting.archived < len(waiting) and waiting.frames[waiting.archived].body != frame.body:
        del waiting.frames[waiting.archived]  # the pipeline refused it
    if waiting.archived == len(waiting):
        engine.sequencer.advance(frame)
        waiting.frames.append(frame)
    waiting.archived += 1


def _frames_answered_by(engine: Engine, result: Envelope) -> list[Envelope]:
    """A result's frame, after any whose own results were in a damaged chunk."""
    waiting, place = engine.waiting, (result.message.get("seq"), result.time)
    for count, frame in enumerate(islice(waiting.frames, waiting.archived), 1):
        if (frame.number, frame.time) == place:
            return waiting.take(count)
    return []


def _archived(folder: Path, position: Position) -> Iterator[list[Envelope]]:
    for number, path in archive_files(folder).items():
        if number >= position.file:
            offset = position.offset if number == position.file else 0
            for chunk in RecordingFile(path, log.error).chunks(offset=offset):
                yield [envelope for stored in chunk if (envelope := stored.open())]
