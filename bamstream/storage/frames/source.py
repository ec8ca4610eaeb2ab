"""Frames in blocks, from one array or from two that are a channel each."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.errors import InputError
from bamstream.messages import Floats, FrameBlock
from bamstream.storage.faults import reading
from bamstream.storage.frames import formats
from bamstream.storage.frames.axes import Oriented, orient, select
from bamstream.storage.frames.folder import stack_files
from bamstream.storage.frames.scales import measured_channels
from bamstream.storage.frames.stored import Request, Stamps, Stored
from bamstream.storage.frames.times import to_seconds
from bamstream.storage.frames.wrong_axis import check_axis

BLOCK_BYTES = 16_000_000
_BLOCK_FRAMES = 4096


@dataclass(frozen=True)
class Input:
    """The chosen part of one file or series, with those frames' times and their name."""

    path: Path
    oriented: Oriented
    spans: dict[str, range]
    times: Floats | None
    timing: str

    @property
    def frame_shape(self) -> tuple[int, ...]:
        """`[channels, pixels]`, or `[channels, across, pixels]` for raw windows."""
        across = [len(self.spans["across"])] if "across" in self.oriented.roles else []
        return (len(self.spans["channels"]), *across, len(self.spans["pixels"]))

    def read(self, frames: range) -> NDArray[Any]:
        """These frames, stacked."""
        with reading(self.path, formats.describe(self.path)):
            values = self.oriented.read(**self.spans | {"frames": frames})
        return values.reshape(len(frames), *self.frame_shape)


def open_stored(request: Request, files: list[Path]) -> Stored:
    """The array of one file, or of a series."""
    return formats.open_file(request) if files == [request.path] else stack_files(request, files)


def open_input(request: Request, files: list[Path]) -> Input:
    """Open a file or series, and check everything that can be checked before it is read."""
    with reading(request.path, formats.describe(request.path)):
        stored = open_stored(request, files)
        oriented = orient(request, stored)
        spans = select(request, oriented)
        spans["channels"] = measured_channels(request, oriented, spans)
        check_axis(request, oriented, spans)
        stamps = _stamps(request, stored, oriented)
        times = None if stamps is None else to_seconds(stamps, request.layout, request.path)
    frames = spans["frames"]
    chosen = None if times is None else times[frames.start : frames.stop]
    if chosen is not None and len(back := np.flatnonzero(np.diff(chosen) < 0)):
        request.note(f"its times go back at frame {frames[back[0] + 1]}")
    timing = (stamps.label or "a column") if stamps else ""
    return Input(request.path, oriented, spans, chosen, timing)


def check_pair(first: Input, second: Input) -> None:
    """Refuse two inputs that cannot be the two channels of the same frames."""
    both = f"{first.path} and {second.path} are two channels, but"
    for one in (first, second):
        if one.frame_shape[0] > 1:
            raise InputError(f"{one.path} holds two channels already: give it alone")
    if first.frame_shape != second.frame_shape:
        shapes = (" × ".join(map(str, one.frame_shape[1:])) for one in (first, second))
        raise InputError(f"{both} their frames are {' and '.join(shapes)} pixels: see --pixels")
    if first.spans["frames"] != second.spans["frames"]:
        counts = [one.oriented.size("frames") for one in (first, second)]
        raise InputError(
            f"{both} they hold {counts[0]} and {counts[1]} frames: "
            f"give --frames :{min(counts)} if they start together"
        )
    if first.times is not None and second.times is not None and len(first.times) > 1:
        apart = np.abs(first.times - second.times)
        if len(late := np.flatnonzero(apart > np.abs(np.diff(first.times)).mean() / 2)):
            raise InputError(
                f"{both} their times differ by {apart[late[0]]:g} s at frame "
                f"{first.spans['frames'][late[0]]}: give --time-column none to pair them by row"
            )


def blocks(inputs: Sequence[Input], cadence: float) -> Iterator[FrameBlock]:
    """Every chosen frame. `seq` is its row in the file."""
    frames = inputs[0].spans["frames"]
    times = next((one.times for one in inputs if one.times is not None), None)
    frame_bytes = sum(
        math.prod(one.frame_shape) * one.oriented.array.dtype.itemsize for one in inputs
    )
    step = min(max(BLOCK_BYTES // frame_bytes, 1), _BLOCK_FRAMES)
    for start in range(0, len(frames), step):
        rows = frames[start : start + step]
        channels = [one.read(rows) for one in inputs]
        data = np.concatenate(channels, axis=1) if len(channels) > 1 else channels[0]
        seq = np.arange(rows.start, rows.stop)
        time = seq.astype(float) * cadence if times is None else times[start : start + step]
        yield FrameBlock(seq, time, np.ascontiguousarray(data))


def _stamps(request: Request, stored: Stored, oriented: Oriented) -> Stamps | None:
    wanted = request.layout.time_column
    if request.layout.ignores_times:
        return None
    stamps = None
    if "frames" in oriented.roles and oriented.array is stored.array:
        stamps = stored.stamps(oriented.roles.index("frames"))
    if stamps is None and wanted is not None:
        raise request.refusal(f"it has no {wanted!r} with one time a frame, for --time-column")
    if stamps is None or (stamps.nominal and request.layout.has_cadence):
        return None
    if request.layout.has_cadence:
        request.note("its own times are used; for --cadence, give --time-column none as well")
    return stamps
