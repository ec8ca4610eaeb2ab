"""Figures of merit: residuals, agreement of the estimators, χ² and completeness."""

import numpy as np

from bamstream.analysis.noise import Flags
from bamstream.analysis.series import Series
from bamstream.messages import STATUSES, Floats, Message

_AVERAGE_S, _AVERAGE_FRAMES = 300.0, 15
"""The requirement is held against means over this time, in which little photon noise is left."""
_LEAST_MEANS = 20


def averaging_time_s(record: Series) -> float:
    """Five minutes. Where that does not suit the record, a round time of about as many frames."""
    span_s = record.time[-1] - record.time[0]
    if 2 * record.cadence_s <= _AVERAGE_S <= span_s / _LEAST_MEANS:
        return _AVERAGE_S
    decade, half = divmod(round(2 * np.log10(_AVERAGE_FRAMES * record.cadence_s)), 2)
    return float((3 if half else 1) * 10.0**decade)


def averaged(time: Floats, value: Floats, average_s: float) -> Floats:
    """For each row, the mean of the values in its interval of `average_s`."""
    cells = np.floor((time - time[0]) / average_s)
    group = np.append(0, np.cumsum(np.diff(cells) > 0))
    return np.asarray((np.bincount(group, value) / np.bincount(group))[group])


def residual_figures(
    residual: Floats, means: Floats, average_s: float, requirement_uas: float | None, fits: bool
) -> Message:
    """`means` is `averaged` of the residual. The requirement is None where it does not apply.

    A model that does not fit can show that it is missed, but not that it is met.
    """
    figures: Message = {
        "rms_uas": _rms(residual),
        "largest_uas": np.abs(residual).max(),
        "average_s": average_s,
        "averaged_rms_uas": _rms(means),
        "averaged_largest_uas": np.abs(means).max(),
        "requirement_uas": requirement_uas,
        "fraction_within": None,
        "meets_requirement": None,
    }
    if requirement_uas:
        figures["fraction_within"] = np.mean(np.abs(means) <= requirement_uas)
        within = _rms(means) <= requirement_uas
        figures["meets_requirement"] = within if fits or not within else None
    return figures


def estimator_agreement(record: Series) -> list[Message]:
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


def chi2_figures(record: Series) -> list[Message]:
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


def completeness(record: Series, fitted: int, outliers: int) -> Message:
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
