"""Results made up directly, for when frames would take too long: a year is 1.6 million."""

from collections.abc import Mapping

import numpy as np

from bamstream.messages import MEASURES, Columns, Floats

START = 1_767_225_600.0  # 2026-01-01
CADENCE_S = 20.0
PERIOD_S = 21_600.0
NOISE_UAS = 2.4
AMPLITUDES_UAS = np.array([900.0, 250, 90, 40, 15, 8, 4, 2])
PHASES = np.radians([10, 65, 140, 310, 25, 200, 95, 250])


def spin(elapsed_s: Floats) -> Floats:
    """The sum of `amplitude * cos(angle - phase)` over the orders."""
    signal = np.zeros_like(elapsed_s)
    for order, (amplitude, phase) in enumerate(zip(AMPLITUDES_UAS, PHASES, strict=True), 1):
        signal += amplitude * np.cos(2 * np.pi * order * elapsed_s / PERIOD_S - phase)
    return signal


def made_up(
    frames: int, seed: int = 0, jumps: Mapping[int, float] | None = None, wander: float = 0
) -> Columns:
    """Spin, drift, white noise and `jumps` by frame. The spin's amplitude swings by `wander`."""
    rng = np.random.default_rng(seed)
    seq = np.arange(frames)
    elapsed_s = seq.astype(float) * CADENCE_S
    steps = np.zeros(frames)
    steps[list(jumps or {})] = list((jumps or {}).values())
    bav = spin(elapsed_s) * (1 + wander * np.sin(elapsed_s / 40_000 + seed))
    bav += np.cumsum(steps) + elapsed_s * 30 / 86_400 + rng.normal(0, NOISE_UAS, frames)
    los2 = 200 * np.sin(2 * np.pi * elapsed_s / PERIOD_S)
    return {name: rng.normal(1, 0.06, frames) for name in MEASURES} | {
        "stream": np.full(frames, "run"),
        "seq": seq,
        "time": START + elapsed_s,
        "status": np.full(frames, "ok", dtype="U9"),
        "bav_uas": bav,
        "bav_sigma_uas": np.full(frames, NOISE_UAS),
        "bav_ct_uas": bav + rng.normal(0, 1, frames),
        "bav_mc_uas": bav + rng.normal(0, 1.3, frames),
        "los1_uas": bav + los2,
        "los2_uas": los2,
        **dict.fromkeys(("chi2_limit_1", "chi2_limit_2"), np.full(frames, 1.4)),
        **dict.fromkeys(("hits_1", "hits_2", "lock_losses"), np.zeros(frames)),
        "replayed": np.zeros(frames, dtype=bool),
    }
