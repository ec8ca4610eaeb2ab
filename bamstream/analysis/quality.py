"""Figures of merit: residuals, agreement of the estimators, χ² and completeness."""

import numpy as np

from bamstream.analysis.noise import Flags
from bamstream.analysis.record import Record
from bamstream.messages import STATUSES, Floats, Message

AVERAGE_S = 300.0
"""The requirement is held against means over this time, in which little photon noise is left."""


def averaged(time: Floats, value: Floats) -> Floats:
    """For each row, the mean of the values in its interval of `AVERAGE_S`."""
    cells = np.floor((time - time[0]) / AVERAGE_S)
    group = np.append(0, np.cumsum(np.diff(cells) > 0))
    return np.asarray((np.bincount(group, value) / np.bincount(group))[group])


def residual_figures(residual: Floats, means: Floats, requirement_uas: float | None) -> Message:
    """`means` is `averaged` of the residual. The requirement is None where it does not apply."""
    figures: Message = {
        "rms_uas": _rms(residual),
        "largest_uas": np.abs(residual).max(),
        "average_s": AVERAGE_S,
        "averaged_rms_uas": _rms(means),
        "averaged_largest_uas": np.abs(means).max(),
        "requirement_uas": requirement_uas,
        "fraction_within": None,
        "meets_requirement": None,
    }
    if requirement_uas:
        figures["fraction_within"] = np.mean(np.abs(means) <= requirement_uas)
        figures["meets_requirement"] = _rms(means) <= requirement_uas
    return figures


def estimator_agreement(record: Record) -> list[Message]:
    """CT and MC, each minus ML."""
    entries = []
    for name in ("ct", "mc"):
        difference = _known(record[f"bav_{name}_uas"] - record["bav_uas"], record.usable)
        if len(difference):
            entries.append(
                {
                    "estimator": name,
                    "frames": len(difference),
                    "mean_uas": difference.mean(),
                    "scatter_uas": difference.std(),
                    "largest_uas": np.abs(difference - difference.mean()).max(),
                }
            )
    return entries


def chi2_figures(record: Record) -> list[Message]:
    """Each channel's reduced χ², in all frames but those of a warm-up."""
    entries = []
    settled = ~record.with_status("warming")
    for channel in (1, 2):
        chi2, limit = record[f"chi2_{channel}"], record[f"chi2_limit_{channel}"]
        if len(known := _known(chi2, settled)):
            judged = settled & np.isfinite(limit)
            entries.append(
                {
                    "channel": channel,
                    "mean": known.mean(),
                    "median": np.median(known),
                    "percentile_99": np.quantile(known, 0.99),
                    "largest": known.max(),
                    "frames_over_limit": np.sum(judged & (chi2 > limit)) if judged.any() else None,
                }
            )
    return entries


def completeness(record: Record, fitted: int, outliers: int) -> Message:
    """How many frames there should be, how many there are, and how many were of use."""
    steps = np.maximum(np.rint(np.diff(record.time) / record.cadence_s), 1)
    expected = int(steps.sum()) + 1
    counts = np.bincount(record["status"], minlength=len(STATUSES))
    return {
        "expected": expected,
        "present": len(record),
        "missing": expected - len(record),
        "fraction_present": len(record) / expected,
        **dict(zip(STATUSES, counts, strict=True)),
        "outliers": outliers,
        "fitted": fitted,
        "left_out": record.left_out,
    }


def _known(column: Floats, rows: Flags) -> Floats:
    return column[rows & np.isfinite(column)].astype(float)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
