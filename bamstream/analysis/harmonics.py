"""The harmonics of the spin, over the whole record and for each UTC day."""

from collections.abc import Iterator

import numpy as np

from bamstream.analysis.basis import shows_spin
from bamstream.analysis.decompose import Decomposition
from bamstream.analysis.fit import Fit
from bamstream.analysis.noise import error_inflation
from bamstream.messages import Floats, Message
from bamstream.utc import format_utc

DAY_S = 86_400


def overall_harmonics(parts: Decomposition, residual: Floats, origin: float) -> list[Message]:
    """One entry for each order, or none where the record cannot show the spin."""
    if not parts.spacing.spin_s:
        return []
    return _entries(parts.fit, origin, error_inflation(residual / parts.samples.sigma))


def daily_harmonics(parts: Decomposition, residual: Floats, origin: float) -> Iterator[Message]:
    """The same from each day's rows alone, for the days that show the spin."""
    if not parts.spacing.spin_s:
        return
    samples = parts.samples
    onsets = np.searchsorted(samples.time, [found.time for found in parts.breaks])
    days, firsts = np.unique(samples.time // DAY_S, return_index=True)
    for day, first, last in zip(days, firsts, [*firsts[1:], len(samples.time)], strict=True):
        own = samples[first:last]
        if shows_spin(own.time, parts.fit.phase.period_s):
            inside = onsets[(onsets > first) & (onsets < last)] - first
            fit = Fit(own, inside, parts.spacing, parts.fit.phase, parts.fit.stiffness)
            head = {"date": format_utc(day * DAY_S)[:10], "time": own.time.mean()}
            inflation = error_inflation(residual[first:last] / own.sigma)
            yield from (head | entry for entry in _entries(fit, origin, inflation))


def _entries(fit: Fit, origin: float, inflation: float) -> list[Message]:
    terms, errors = fit.harmonics(origin)
    entries = []
    for order, ((cos, sin), error) in enumerate(zip(terms, errors * inflation, strict=True), 1):
        phase = np.arctan2(sin, cos)
        entries.append(
            {
                "order": order,
                "cos_uas": cos,
                "cos_error_uas": error[0],
                "sin_uas": sin,
                "sin_error_uas": error[1],
                "amplitude_uas": np.hypot(cos, sin),
                "amplitude_error_uas": np.hypot(*(error * [np.cos(phase), np.sin(phase)])),
                "phase_deg": np.degrees(phase),
            }
        )
    return entries
