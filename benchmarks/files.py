"""Time and memory of `bamstream process` for each output format, at two lengths of input.

python -m benchmarks.files [FRAMES]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

OUTPUTS = (".npz", ".parquet", ".fits", ".csv", ".jsonl")
REPEATS = 3


def run(module: str, *arguments: object) -> tuple[float, float]:
    """Seconds and peak resident megabytes of one run of a program."""
    start = time.perf_counter()
    line = [sys.executable, "-m", module, *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as program:
        _, status, usage = os.wait4(program.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(line)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def process(source: Path, frames: int, extension: str) -> tuple[float, float]:
    """The quickest of a few runs on the first `frames`."""
    output = source.with_name(f"results{extension}")
    runs = []
    for _ in range(REPEATS):
        runs.append(run("bamstream", "process", source, "--frames", f":{frames}", "-o", output))
        output.unlink()
    return min(runs)


def pipeline_alone_us(source: Path) -> float:
    """The pipeline's own share of each pair, once it is warm."""
    # Imported late: a child's peak memory starts from its parent's.
    from bamstream import Pipeline, read_frames

    pipeline, seconds, count = Pipeline(), 0.0, 0
    blocks = read_frames(source)
    pipeline.process(next(blocks).data)
    for block in blocks:
        start = time.perf_counter()
        count += len(pipeline.process(block.data))
        seconds += time.perf_counter() - start
    return seconds / count * 1e6


def main(frames: int = 200_000) -> None:
    """Print the table."""
    tenth = frames // 10
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "frames.npy")
        run("simulator", "write", source, "--scenario", "spin", "--frames", frames)
        print(f"| .npy to | µs an added pair | MB at {tenth:,} frames | MB at {frames:,} |")
        print("|---|---|---|---|")
        for extension in OUTPUTS:
            short_s, short_mb = process(source, tenth, extension)
            long_s, long_mb = process(source, frames, extension)
            added_us = (long_s - short_s) / (frames - tenth) * 1e6
            print(f"| {extension} | {added_us:.1f} | {short_mb:.0f} | {long_mb:.0f} |", flush=True)
        print(f"| the pipeline alone | {pipeline_alone_us(source):.1f} | | |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
