"""The channels' and MC's share of format 1."""

from collections.abc import Mapping
from typing import Any

from bamstream.metrology.tracker import ASKED, CHANGING, RELEARNING, SEARCHING, TRACKING
from bamstream.pipeline.checkpoint.format1.records import fields

# New names, and the old ones. What is not listed was derived from these, and is worked out again.
_NUMBERS = {
    "frames": "frames",
    "dark_frames": "dark_frames",
    "changed_frames": "suspect_frames",
    "misfit_frames": "misfit_frames",
    "age": "age",
    "basis_age": "refitted",
    "motion.shift_px": "shift_px",
    "motion.speed_px": "speed_px",
    "motion.unseen_ticks": "unseen_ticks",
    "motion.unseen_s": "unseen_s",
    "template.frames": "memory",
    "template.noise": "template_noise",
    "template.mean_shift_px": "home_px",
    "template.drift_px": "creep_px",
    "template.pattern.expansion_px": "anchor_px",
    "template.pattern.wavenumber": "wavenumber",
    "template.pattern.period_px": "period_px",
    "template.pattern.stretch_px": "stretch_folded_px",
    "template.pattern.pedestal": "lift",
    "template.pattern.extrapolation_px": "reach_px",
    "template.variance.offset": "noise_base",
    "template.variance.slope": "noise_slope",
    "template.variance.floor": "noise_floor",
    "template.variance.frames": "noise_memory",
    "template.variance.excess_noise": "excess_noise",
    "template.batch.frames": "batched",
    "template.batch.noise": "batch_noise",
    "watch.frames": "watched",
    "hits.rate": "hit_rate",
}
_ARRAYS = {
    "template.pattern.basis": "template.basis",
    "template.pattern.derivative": "template.derivative",
    "template.pattern.coefficients": "template.coefficients",
    "template.pattern.response": "template.gain",
    "template.pattern.static": "template.still",
    "template.variance.excess": "template.excess",
    "template.batch.terms": "batch.terms",
    "template.batch.steps": "batch.steps",
    "template.batch.residual": "batch.residual",
    "template.batch.square": "batch.square",
    "template.batch.missed": "batch.missed",
    "hits.run": "batch.hit_run",
    "hits.total": "batch.hit_sum",
    "hits.last_frame": "batch.hit_frame",
}
_WATCH = ("latest", "sigmas", "level", "trend", "scatter", "pending", "settled")


def migrate(old: Mapping[str, Any], channel: int) -> dict[str, Any]:
    """The quantities of `Channel.save`. Format 1 lacks the latest residual, which starts at 0."""
    prefix = f"channel{channel}."
    if not any(name.startswith(prefix) for name in old):
        return {"mode": SEARCHING}
    numbers = fields(old[prefix + "numbers"][0])
    modes = (ASKED, RELEARNING) if numbers["relearn"] else (TRACKING, CHANGING)
    return {
        "mode": modes[bool(numbers["suspect_frames"])],
        **{new: numbers[name] for new, name in _NUMBERS.items()},
        **{new: old[prefix + name] for new, name in _ARRAYS.items()},
        **{f"watch.{name}": old[f"{prefix}watch.{name}"] for name in _WATCH},
    }


def migrate_mc(old: Mapping[str, Any]) -> dict[str, Any]:
    """The quantities of `MutualCorrelator.save`."""
    return fields(
        old["mutual.numbers"][0],
        px_per_radian=None,
        common_px_per_radian="common_px_per_rad",
        phase=None,
        common_phase="common_phase_rad",
    )
