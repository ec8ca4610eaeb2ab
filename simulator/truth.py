"""The truth about each frame, as records, as messages and as a file."""

import math
from typing import IO

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import WIRE_VERSION, Message
from bamstream.storage.tables.lines import csv_block, csv_line
from bamstream.storage.tables.schema import Kind

TOPIC = "truth"
_ANGLES = ("los1_uas", "los2_uas", "bav_uas")
_BOUNDS = ("los1_bound_uas", "los2_bound_uas", "bav_bound_uas")
_PHASES = ("phase1_rad", "phase2_rad", "phase1_bound_rad", "phase2_bound_rad")
MEASURES = ("time", *_ANGLES, *_BOUNDS, *_PHASES)
RECORD = np.dtype([("seq", "<i8"), *((name, "<f8") for name in MEASURES)])
"""One frame's truth. With one channel, the fields of channel 2 and of the BAV are NaN."""

Truth = NDArray[np.void]

_KINDS: dict[str, Kind] = {"v": "integer", "seq": "integer", **dict.fromkeys(MEASURES, "real")}


def truth_messages(truth: Truth, stream: str | None) -> list[Message]:
    """One message for each record, with None for a value that does not exist."""
    return [
        {"stream": stream, "seq": seq}
        | {name: x if math.isfinite(x) else None for name, x in zip(MEASURES, values, strict=True)}
        for seq, *values in truth.tolist()
    ]


class TruthWriter:
    """CSV whose columns are the keys of the messages, their version among them."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        file.write(csv_line(_KINDS).encode())

    def write(self, truth: Truth) -> None:
        """Add rows, and let a reader see them."""
        columns = {name: truth[name] for name in ("seq", *MEASURES)}
        self._file.write(csv_block({"v": np.full(len(truth), WIRE_VERSION), **columns}, _KINDS))
        self._file.flush()
