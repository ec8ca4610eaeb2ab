"""The frames that lead up to a chosen one, without a pass over a whole archive."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bamstream.errors import SettingsError
from bamstream.messages import FrameBlock
from bamstream.programs.job import Job
from bamstream.storage.frames import FrameSource
from bamstream.storage.recordings import Recording


class Stretch(NamedTuple):
    """Jobs that give consecutive frames when read in turn, and the chosen frame's place in them."""

    pieces: list[Job]
    place: int


def around(job: Job, source: FrameSource, seq: int, before: int, after: int) -> Stretch:
    """The frames from `before` ahead of `seq` to `after` past it, as far as there are any."""
    if source.count is None:
        return _in_recording(job, source.files, seq, before, after)
    first = job.layout.span("frames")[0]
    last = first + source.count - 1
    if not first <= seq <= last:
        raise SettingsError(f"--seq is {seq}, but the frames are {first} to {last}")
    start = max(seq - before, first)
    return Stretch([job.but(frames=f"{start}:{min(seq + after, last) + 1}")], seq - start)


def _in_recording(job: Job, files: list[Path], seq: int, before: int, after: int) -> Stretch:
    def piece(file: Path, start: int, stop: int) -> Job:
        return replace(job, inputs=[file]).but(frames=f"{max(start, 0)}:{stop}")

    index, row = _find(job, files, seq)
    pieces = [piece(files[index], row - before, row + after + 1)]
    earlier, later = row, len(_numbers(files[index])) - 1 - row
    for file in reversed(files[:index]):
        if earlier < before and (count := len(_numbers(file))):
            pieces.insert(0, piece(file, count - (before - earlier), count))
            earlier += count
    for file in files[index + 1 :]:
        if later < after and (count := len(_numbers(file))):
            pieces.append(piece(file, 0, after - later))
            later += count
    return Stretch(pieces, min(earlier, before))


def _find(job: Job, files: list[Path], seq: int) -> tuple[int, int]:
    """The file and row of the latest frame with this number: a new stream counts from 0 again."""
    later: FrameBlock | None = None
    for index, file in reversed(list(enumerate(files))):
        if not (first := next(Recording(file).frames(), None)):
            continue
        counts_on = later and later.stream == first.stream and later.seq[0] > first.seq[0]
        passed = counts_on and first.seq[0] > seq
        if not passed and len(rows := np.flatnonzero(np.array(_numbers(file)) == seq)):
            return index, int(rows[-1])
        later = first
    raise SettingsError(
        f"--seq is {seq}, but {job.inputs[0]} holds no such frame; `bamstream info` lists its span"
    )


def _numbers(file: Path) -> list[int]:
    return [seq for block in Recording(file).frames() for seq in block.seq.tolist()]
