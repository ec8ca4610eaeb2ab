"""Noticing a scale of wavelengths or positions that was saved among the frames."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.storage.frames.axes import Oriented
from bamstream.storage.frames.stored import Request


def is_scale(line: NDArray[Any]) -> bool:
    """Whether values only rise or only fall, as no fringes do."""
    steps = np.diff(line.astype(float))
    return bool((steps > 0).all() or (steps < 0).all())


def measured_channels(request: Request, oriented: Oriented, spans: dict[str, range]) -> range:
    """The channels, without one that is the other's scale. Any other scale gets a note."""
    channels, frames = range(oriented.size("channels")), spans["frames"]
    if "across" in oriented.roles and len(channels) == 1 and len(spans["across"]) > 2:
        return channels
    # Over every pixel, since a narrow choice of them may hold less than half a fringe.
    first_two = oriented.read(frames=frames[:2], across=spans["across"][:1])[:, :, 0]
    scales = [channel for channel in channels if is_scale(first_two[0, channel])]
    if len(scales) == 1 < len(channels) and (first_two == first_two[0])[:, scales[0]].all():
        request.note(f"its {('first', 'second')[scales[0]]} line is an axis, and is not measured")
        return range(1 - scales[0], 2 - scales[0])
    if scales:
        request.note(
            f"frame {frames[0]} only rises or falls, like an axis; "
            f"if it is one, give --frames {frames[0] + 1}: or another --dataset"
        )
    return channels
