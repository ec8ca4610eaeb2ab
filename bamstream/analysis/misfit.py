"""Whether the model describes the record, or has only bent to it.

The trend and the harmonics may change so freely that they follow almost anything. Small residuals
therefore say nothing until it is known that they did not have to.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from bamstream.analysis.decompose import Decomposition
from bamstream.analysis.model import SmoothModel
from bamstream.analysis.phase import distant_period_s
from bamstream.messages import Floats
from bamstream.monitoring.spin.model import SEARCHED, PeriodRange, admits
from bamstream.monitoring.wording import describe_period

_EXCESS = 1.0
"""Of the noise's variance. Stated errors are not out by this much, so it is no error of theirs."""


def misfits(
    parts: Decomposition, model: SmoothModel, residual: Floats, photon_variance: float | None,
    spin_period_h: float | None, limit_uas: float | None,
) -> Iterator[str]:  # fmt: skip
    """A sentence on each thing that does not fit. Changes under `limit_uas` are let pass."""
    phase, periods = parts.fit.phase, PeriodRange.of(spin_period_h)
    own_s = phase.own_period_s
    if spin_period_h and (not own_s or admits(periods, own_s)):
        # Under too long a period, the spin's own harmonics have been taken out as lines.
        whole = replace(parts.samples, value=parts.samples.value + parts.vibration[~parts.outlier])
        own_s = distant_period_s(whole, parts.fit.onsets, periods) or own_s
    if own_s and spin_period_h and not admits(periods, own_s):
        yield describe_period(periods.centre_s, own_s)
    if limit_uas is None:
        return
    change_uas, swing_uas = parts.fit.spin_change_uas(), _swing_uas(parts, model)
    advice = ""
    if parts.spacing.spin_s and not own_s:
        advice = (
            f" No spin with a period within {SEARCHED:.0%} of {periods.centre_s / 3600:g} h was "
            "found; if it has another, give --spin-period-h."
        )
    if change_uas > limit_uas:
        yield (
            f"The harmonics do not repeat: they change by {change_uas:,.1f} µas RMS from one spin "
            f"to the next.{advice}"
        )
    if swing_uas > limit_uas:
        yield (
            f"The angle swings by {swing_uas:,.1f} µas RMS in a way that is neither a slow drift "
            f"nor a harmonic of the spin.{'' if change_uas > limit_uas else advice}"
        )
    yield from _scatter(parts, residual, photon_variance, limit_uas)


def _scatter(
    parts: Decomposition, residual: Floats, photon_variance: float | None, limit_uas: float
) -> Iterator[str]:
    """What is too fast for the model also hides from the means that the requirement is held to."""
    noise = photon_variance or float(np.median(parts.samples.sigma)) ** 2
    variance = float(np.mean(residual**2))
    if variance - noise > max(limit_uas**2, _EXCESS * noise):
        line = max(parts.lines, key=lambda line: line.amplitude, default=None)
        yield (
            f"Single frames lie {variance**0.5:,.1f} µas RMS from the model, where their noise is "
            f"{noise**0.5:,.1f}."
            + (f" The strongest line, at {line.frequency_hz:.4g} Hz, is not in it." if line else "")
        )


def _swing_uas(parts: Decomposition, model: SmoothModel) -> float:
    """The RMS of the part of the trend that is as fast as the spin, or as half of the record.

    Taking away a running mean twice leaves 1% of what takes four such times, and half of what
    takes 1.3.
    """
    fast = model.trend_uas
    knots = min(round(model.period_s / parts.spacing.trend_s) or len(fast), len(fast) // 2) | 1
    for _ in range(2):
        padded = np.pad(fast, knots, mode="reflect", reflect_type="odd")
        fast = (padded - uniform_filter1d(padded, knots))[knots:-knots]
    at_rows = np.interp(parts.samples.time - model.start, model.trend_knots_s[2:-2], fast)
    return float(np.sqrt(np.mean(at_rows**2)))
