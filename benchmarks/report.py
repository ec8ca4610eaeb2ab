"""Time, memory and page size of `bamstream report` on a year of results.

The year has a wandering spin, a jump a day, gaps and outliers. Run `python -m benchmarks.report`.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bamstream.messages import MEASURES, STATUSES, Columns, Results
from bamstream.storage.recordings import RecordingWriter
from bamstream.storage.tables import open_results
from benchmarks.results import made_up

FRAMES_A_DAY = 4320
LIMITS = {"wall_s": 60, "memory_mb": 1000, "page_mb": 10}
FORMATS = ("npz", "csv", "jsonl", "parquet", "fits", "mcap")


def true_jumps(days: int) -> dict[int, float]:
    rng = np.random.default_rng(1)
    frames = np.arange(days) * FRAMES_A_DAY + rng.integers(500, FRAMES_A_DAY, days)
    sizes = rng.choice([-1, 1], days) * rng.uniform(20, 200, days)
    return dict(zip(frames.tolist(), sizes.tolist(), strict=True))


def write_results(path: Path, days: int) -> None:
    rng = np.random.default_rng(2)
    columns = made_up(days * FRAMES_A_DAY, jumps=true_jumps(days), wander=0.02)
    seq = columns["seq"]
    columns["bav_uas"][rng.choice(seq, 3 * days)] += rng.normal(0, 300, 3 * days)
    kept = np.flatnonzero(seq % (7 * FRAMES_A_DAY) >= 300)
    chunks = (
        {name: column[rows] for name, column in columns.items()}
        for rows in np.array_split(kept, days)
    )
    if path.suffix == ".mcap":
        with RecordingWriter(path) as recording:
            for chunk in chunks:
                for row in _as_results(chunk).rows():
                    recording.write("bav", row)
    else:
        with open_results(path) as table:
            for chunk in chunks:
                table.write(chunk)


def _as_results(chunk: Columns) -> Results:
    codes = np.full(len(chunk["seq"]), STATUSES.index("ok"), dtype=np.uint8)
    values = np.array([chunk[name] for name in MEASURES])
    return Results("run", chunk["seq"], chunk["time"], codes, values)


def measure(source: Path, days: int) -> dict[str, float]:
    page, summary = source.with_suffix(".html"), source.with_suffix(".json")
    line = [sys.executable, "-m", "bamstream", "report", source, "-o", page, "--json", summary]
    start = time.perf_counter()
    with subprocess.Popen(list(map(str, line)), stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    wall_s = time.perf_counter() - start
    if status:
        sys.exit("the report failed")
    found = {jump["seq"] for jump in json.loads(summary.read_text())["jumps"]}
    return {
        "wall_s": wall_s,
        "cpu_s": usage.ru_utime + usage.ru_stime,
        "memory_mb": usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3),
        "page_mb": page.stat().st_size / 1e6,
        "jumps_found": len(found & set(true_jumps(days))),
        "jumps_false": len(found - set(true_jumps(days))),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=["npz", "csv", "mcap"])
    arguments = parser.parse_args()
    missed = False
    for form in arguments.formats:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, f"results.{form}")
            # Written by another process, or the report would inherit this one's peak memory.
            writer = multiprocessing.Process(target=write_results, args=(source, arguments.days))
            writer.start()
            writer.join()
            figures = measure(source, arguments.days)
        print(f"{form:8}", "  ".join(f"{name} {value:.4g}" for name, value in figures.items()))
        missed |= any(figures[name] > limit for name, limit in LIMITS.items())
    sys.exit(f"over a limit of {LIMITS}" if missed else 0)


if __name__ == "__main__":
    main()
