"""The frames that have their place in the order, and have not been measured yet."""

import math
from collections import deque
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.wire.envelope import Envelope, open_body

PORTION_S = 0.05
"""About this much work lies between two looks at the stop signal."""

_PORTION_SAMPLES = 2**19  # so that a pipeline which suddenly slows cannot take long over a portion


class Waiting:
    """Hands them out in portions, sized by how long the last took. A checkpoint holds the rest."""

    def __init__(self) -> None:
        self.frames: deque[Envelope] = deque()
        self.archived = 0
        """How many of the first are in the archive already, as a crash may leave them."""
        self.last_took_s = 0.0
        self._portion, self._shape = 1, None

    def __len__(self) -> int:
        return len(self.frames)

    def save(self) -> tuple[NDArray[np.uint8], dict[str, Any]]:
        bodies = np.frombuffer(b"".join(frame.body for frame in self.frames), np.uint8)
        return bodies, {
            "bytes": [len(frame.body) for frame in self.frames],
            "missed": [frame.missed for frame in self.frames],
            "archived": self.archived,
        }

    def restore(self, bodies: NDArray[np.uint8], saved: dict[str, Any]) -> None:
        places = pairwise(accumulate(saved["bytes"], initial=0))
        for (start, end), missed in zip(places, saved["missed"], strict=True):
            self.frames.append(frame := open_body("frame", bodies[start:end].tobytes()))
            frame.missed = missed
        self.archived = saved["archived"]

    def take(self, count: int) -> list[Envelope]:
        self.archived = max(self.archived - count, 0)
        return [self.frames.popleft() for _ in range(count)]

    def take_portion(self) -> tuple[list[Envelope], bool]:
        """The next few, and whether they are in the archive already."""
        archived, count = self.archived > 0, min(self._portion, self.archived or len(self.frames))
        if self.frames[count - 1].message["shape"] != self._shape:
            self._portion, self._shape, count = 1, self.frames[0].message["shape"], 1
        return self.take(count), archived

    def note_pace(self, frames: int, took_s: float) -> None:
        """Size the next portion: twice the last at most, since first frames may be cheap ones."""
        self.last_took_s = took_s
        if frames == self._portion or took_s > PORTION_S:
            in_time = int(frames * PORTION_S / max(took_s, PORTION_S / 2))
            self._portion = max(1, min(in_time, _PORTION_SAMPLES // math.prod(self._shape or ())))
