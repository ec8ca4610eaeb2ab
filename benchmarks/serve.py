"""Throughput, latency and readiness of `bamstream serve`, beside a bare relay in the same run.

Run `python -m benchmarks.serve`. Each figure is the median of some rounds, taken in turn.
With `--raw` the frames are raw windows, for which there are no targets.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.rig import Rig

SUBJECTS = ("relay", "archive off", "archive on")
FIGURES = ("frames/s", "CPU µs", "median µs", "p99 µs", "ready s")
IN_FLIGHT = 2000
RAW_COST = 40  # Raw pairs have so many times the bytes, and so many times fewer are sent.
LEAST_FRAMES = 300  # before any are timed, by which the template has its final basis
PAUSE_S = 0.001


def measure(rig: Rig, subject: str, frames: int, in_flight: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        flag = "--archive" if subject == "archive on" else "--no-archive"
        ready_s = rig.relay() if subject == "relay" else rig.serve(Path(folder), flag)
        try:
            rig.pump(max(in_flight, LEAST_FRAMES), in_flight)
            began, cpu_s = time.perf_counter(), rig.cpu_s()
            rig.pump(frames, in_flight)
            wall_s, cpu_s = time.perf_counter() - began, rig.cpu_s() - cpu_s
            delays_us = [round_trip_us(rig) for _ in range(max(in_flight, LEAST_FRAMES))]
        finally:
            rig.kill()
    return [frames / wall_s, cpu_s / frames * 1e6, *np.percentile(delays_us, [50, 99]), ready_s]


def round_trip_us(rig: Rig) -> float:
    """From a frame to its result, with the service idle before it."""
    time.sleep(PAUSE_S)
    began = time.perf_counter()
    rig.pump(1, 1)
    return (time.perf_counter() - began) * 1e6


def cold_start_s(rig: Rig) -> float:
    with tempfile.TemporaryDirectory() as folder:
        ready_s = rig.serve(Path(folder) / "data", NUMBA_CACHE_DIR=folder)
        rig.kill()
    return ready_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=40_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--no-cold", action="store_true", help="skip the start with no cache")
    parser.add_argument("--raw", action="store_true", help="send pairs of 80 × 1,000 windows")
    options = parser.parse_args()
    counts = [count // (RAW_COST if options.raw else 1) for count in (options.frames, IN_FLIGHT)]
    with Rig(options.raw) as rig:
        rounds = [[measure(rig, s, *counts) for s in SUBJECTS] for _ in range(options.rounds)]
        cold_s = None if options.no_cold or options.raw else cold_start_s(rig)
    relay, off, on = table = np.median(rounds, axis=0)
    print(f"{'':12}", *(f"{name:>10}" for name in FIGURES))
    for subject, row in zip(SUBJECTS, table, strict=True):
        print(f"{subject:12}", *(f"{value:10.{2 if value < 10 else 0}f}" for value in row))
    if options.raw:
        print(f"of the relay: {off[0] / relay[0]:.0%} archive off, {on[0] / relay[0]:.0%} on")
        return
    at_most = {
        "time a frame, archive off / relay": (relay[0] / off[0], 2),
        "time a frame, archive on / relay": (relay[0] / on[0], 2),
        "median latency, archive off / relay": (off[2] / relay[2], 3),
        "p99 latency, archive off / relay": (off[3] / relay[3], 3),
        "ready with a warm cache, s": (on[4], 2),
    } | ({"ready with no cache, s": (cold_s, 30)} if cold_s else {})
    for name, (value, limit) in at_most.items():
        print(f"{name:38}{value:6.2f}  at most {limit:<3}{'met' if value <= limit else 'MISSED'}")
    sys.exit(any(value > limit for value, limit in at_most.values()))


if __name__ == "__main__":
    main()
