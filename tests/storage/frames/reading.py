"""All that a file gives, for tests to compare."""

from typing import NamedTuple

import numpy as np

from bamstream.settings import Layout
from bamstream.storage.frames import open_frames


class Reading(NamedTuple):
    """`data` has no axis of channels if there is one channel."""

    data: np.ndarray
    time: np.ndarray
    notes: str


def read(path, **layout):
    with open_frames([path], Layout(**layout)) as frames:
        blocks = list(frames.blocks())
    data = np.concatenate([block.data for block in blocks]).astype(float)
    time = np.concatenate([block.time for block in blocks])
    return Reading(data[:, 0] if data.shape[1] == 1 else data, time, " ".join(frames.notes))
