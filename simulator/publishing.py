"""A run published at a pace."""

import secrets
import time
from collections.abc import Iterable
from pathlib import Path

from bamstream.transport.publisher import Publisher
from simulator.files import noting_truth
from simulator.scenario import Scenario
from simulator.simulation import Run, Simulation
from simulator.truth import TOPIC, truth_messages

_LONGEST_SLEEP_S = 3600


def new_stream_name() -> str:
    """A name that tells a processor that `seq` starts again."""
    return f"bamsim-{secrets.token_hex(4)}"


def publish_run(
    publisher: Publisher, scenario: Scenario, speed: float, truth_path: Path | None
) -> None:
    """Publish every frame and its truth. A scenario that sets no `start` starts now.

    `speed` is the factor on real time, and may be infinite.
    """
    start = scenario.start if "start" in scenario.model_fields_set else round(time.time(), 3)
    blocks = Simulation(scenario, start=start).blocks()
    if truth_path is None:
        _publish(publisher, blocks, start, speed)
        return
    # Written in place, so that a run that is stopped keeps its truth.
    with truth_path.open("wb") as file:
        _publish(publisher, noting_truth(blocks, file), start, speed)


def _publish(publisher: Publisher, blocks: Iterable[Run], start: float, speed: float) -> None:
    began = time.monotonic()
    for block in blocks:
        truths = truth_messages(block.truth, publisher.stream)
        for frame, truth in zip(block.frames, truths, strict=True):
            _sleep_until(began + (truth["time"] - start) / speed)
            publisher.publish(frame, seq=truth["seq"], time=truth["time"])
            publisher.send(TOPIC, truth)


def _sleep_until(deadline: float) -> None:
    while (left_s := deadline - time.monotonic()) > 0:
        time.sleep(min(left_s, _LONGEST_SLEEP_S))
