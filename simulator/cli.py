"""The `bamsim` program: flags and wiring. Work is imported inside each command."""

import os
from pathlib import Path
from typing import Annotated

import typer

from bamstream.console import new_app, run

app = new_app("Simulate the interferograms of Gaia's Basic Angle Monitor.")

_Scenario = Annotated[
    str, typer.Option(metavar="NAME|FILE.toml", help="`bamsim scenarios` lists the names.")
]
_Frames = Annotated[int | None, typer.Option(metavar="N", help="The length of the run.")]
_Seed = Annotated[int | None, typer.Option(metavar="N", help="Seed of noise and cosmic rays.")]
_Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Replace a key of the scenario. Repeatable."),
]
_FlatField = Annotated[
    Path | None, typer.Option(metavar="FILE.npy", help="Write each pixel's true gain here.")
]


@app.command()
def write(
    file: Annotated[Path, typer.Argument(metavar="FILE", help=".npy, .npz or .mcap.")],
    scenario: _Scenario = "spin",
    frames: _Frames = None,
    seed: _Seed = None,
    assignments: _Set = None,
    truth: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="The truth.  [default: NAME.truth.csv beside FILE]"),
    ] = None,
    flat_field: _FlatField = None,
) -> None:
    """Write frames to a file, and the truth beside it."""
    from bamstream.storage.atomic import refuse_overwrite
    from simulator.files import write_frames
    from simulator.playing import parse_overrides, playing
    from simulator.scenario import scenario_path
    from simulator.simulation import Simulation

    simulation = Simulation(
        scenario, **parse_overrides(assignments or [], frames=frames, seed=seed)
    )
    truth = truth or file.parent / f"{file.stem}.truth.csv"
    refuse_overwrite([file, truth, flat_field], [scenario_path(scenario)])
    with playing(simulation, truth, flat_field) as blocks:
        write_frames(file, simulation, blocks)
    shape = " × ".join(map(str, simulation.scenario.shape))
    print(f"Wrote {simulation.scenario.frames} frames of {shape} to {file}, the truth to {truth}")


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(help="Print this one as TOML, to edit.")] = None,
) -> None:
    """List the named scenarios, or print one."""
    from simulator.scenario import load_scenario, scenario_names, scenario_path

    if name:
        print(scenario_path(name).read_text("utf-8"), end="")
        return
    for known in scenario_names():
        scenario = load_scenario(known)
        print(f"{known:9} {scenario.frames:5} frames  {scenario.description}")


def main() -> None:
    """The entry point."""
    # The products are small: more threads would only spin, beside the processor that we feed.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    run(app, "bamsim")
