"""The detectors' share of format 1.

It had no model of the spin, so that starts to be learnt. Its filters become the curved lanes of
the course and its onsets the latest trials of steps, so a jump that was under way is still raised.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bamstream.monitoring.events.course import CURVED, WANDER, WORKING
from bamstream.monitoring.events.glitches import MOST_HELD
from bamstream.monitoring.events.onsets import ONSETS
from bamstream.pipeline.checkpoint.format1.records import fields

_LATCHES = (
    "chi2_1",
    "chi2_2",
    "no_signal_1",
    "no_signal_2",
    "bav_jump",
    "bav_limit",
    "disagreement",
)
# The old lane that each new one starts from. The straight ones take the supplest one's bad score.
_LANES = [*range(CURVED), *[0] * (WORKING - CURVED), CURVED]


def migrate(old: Mapping[str, Any]) -> dict[str, Any]:
    """The quantities of `Detectors.save`."""
    clock, jumps = old["clock"][0], old["detectors.jumps"][0]
    new = {
        "timebase.tick": old["detectors.tick"][0],
        "timebase.stamp": clock["time"],
        "timebase.cadence_s": clock["cadence_s"],
    }
    for alarm, latch in zip(_LATCHES, old["detectors.latches"], strict=True):
        new |= fields(latch, f"latches.{alarm}.")
    for estimator, agreement in zip(("ct", "mc"), old["detectors.agreement"], strict=True):
        new |= fields(agreement, f"agreement.{estimator}.")
    return new | _course(old["detectors.predictor"][0]) | _trials(jumps, int(clock["seq"]))


def _course(bank: Any) -> dict[str, Any]:
    state, covariance = bank["state"][:, _LANES], bank["covariance"][:, :, _LANES]
    straight, wander = slice(CURVED, WORKING), WANDER.copy()
    state[2:, straight] = covariance[2:, :, straight] = covariance[:, 2:, straight] = 0
    wander[:, WORKING] = WANDER[:, int(bank["lane"])]
    return {
        **{f"course.{name}": bank[name] for name in ("tick", "variance", "frames", "lane")},
        "course.state": state,
        "course.covariance": covariance,
        "course.wander": wander,
        "course.fresh": bank["fresh"] + (bank["frames"] > 0),
        "scores.squares": bank["squares"][_LANES],
        "scores.logs": bank["logs"][_LANES],
        "scores.growth": bank["product"][_LANES],
        "scores.weight": bank["weight"],
        "scores.excess": bank["excess"],
    }


def _trials(jumps: Any, last_seq: int) -> dict[str, Any]:
    def padded(values: Any, length: int) -> Any:
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, length - values.shape[-1])])

    def whole_seq(low_bits: Any) -> Any:
        return last_seq - (last_seq - low_bits.astype(np.int64)) % 2**32

    slots = np.roll(np.arange(len(jumps["live"])), -1 - int(jumps["newest"]))  # oldest first
    live = jumps["live"][slots]
    unseen = np.eye(len(jumps["absorbed"]), 1) - jumps["absorbed"][:, slots]
    tick, angle_uas, variance, seq = padded(jumps["held"].T, MOST_HELD)
    return {
        "onsets.newest": len(slots) - 1,
        "onsets.unseen": padded(unseen * live, 2 * ONSETS),
        "onsets.match": padded(jumps["match"][slots] * live, 2 * ONSETS),
        "onsets.information": padded(jumps["information"][slots] * live, 2 * ONSETS),
        "recent.seq": padded(whole_seq(jumps["onset_seq"][slots]), ONSETS),
        "flow.held": jumps["holding"],
        "held.tick": tick,
        "held.angle_uas": angle_uas,
        "held.variance": variance,
        "held.seq": whole_seq(seq),
    }
