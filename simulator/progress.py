"""A progress bar for a run, on a terminal only."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from simulator.simulation import Run, Simulation


@contextmanager
def showing_progress(simulation: Simulation) -> Iterator[Iterator[Run]]:
    """The simulation's blocks; taking them moves the bar."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Simulating", total=simulation.scenario.frames)

        def blocks() -> Iterator[Run]:
            for block in simulation.blocks():
                yield block
                bar.advance(task, len(block.truth))

        yield blocks()
