"""Time and memory of `bamstream process` for each output format, at two lengths of input.

Each is held against SciPy twice: by the time that one more pair adds, and with the start-up.

python -m benchmarks.files [FRAMES]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bamstream.messages import Floats

OUTPUTS = (".npz", ".parquet", ".fits", ".csv", ".jsonl")
ROUNDS = 5


def run(module: str, *arguments: object) -> tuple[float, float]:
    """Seconds and peak resident megabytes of one run of a program."""
    os.sync()  # or it would wait for what the one before left unwritten
    start = time.perf_counter()
    line = [sys.executable, "-m", module, *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as program:
        _, status, usage = os.wait4(program.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(line)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def process(source: Path, frames: int, extension: str) -> tuple[float, float]:
    """One run on the first `frames`."""
    output = source.with_name(f"results{extension}")
    output.unlink(missing_ok=True)
    return run("bamstream", "process", source, "--frames", f":{frames}", "-o", output)


def medians(source: Path, lengths: tuple[int, int]) -> Floats:
    """`[output, length, (seconds, megabytes)]`. The runs take turns, to share the slow spells."""
    rounds = [[[process(source, n, e) for n in lengths] for e in OUTPUTS] for _ in range(ROUNDS)]
    return np.asarray(np.median(rounds, axis=0))


def scipy_us() -> float:
    """Time a pair of the peer that the target is set by."""
    # Imported late: a child's peak memory starts from its parent's.
    from benchmarks import peers, pipeline
    from simulator import Simulation

    simulation = Simulation("spin", frames=pipeline.WARM + pipeline.PEER_FRAMES)
    work = pipeline.peer_work(peers.SCIPY, simulation, simulation.run().frames)
    return pipeline.in_turn(work)[0][0]


def main(frames: int = 200_000) -> None:
    """Print the table."""
    tenth = frames // 10
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "frames.npy")
        run("simulator", "write", source, "--scenario", "spin", "--frames", frames)
        table = medians(source, (tenth, frames))
    peer_us = scipy_us()
    head = f"s, MB at {tenth:,} frames | s, MB at {frames:,} | µs an added pair | SciPy / that"
    print(f"| .npy to | {head} | SciPy / the whole run |\n|---|---|---|---|---|---|")
    for extension, ((short_s, short_mb), (long_s, long_mb)) in zip(OUTPUTS, table, strict=True):
        added_us = (long_s - short_s) / (frames - tenth) * 1e6
        print(
            f"| {extension} | {short_s:.2f}, {short_mb:.0f} | {long_s:.2f}, {long_mb:.0f} "
            f"| {added_us:.1f} | {peer_us / added_us:,.0f} "
            f"| {peer_us * frames / (long_s * 1e6):,.0f} |"
        )
    print(f"\nSciPy takes {peer_us:,.0f} µs a pair")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
