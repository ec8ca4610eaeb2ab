"""The `bamsim` program: flags and wiring. Work is imported inside each command."""

import math
import signal
from pathlib import Path
from typing import Annotated

import typer

from bamstream.console import new_app, run
from bamstream.settings.service import FRAMES_ENDPOINT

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
    from simulator.files import write_flat_field, write_run
    from simulator.progress import showing_progress
    from simulator.scenario import load_scenario, parse_overrides, scenario_path
    from simulator.simulation import Simulation

    overrides = parse_overrides(assignments or [], frames=frames, seed=seed)
    simulation = Simulation(load_scenario(scenario, **overrides))
    truth = truth or file.parent / f"{file.stem}.truth.csv"
    refuse_overwrite([file, truth, flat_field], [scenario_path(scenario)])
    if flat_field:
        write_flat_field(flat_field, simulation)
    with showing_progress(simulation) as blocks:
        write_run(file, truth, simulation, blocks)
    shape = " × ".join(map(str, simulation.scenario.shape))
    print(f"Wrote {simulation.scenario.frames} frames of {shape} to {file}, the truth to {truth}")


@app.command()
def publish(
    scenario: _Scenario = "spin",
    frames: _Frames = None,
    endless: Annotated[bool, typer.Option("--endless", help="Go on until stopped.")] = False,
    seed: _Seed = None,
    assignments: _Set = None,
    endpoint: Annotated[
        str, typer.Option("--publish", metavar="ENDPOINT", help="Bind here.")
    ] = FRAMES_ENDPOINT,
    speed: Annotated[
        str, typer.Option(metavar="N|max", help="Times real time; max drops nothing.")
    ] = "1",
    subscribers: Annotated[
        int, typer.Option(metavar="N", min=0, help="Wait for this many before the first frame.")
    ] = 1,
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="The run's name.  [default: a new one]")
    ] = None,
    buffer_mb: Annotated[
        int, typer.Option(metavar="MB", min=0, help="Frames kept for catch-up.")
    ] = 128,
    linger: Annotated[
        int, typer.Option(metavar="SECONDS", min=0, help="At the end, wait for catch-up this long.")
    ] = 30,
    drop: Annotated[float, typer.Option(metavar="P", help="Share of frames not sent.")] = 0,
    duplicate: Annotated[float, typer.Option(metavar="P", help="Share sent twice.")] = 0,
    reorder: Annotated[float, typer.Option(metavar="P", help="Share sent after the next.")] = 0,
    corrupt: Annotated[float, typer.Option(metavar="P", help="Share sent malformed.")] = 0,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE.key_secret", help="This program's CURVE key.")
    ] = None,
    allow: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The public keys that may subscribe.")
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the truth here as well.")
    ] = None,
    flat_field: _FlatField = None,
) -> None:
    """Publish frames on the topic `frame`, and the truth on `truth`."""
    from bamstream.settings.service import Keys
    from bamstream.settings.speed import parse_speed
    from bamstream.storage.atomic import check_writable, refuse_overwrite
    from bamstream.transport.publisher import Publisher
    from simulator.events import MAX_FRAMES
    from simulator.faults import Faults
    from simulator.files import write_flat_field
    from simulator.publishing import new_stream_name, publish_run
    from simulator.scenario import load_scenario, parse_overrides, scenario_path
    from simulator.simulation import Simulation

    frames = MAX_FRAMES if endless and frames is None else frames
    chosen = load_scenario(scenario, **parse_overrides(assignments or [], frames=frames, seed=seed))
    simulation, pace = Simulation(chosen), parse_speed(speed)
    shares = {"drop": drop, "duplicate": duplicate, "reorder": reorder, "corrupt": corrupt}
    faults = Faults(shares, chosen.frames, chosen.seed)
    refuse_overwrite([truth, flat_field], [scenario_path(scenario)])
    if truth:
        check_writable(truth)
    if flat_field:
        write_flat_field(flat_field, simulation)
    with Publisher(
        endpoint,
        stream=stream or new_stream_name(),
        buffer_mb=buffer_mb,
        lossless=math.isinf(pace),
        linger_s=linger,
        keys=Keys(key=key, allow=allow),
        tamper=faults,
    ) as publisher:
        print(f"Publishing {scenario} at {publisher.endpoint}", flush=True)
        if not publisher.wait_for_subscriber(1, count=subscribers):
            print(f"Waiting for subscribers to frames: {subscribers}", flush=True)
            publisher.wait_for_subscriber(count=subscribers)
        publish_run(publisher, chosen, pace, truth)
    print(f"Published {chosen.frames} frames{faults.summary()}")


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
    """Run the command that was typed."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    run(app, "bamsim")
