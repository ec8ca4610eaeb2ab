"""The `bamsim` program: flags and wiring. Work is imported inside each command."""

import math
import signal
from pathlib import Path
from typing import Annotated, Any

import typer

from bamstream.console import SectionedCommand, new_app, run
from bamstream.settings.service import FRAMES_ENDPOINT

app = new_app(
    "bamsim", "Simulate interferograms whose true phase is known: Gaia's, or a laboratory's."
)

_RUN, _TRUTH, _LINK = "What is simulated", "The truth", "The connection"
_FAULTS = "Faults of the link"


def _flag(section: str, metavar: str | None, help: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=section, **limits)


_Scenario = Annotated[str, _flag(_RUN, "NAME|FILE.toml", "`bamsim scenarios` lists the names.")]
_Frames = Annotated[int | None, _flag(_RUN, "N", "The length of the run.")]
_Seed = Annotated[int | None, _flag(_RUN, "N", "Seed of noise and cosmic rays.")]
_Set = Annotated[
    list[str] | None,
    _flag(_RUN, "KEY=VALUE", "Replace a key of the scenario. Repeatable.", "--set"),
]
_FlatField = Annotated[Path | None, _flag(_TRUTH, "FILE.npy", "Write each pixel's true gain here.")]


@app.command(cls=SectionedCommand)
def write(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help=".npy, .npz or .mcap; .mkv, .avi or .mp4 for a video; no extension for a folder "
            "of text spectra.",
        ),
    ],
    scenario: _Scenario = "spin",
    frames: _Frames = None,
    seed: _Seed = None,
    assignments: _Set = None,
    truth: Annotated[
        Path | None, _flag(_TRUTH, "FILE.csv", "The truth.  [default: NAME.truth.csv beside FILE]")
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


@app.command(cls=SectionedCommand)
def publish(
    scenario: _Scenario = "spin",
    frames: _Frames = None,
    endless: Annotated[bool, _flag(_RUN, None, "Go on until stopped.", "--endless")] = False,
    seed: _Seed = None,
    assignments: _Set = None,
    endpoint: Annotated[str, _flag(_LINK, "ENDPOINT", "Bind here.", "--publish")] = FRAMES_ENDPOINT,
    speed: Annotated[str, _flag(_RUN, "N|max", "Times real time; max drops nothing.")] = "1",
    subscribers: Annotated[
        int, _flag(_LINK, "N", "Wait for this many before the first frame.", min=0)
    ] = 1,
    stream: Annotated[
        str | None, _flag(_LINK, "NAME", "The run's name.  [default: a new one]")
    ] = None,
    buffer_mb: Annotated[int, _flag(_LINK, "MB", "Frames kept for catch-up.", min=0)] = 128,
    linger: Annotated[
        int, _flag(_LINK, "SECONDS", "At the end, wait for catch-up this long.", min=0)
    ] = 30,
    drop: Annotated[float, _flag(_FAULTS, "P", "Share of frames not sent.")] = 0,
    duplicate: Annotated[float, _flag(_FAULTS, "P", "Share sent twice.")] = 0,
    reorder: Annotated[float, _flag(_FAULTS, "P", "Share sent after the next.")] = 0,
    corrupt: Annotated[float, _flag(_FAULTS, "P", "Share sent malformed.")] = 0,
    key: Annotated[
        Path | None, _flag(_LINK, "FILE.key_secret", "This program's CURVE key.")
    ] = None,
    allow: Annotated[
        Path | None, _flag(_LINK, "DIR", "The public keys that may subscribe.")
    ] = None,
    truth: Annotated[
        Path | None, _flag(_TRUTH, "FILE.csv", "Write the truth here as well.")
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
    run(app)
