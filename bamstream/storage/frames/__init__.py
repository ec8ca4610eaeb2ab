"""Users' frames, as laboratories save them.

A module of `formats` opens a file as a lazy array, `axes` says which axis is which, and `source`
cuts the result into blocks.
"""

import logging
import os
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from numpy.typing import NDArray

from bamstream.errors import InputError
from bamstream.messages import FrameBlock
from bamstream.settings.layout import Layout
from bamstream.storage.faults import reading
from bamstream.storage.frames import formats, recorded, source
from bamstream.storage.frames.arrays import whole
from bamstream.storage.frames.series import list_files
from bamstream.storage.frames.stored import Request
from bamstream.storage.recordings import Recording, is_recording

__all__ = ["FrameSource", "open_frames", "read_array", "read_frames"]

AnyPath = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class FrameSource:
    """Open files of frames. They close with a `with` block, or when the source is dropped.

    `count` is None where it is not known beforehand. `files` are all that is read, and `notes`
    tell the user of choices made in reading them; more may come as blocks are read. `axes` are the
    role and length of each axis of the first input, as stored, and `timing` says where the times
    come from. A recording has no `axes`.
    """

    count: int | None
    files: list[Path]
    notes: list[str]
    _read: Callable[[], Iterator[FrameBlock]]
    _resources: ExitStack
    axes: tuple[tuple[str | None, int], ...] = ()
    timing: str = "the recording"

    def __post_init__(self) -> None:
        weakref.finalize(self, self._resources.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def blocks(self) -> Iterator[FrameBlock]:
        """Every chosen frame, from the first, in blocks of a few megabytes."""
        yield from self._read()

    def blocks_and_warnings(self) -> Iterator[FrameBlock]:
        """The `blocks`, with each note logged as it comes, for a caller that has no summary."""
        logged = 0
        for block in self._read():
            for note in self.notes[logged:]:
                logging.getLogger(__name__).warning("%s", note)
            logged = len(self.notes)
            yield block


def open_frames(paths: Sequence[AnyPath], layout: Layout | None = None) -> FrameSource:
    """Open one input, or two that are a channel each: a file, folder, pattern or recording."""
    layout = layout or Layout()
    notes: list[str] = []
    with ExitStack() as resources:
        requests = [
            Request(path, path, own, resources, notes) for path, own in _inputs(paths, layout)
        ]
        if any(is_recording(request.path) for request in requests):
            return _open_recording(*requests)
        files = [list_files(request.path, notes) for request in requests]
        inputs = list(map(source.open_input, requests, files))
        if len(inputs) == 2:
            source.check_pair(*inputs)
        return FrameSource(
            len(inputs[0].spans["frames"]),
            list(dict.fromkeys(file for series in files for file in series)),
            notes,
            partial(source.blocks, inputs, layout.cadence),
            resources.pop_all(),
            tuple(zip(inputs[0].oriented.roles, inputs[0].oriented.array.shape, strict=True)),
            next((one.timing for one in inputs if one.timing), "--cadence"),
        )


def read_frames(*paths: AnyPath, **layout: Any) -> Iterator[FrameBlock]:
    """Read frames as `bamstream process` does, a block at a time.

    The keywords are that command's flags: `read_frames("run.tif", pixels="500:1300")`. Each block
    has `data`, `seq` and `time`, ready for `Pipeline.process`. Notes are logged as warnings.
    """
    return open_frames(paths, Layout(**layout)).blocks_and_warnings()


def read_array(path: AnyPath) -> NDArray[Any]:
    """The one array in a file of any of these formats, as it was saved."""
    path = Path(path)
    with ExitStack() as resources, reading(path, formats.describe(path)):
        return whole(formats.open_file(Request(path, path, Layout(), resources, [])).array)


def _open_recording(request: Request, *others: Request) -> FrameSource:
    if others:
        raise InputError("a recording holds its own channels: give it alone")
    recording = Recording(request.path)
    files = [file.path for file in recording.files]
    return FrameSource(None, files, [], partial(recorded.blocks, request, recording), ExitStack())


def _inputs(paths: Sequence[AnyPath], layout: Layout) -> list[tuple[Path, Layout]]:
    """Each channel's path and layout: `--dataset a,b` makes two inputs of one file."""
    if not 1 <= len(paths) <= 2:
        raise InputError(
            f"there are {len(paths)} inputs: give one, or two that are a channel each. "
            "For one file a frame, give the folder, or a pattern in quotes"
        )
    if str(layout.dataset).count(",") != 1:
        return [(Path(path), layout) for path in paths]
    first, second = (replace(layout, dataset=name) for name in str(layout.dataset).split(","))
    return [(Path(paths[0]), first), (Path(paths[-1]), second)]
