"""What `bamsim write` and `bamsim publish` share: a scenario from flags, and the side files."""

import tomllib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from bamstream.errors import SettingsError
from simulator.files import write_flat_field
from simulator.simulation import Run, Simulation
from simulator.truth import truth_file


def parse_overrides(assignments: Iterable[str], **flags: object) -> dict[str, Any]:
    """Scenario keys from `KEY=VALUE` texts and from the flags that were given."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise SettingsError(f"--set is {assignment!r}: it should be KEY=VALUE")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        overrides[key.strip().replace("-", "_")] = value
    return overrides | {key: value for key, value in flags.items() if value is not None}


@contextmanager
def playing(
    simulation: Simulation, truth: Path | None, flat_field: Path | None
) -> Iterator[Iterator[Run]]:
    """The simulation's blocks. Taking them fills the truth file and moves a progress bar."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = progress.add_task("Simulating", total=simulation.scenario.frames)
    with ExitStack() as stack:
        record = stack.enter_context(truth_file(truth)) if truth else None

        def blocks() -> Iterator[Run]:
            if flat_field:
                write_flat_field(flat_field, simulation)
            stack.enter_context(progress)
            for block in simulation.blocks():
                if record:
                    record(block.truth)
                yield block
                progress.advance(task, len(block.truth))

        yield blocks()
