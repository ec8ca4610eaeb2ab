"""Error and time on raw windows, beside a 2-D Fourier method and the floor, on the same frames.

python -m benchmarks.windows
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bamstream import Calibration, Pipeline, Settings
from bamstream.messages import Floats
from simulator import Run, Simulation

WARM, TIMED = 300, 300  # frames. The template's basis is chosen for the last time at the 240th.
ROUNDS = 9
VIDEO_FRAMES, VIDEO_SIDE = 40, 535
GAIA = {"tilt_deg": 8, "bow_px": 4}
DETECTOR = Settings(bias_adu=2576, gain_e_per_adu=3.853)

Work = Callable[[], Floats]
"""Measures some frames, and returns a value for each."""


def in_turn(*makers: Callable[[], Work]) -> list[tuple[float, float, Floats]]:
    """Each one's median CPU and wall time in µs a frame, and its values. Making it is not timed."""
    rounds_us: list[list[tuple[float, float]]] = [[] for _ in makers]
    values: list[Floats] = []
    for _ in range(ROUNDS):
        values.clear()
        for make, times_us in zip(makers, rounds_us, strict=True):
            work = make()
            cpu, wall = time.process_time(), time.perf_counter()
            values.append(work())
            cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
            times_us.append((1e6 * cpu / len(values[-1]), 1e6 * wall / len(values[-1])))
    medians = np.median(rounds_us, axis=1).tolist()
    return [(cpu, wall, each) for (cpu, wall), each in zip(medians, values, strict=True)]


def pipeline(
    frames: NDArray[Any], flat: Floats | None, block: int, warm: int
) -> Callable[[], Work]:
    """The frames after a warm-up, in blocks of `block`."""
    calibration = Calibration(flat)
    warmed = Pipeline(DETECTOR, calibration)
    if warm:
        warmed.process(frames[:warm])
    saved, starts = warmed.save(), range(warm, len(frames), block)

    def make() -> Work:
        fresh = Pipeline.restore(saved, DETECTOR, calibration)
        return lambda: np.hstack([fresh.process(frames[n : n + block])["bav_uas"] for n in starts])

    return make


def fourier(frames: NDArray[Any], template: Floats, period_px: float) -> Work:
    """The phase of each window's 2-D spectrum against a clean template's, in the fringes' band."""
    pixels = frames.shape[-1]
    taper = np.hanning(pixels).astype(np.float32)
    band = slice(int(0.9 * pixels / period_px), int(1.1 * pixels / period_px))

    def spectrum(pair: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(fft.rfft2(pair.astype(np.float32) * taper)[..., band])

    reference = spectrum(template).conj()

    def work() -> Floats:
        phases = np.array([np.angle((spectrum(pair) * reference).sum((1, 2))) for pair in frames])
        return np.asarray(np.diff(phases)[:, 0] * period_px / (2 * np.pi) * DETECTOR.uas_per_px)

    return work


@numba.njit(fastmath=True)
def _floor(frames: NDArray[Any], maps: NDArray[np.float32], out: Floats) -> None:
    for index in range(len(frames)):
        for channel in range(frames.shape[1]):
            samples = frames[index, channel].ravel()
            model, limit, weight = maps[0, channel], maps[1, channel], maps[2, channel]
            total = np.float32(0)
            for i in range(len(samples)):
                residual = min(max(np.float32(samples[i]) - model[i], -limit[i]), limit[i])
                total += weight[i] * residual
                model[i] += np.float32(1e-3) * residual
            out[index] += total


def floor(frames: NDArray[Any]) -> Work:
    """One fused pass that holds each sample against a model, clips it, and adds it to two sums."""
    first = frames[0].reshape(frames.shape[1], -1).astype(np.float32)
    maps, out = (
        np.array([first, 5 * np.sqrt(first), np.gradient(first, axis=1)]),
        np.zeros(len(frames)),
    )

    def work() -> Floats:
        _floor(frames, maps, out)
        return out

    return work


def over_bound(bav_uas: Floats, run: Run) -> float:
    truth = run.truth[-TIMED:]
    return float(np.std(bav_uas[-TIMED:] - truth["bav_uas"]) / truth["bav_bound_uas"].mean())


def print_pairs() -> None:
    simulation = Simulation("raw", frames=WARM + TIMED, **GAIA)
    run, flat = simulation.run(), simulation.flat_field
    moving = Simulation("raw", frames=WARM + TIMED, sway_rad=3, sway_frames=50, **GAIA).run()
    timed, clean = run.frames[WARM:], simulation.expected()
    rows = {
        "Floor: one fused pass": (lambda: floor(timed), None),
        "bamstream": (pipeline(run.frames, flat, TIMED, WARM), run),
        "bamstream, frame by frame": (pipeline(run.frames, flat, 1, WARM), run),
        "bamstream, fringes that move 0.3 px a frame": (
            pipeline(moving.frames, flat, TIMED, WARM),
            moving,
        ),
        f"bamstream, the first {WARM + TIMED} frames with the start": (
            pipeline(run.frames, flat, TIMED, 0),
            run,
        ),
        "SciPy, phase of the 2-D spectrum": (lambda: fourier(timed, clean, 5.5), run),
    }
    found = in_turn(*(make for make, _ in rows.values()))
    print("| Method | Error / bound | CPU, µs a pair | Over the floor | Wall, µs a pair |")
    print("|---|---|---|---|---|")
    for (name, (_, truth)), (cpu_us, wall_us, values) in zip(rows.items(), found, strict=True):
        error = f"{over_bound(values, truth):.2f}" if truth else ""
        print(f"| {name} | {error} | {cpu_us:,.0f} | {cpu_us / found[0][0]:.1f} | {wall_us:,.0f} |")


def print_video() -> None:
    size = {"across": VIDEO_SIDE, "pixels": VIDEO_SIDE}
    frames = Simulation("camera", frames=VIDEO_FRAMES, snr=2.5e4, **size).run().frames

    def from_the_start() -> Work:
        fresh = Pipeline()
        return lambda: np.hstack([fresh.process(frame[None])["los1_px"] for frame in frames])

    ((cpu_us, _, _),) = in_turn(from_the_start)
    print(
        f"\nThe first {VIDEO_FRAMES} frames of a {VIDEO_SIDE} × {VIDEO_SIDE} 8-bit video: ", end=""
    )
    print(f"{cpu_us / 1e3:.1f} ms a frame")


def again(warmed: Pipeline, frames: NDArray[Any]) -> Work:
    return lambda: warmed.process(frames)["bav_uas"]


def print_sizes() -> None:
    print("\n| Window | CPU, ns a sample | Peak MB beyond the frames, in 40 frames | In 400 |")
    print("|---|---|---|---|")
    for across, pixels in ((80, 1000), (800, 1000), (80, 10_000)):
        more = across * pixels / 80_000
        keys = {"across": across, "pixels": pixels, "snr": 5e4 * more**0.5, "harmonics_uas": []}
        frames = Simulation("raw", frames=40, cosmic_tracks=60 * more, **keys).run().frames
        tracemalloc.start()
        fresh, peaks_mb = Pipeline(), []
        for _ in range(10):
            fresh.process(frames)
            peaks_mb.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
        ((cpu_us, _, _),) = in_turn(partial(again, fresh, frames))
        took_ns, (first, *_, last) = 1e3 * cpu_us / frames[0].size, peaks_mb
        print(f"| 2 × {across} × {pixels:,} | {took_ns:.2f} | {first:.0f} | {last:.0f} |")


def main() -> None:
    """Print the tables."""
    print_pairs()
    print_video()
    print_sizes()


if __name__ == "__main__":
    main()
