"""The service's part of an older checkpoint, brought to the present format."""

from dataclasses import replace
from typing import Any

import numpy as np

from bamstream.storage.checkpoint import Checkpoint


def upgraded(checkpoint: Checkpoint) -> Checkpoint:
    """One step for each older format. The pipeline upgrades its own arrays."""
    for step in (_from_format_1,)[checkpoint.format_version - 1 :]:
        checkpoint = step(checkpoint)
    return checkpoint


def _from_format_1(checkpoint: Checkpoint) -> Checkpoint:
    """Format 1 had no waiting frames, and knew each run of the source only by its two ends."""
    old = checkpoint.state["sequencer"]
    runs = old["runs"]
    leapt = bool(old["jump"]) and runs[-1][1] == old["jump"][1]
    if leapt:  # the last number may prove to be a wild one
        runs = [*runs[:-1], old["jump"][0], runs[-1]]
    spans: list[Any] = [
        [[stream, first_number, earliest, None], [stream, number, time, None]]
        for stream, number, time, first_number, earliest in runs
    ]
    sequencer: dict[str, Any] = {
        "recent": [],
        "spans": spans,
        "runs": [{"tail": span, "length": span[1][1] - span[0][1] + 1} for span in spans],
        "gaps": [],
        "passed": int(leapt),
        "counts": old["counts"],
    }
    waiting = {"bytes": [], "missed": [], "archived": 0}
    return replace(
        checkpoint,
        arrays=checkpoint.arrays | {"waiting_frames": np.zeros(0, np.uint8)},
        state=checkpoint.state | {"sequencer": sequencer, "waiting": waiting},
        format_version=2,
    )
