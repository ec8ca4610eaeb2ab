"""The detectors' share of format 1."""

from collections.abc import Mapping
from typing import Any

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


def migrate(old: Mapping[str, Any]) -> dict[str, Any]:
    """The quantities of `Detectors.save`."""
    new = {"time.tick": old["detectors.tick"][0]}
    for alarm, latch in zip(_LATCHES, old["detectors.latches"], strict=True):
        new |= fields(latch, f"latches.{alarm}.")
    for estimator, agreement in zip(("ct", "mc"), old["detectors.agreement"], strict=True):
        new |= fields(agreement, f"agreement.{estimator}.")
    new |= fields(old["detectors.predictor"][0], "predictor.")
    return new | fields(old["detectors.jumps"][0], "jumps.", size="step")
