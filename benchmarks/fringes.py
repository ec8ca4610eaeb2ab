"""Time and error on fringes that are not Gaia's, beside SciPy's `least_squares`.

python -m benchmarks.fringes
"""

import time
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import least_squares

from bamstream import Pipeline
from bamstream.messages import Floats
from benchmarks.pipeline import ROUNDS, Work, in_turn
from simulator import Simulation

FRAMES, LEARNING, PEER_FRAMES = 10_000, 2000, 100
SWAY, SWEEP = {"sway_rad": 0.3, "sweep_rad": 0}, {"sway_rad": 0, "sweep_rad": 0.2}
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "Period ±30%, sway": ("bench", {"chirp": 0.3, "gain_spread": 0, "dust": 0, **SWAY}),
    "Gain and dust, sweep": ("bench", SWEEP),
    "Etalon with F = 10, sway": ("etalon", SWAY),
    "Etalon with F = 10, sweep": ("etalon", SWEEP),
}


def pipeline_work(frames: Floats) -> tuple[float, Work]:
    """The seconds that learning takes, and the frames after it."""
    start = time.perf_counter()
    (learnt := Pipeline()).process(frames[:LEARNING])
    learning_s = time.perf_counter() - start
    pipelines = [Pipeline.restore(learnt.save()) for _ in range(ROUNDS)]
    return learning_s, lambda: pipelines.pop().process(frames[LEARNING:])["phase1_rad"]


def scipy_work(simulation: Simulation, frames: Floats, start_px: Floats) -> Work:
    """Shift, flux and background on a spline of the true first frame, from the shift before.

    That moves the beam and the dust too, so it is not at the bound. It only sets the pace.
    """
    template, pixels = simulation.expected()[0], np.arange(frames.shape[-1])
    spline, weight = make_interp_spline(pixels, template, k=7), simulation.variance()[0] ** -0.5

    def residuals(terms: Floats, frame: Floats) -> Floats:
        moved = spline((pixels - terms[0]).clip(0, pixels[-1]))
        return np.asarray((frame - terms[1] * moved - terms[2]) * weight)

    pairs = list(zip(frames[1 : 1 + PEER_FRAMES, 0], start_px, strict=False))
    return lambda: np.array(
        [least_squares(residuals, [px, 1, 0], x_scale="jac", args=(f,)).x[0] for f, px in pairs]
    )


def main() -> None:
    """Print the table."""
    Pipeline().process(Simulation("etalon", frames=20).run().frames)  # to load the kernels
    print("| Fringes | Error / bound | µs a frame | SciPy | Times faster | Learning |")
    print("|---|---|---|---|---|---|")
    for name, (scenario, keywords) in CASES.items():
        simulation = Simulation(scenario, frames=FRAMES, **keywords)
        run = simulation.run()
        learning_s, ours = pipeline_work(run.frames)
        period_px, truth = simulation.scenario.period_px[0], run.truth[LEARNING:]
        start_px = np.angle(np.exp(1j * run.truth["phase1_rad"])) * period_px / (2 * np.pi)
        (ours_us, phase_rad), (scipy_us, _) = in_turn(
            ours, scipy_work(simulation, run.frames, start_px)
        )
        error = np.std(phase_rad - truth["phase1_rad"]) / truth["phase1_bound_rad"].mean()
        figures = f"{error:.2f} | {ours_us:.1f} | {scipy_us:,.0f} | {scipy_us / ours_us:.0f}"
        print(f"| {name} | {figures} | {learning_s:.1f} s |", flush=True)


if __name__ == "__main__":
    main()
