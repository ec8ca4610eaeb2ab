"""Error and time of the pipeline beside its peers and the floor, on the same frames.

python -m benchmarks.pipeline
"""

import time
from collections.abc import Callable

import numpy as np

from bamstream import Pipeline, Results, Settings
from bamstream.messages import Floats
from benchmarks import peers
from simulator import Run, Simulation

FRAMES = 20_000
WARM = 2000
PEER_FRAMES = 1080  # one spin
ROUNDS = 7


def least_us(work: Callable[[], object], pairs: int, rounds: int = ROUNDS) -> float:
    """Wall time a pair in the quickest round. Slow work gets fewer rounds."""
    seconds: list[float] = []
    while len(seconds) < rounds and sum(seconds) < 10:
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds) / pairs * 1e6


def over_bound(bav_uas: Floats, run: Run) -> float:
    """On the frames that every method is given."""
    truth = run.truth[WARM : WARM + PEER_FRAMES]
    return float(np.std(bav_uas[:PEER_FRAMES] - truth["bav_uas"]) / truth["bav_bound_uas"].mean())


def pipeline_us(frames: Floats, block: int) -> tuple[float, Floats]:
    """Time a pair after the warm-up, in blocks of `block` frames, and the BAV."""
    (warm := Pipeline()).process(frames[:WARM])
    pipelines = [Pipeline.restore(warm.save()) for _ in range(ROUNDS)]
    found: list[Results] = []

    def work() -> None:
        pipeline, starts = pipelines.pop(), range(WARM, len(frames), block)
        found[:] = [pipeline.process(frames[start : start + block]) for start in starts]

    return least_us(work, len(frames) - WARM), np.concatenate([r["bav_uas"] for r in found])


def peer_us(name: str, simulation: Simulation, frames: Floats) -> tuple[float, Floats]:
    """Time a pair and the BAV of one peer."""
    one, two = map(peers.PEERS[name], simulation.expected(), simulation.variance())
    shifts: list[float] = []
    pairs = frames[WARM : WARM + PEER_FRAMES]
    took_us = least_us(lambda: shifts.extend(one(a) - two(b) for a, b in pairs), len(pairs))
    return took_us, np.array(shifts) * Settings().uas_per_px


def floor_us(simulation: Simulation, frames: Floats) -> float:
    """Time a pair of the fused loop."""
    template, out = simulation.expected(), np.empty((len(frames), 2))
    arguments = frames, template, simulation.variance(), np.gradient(template, axis=1), out
    return least_us(lambda: peers.floor(*arguments), len(frames))


def main() -> None:
    """Print the tables."""
    simulation = Simulation("spin", frames=FRAMES)
    run = simulation.run()
    rows = {
        "bamstream, everything on": pipeline_us(run.frames, FRAMES),
        "bamstream, on one core": pipeline_us(run.frames, 500),
        **{name: peer_us(name, simulation, run.frames) for name in peers.PEERS},
    }
    print("| Method | Error / bound | µs a pair |\n|---|---|---|")
    for name, (took_us, bav_uas) in rows.items():
        print(f"| {name} | {over_bound(bav_uas, run):.2f} | {took_us:,.1f} |")
    print(f"| Floor: a fused loop of the bare sums | | {floor_us(simulation, run.frames):.1f} |")

    print("\n| Pixels | µs a pair |\n|---|---|")
    for pixels in (500, 5000):
        frames = Simulation("spin", frames=8000, pixels=pixels).run().frames
        print(f"| {pixels:,} | {pipeline_us(frames, len(frames))[0]:.1f} |")
    raw, pipeline = Simulation("raw", frames=100).run().frames, Pipeline()
    print(f"| raw windows, 80 × 1,000 | {least_us(lambda: pipeline.process(raw), 100, 3):,.0f} |")


if __name__ == "__main__":
    main()
