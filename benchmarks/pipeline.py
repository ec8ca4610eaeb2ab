"""Error and time of the pipeline beside its peers and the floor, on the same frames.

python -m benchmarks.pipeline
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from bamstream import Pipeline, Settings
from bamstream.messages import Floats
from benchmarks import peers
from simulator import Run, Simulation

FRAMES = 20_000
WARM = 2000
PEER_FRAMES = 1080  # one spin
ROUNDS, MOST_S = 31, 10

Work = Callable[[], Floats]
"""Measures some pairs, and returns a value for each."""


def in_turn(*works: Work) -> list[tuple[float, Floats]]:
    """Each one's median µs a pair, and its values. Taking turns, they share the slow spells."""
    rounds_us: list[list[float]] = []
    deadline = time.perf_counter() + MOST_S
    while len(rounds_us) < ROUNDS and time.perf_counter() < deadline:
        rounds_us.append([])
        values = []
        for work in works:
            start = time.perf_counter()
            values.append(work())
            rounds_us[-1].append((time.perf_counter() - start) / len(values[-1]) * 1e6)
    return list(zip(np.median(rounds_us, axis=0).tolist(), values, strict=True))


def over_bound(bav_uas: Floats, run: Run) -> float:
    """On the frames that every method is given."""
    truth = run.truth[WARM : WARM + PEER_FRAMES]
    return float(np.std(bav_uas[:PEER_FRAMES] - truth["bav_uas"]) / truth["bav_bound_uas"].mean())


def pipeline_work(frames: Floats, block: int = FRAMES, warm: int = WARM) -> Work:
    """The frames after a warm-up, in blocks of `block`. Small blocks stay on one core."""
    (warmed := Pipeline()).process(frames[:warm])
    pipelines = [Pipeline.restore(warmed.save()) for _ in range(ROUNDS)]

    def work() -> Floats:
        pipeline, starts = pipelines.pop(), range(warm, len(frames), block)
        return np.concatenate([pipeline.process(frames[n : n + block])["bav_uas"] for n in starts])

    return work


def peer_work(name: str, simulation: Simulation, frames: Floats) -> Work:
    one, two = map(peers.PEERS[name], simulation.expected(), simulation.variance())
    pairs = frames[WARM : WARM + PEER_FRAMES]
    return lambda: np.array([one(a) - two(b) for a, b in pairs]) * Settings().uas_per_px


def floor_work(simulation: Simulation, frames: Floats) -> Work:
    template, out = simulation.expected(), np.empty((len(frames), 2))
    arguments = frames, template, simulation.variance(), np.gradient(template, axis=1), out

    def work() -> Floats:
        peers.floor(*arguments)
        return out

    return work


def main() -> None:
    """Print the tables."""
    simulation = Simulation("spin", frames=FRAMES)
    run = simulation.run()
    ours = partial(pipeline_work, run.frames)
    both, one, (floor_us, _) = in_turn(ours(), ours(500), floor_work(simulation, run.frames))
    rows = {"bamstream, everything on": both, "bamstream, on one core": one}
    rows |= {name: in_turn(peer_work(name, simulation, run.frames))[0] for name in peers.PEERS}
    print("| Method | Error / bound | µs a pair |\n|---|---|---|")
    for name, (took_us, bav_uas) in rows.items():
        print(f"| {name} | {over_bound(bav_uas, run):.2f} | {took_us:,.1f} |")
    print(f"| Floor: a fused loop of the bare sums | | {floor_us:.1f} |")

    sizes = {
        f"{pixels:,}": pipeline_work(Simulation("spin", frames=8000, pixels=pixels).run().frames)
        for pixels in (500, 5000)
    }
    raw = Simulation("raw", frames=130).run().frames
    sizes["raw windows, 80 × 1,000"] = pipeline_work(raw, warm=30)
    print("\n| Pixels | µs a pair |\n|---|---|")
    for name, (took_us, _) in zip(sizes, in_turn(*sizes.values()), strict=True):
        print(f"| {name} | {took_us:,.1f} |")


if __name__ == "__main__":
    main()
