"""The frames of a recording or a data directory, cut as those of any other file."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bamstream.messages import FrameBlock
from bamstream.storage.frames.axes import span
from bamstream.storage.frames.stored import Request
from bamstream.storage.recordings import Recording


def blocks(request: Request, recording: Recording) -> Iterator[FrameBlock]:
    """The chosen frames. They keep their own `seq`, so `--frames` counts from the first stored."""
    start, stop = request.layout.span("frames")
    passed = 0
    for block in recording.frames():
        rows = slice(max(start - passed, 0), None if stop is None else stop - passed)
        passed += len(block.seq)
        if passed > start:
            yield _cut(request, block, rows)
        if stop is not None and passed >= stop:
            return
    if not passed:
        raise request.refusal("the recording holds no frames")
    span(request, "frames", passed)


def _cut(request: Request, block: FrameBlock, rows: slice) -> FrameBlock:
    data = block.data[rows]
    if data.ndim == 4:
        across = span(request, "across", data.shape[2])
        data = data[:, :, across.start : across.stop]
    pixels = span(request, "pixels", data.shape[-1])
    data = np.ascontiguousarray(data[..., pixels.start : pixels.stop])
    return replace(block, seq=block.seq[rows], time=block.time[rows], data=data)
