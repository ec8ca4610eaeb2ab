"""Part a series into a smooth model, breaks and outliers, each refined with the others known."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from bamstream.analysis import noise
from bamstream.analysis.basis import Spacing
from bamstream.analysis.fit import Fit, Stiffness
from bamstream.analysis.lines import Line, find_lines
from bamstream.analysis.noise import Flags
from bamstream.analysis.phase import follow_phase
from bamstream.analysis.samples import Samples
from bamstream.analysis.search import JUMP_SCORE, Findings, Step, find_steps
from bamstream.messages import Floats, Integers
from bamstream.monitoring.spin.model import ORDERS, PeriodRange

LEAST_ROWS = 20
_CERTAIN_SCORE = 50.0
_SLOPE_ROWS = 31
_NEIGHBOUR_ROWS = 256
# Noise has hundreds of times more ways to step and come back than to step, which costs this many σ.
_PAIR_SCORE = 1.0
JUMP, OUTAGE, UNSETTLED = "jump", "outage", "unsettled"


@dataclass(frozen=True)
class Break:
    """A step of the model. `time` is that of the first good row after it."""

    cause: str
    time: float
    size_uas: float
    error_uas: float
    not_before: float
    not_after: float


@dataclass(frozen=True)
class Decomposition:
    """`samples` are the rows fitted, without the lines and with the noise found.

    The flags and `vibration`, the sum of the lines, cover every row given.
    """

    samples: Samples
    spacing: Spacing
    fit: Fit
    breaks: list[Break]
    outlier: Flags
    noisy: Flags
    unsettled: list[tuple[float, float]]
    lines: list[Line]
    vibration: Floats


def decompose(
    time: Floats,
    value: Floats,
    stated: Floats | None,
    restarts: Mapping[float, str],
    cadence_s: float,
    spin_period_h: float | None,
) -> Decomposition:
    """`restarts` holds the times from which the zero point may differ, each with its cause."""
    period_s = PeriodRange.of(spin_period_h).centre_s
    spacing = Spacing.choose(time, cadence_s, period_s)
    fit = _rough_fit(time, value, stated, restarts, spacing, spin_period_h)
    # What is as slow as the spin's harmonics belongs to the model, whether or not that finds it.
    slowest_hz = (ORDERS + 0.5) / period_s if spacing.spin_s else 0.0
    lines, vibration = find_lines(time, value - fit.model().spin(time), cadence_s, slowest_hz)
    if lines:
        value = value - vibration
        fit = _rough_fit(time, value, stated, restarts, spacing, spin_period_h)
    # The last pass undoes what the model made of events before it knew them.
    for tentative in (True, False, False):
        model = fit.model()
        residual = value - model.trend(time) - model.spin(time)
        sigma, noisy = noise.white_noise(np.diff(residual), stated)
        outlier = noise.outliers(residual, sigma)
        good = np.flatnonzero(~outlier)
        samples = Samples(time, value, sigma)[good]
        forced = _forced(samples.time, restarts, spacing)
        given = np.union1d(_after_gaps(samples.time, spacing), _rows(forced))
        found = find_steps(Samples(time, residual, sigma)[good], cadence_s, given, tentative)
        causes = dict.fromkeys(found.steps, JUMP)
        if spacing.spin_s:
            causes |= _set_aside(samples, residual[good], found)
        causes |= forced
        del fit
        fit = _fit(samples, _rows(causes), spacing, spin_period_h)
        if not tentative and _beyond_doubt(found, given):
            break
    fit, breaks = _confirm(fit, samples, spacing, causes, found)
    unsettled = [(samples.time[first], samples.time[last]) for first, last in found.unsettled]
    return Decomposition(samples, spacing, fit, breaks, outlier, noisy, unsettled, lines, vibration)


def _fit(
    samples: Samples,
    onsets: Integers,
    spacing: Spacing,
    spin_period_h: float | None,
    stiffness: Stiffness | None = None,
) -> Fit:
    phase = follow_phase(samples if spacing.spin_s else samples[:0], onsets, spin_period_h)
    return Fit(samples, onsets, spacing, phase, stiffness)


def _rough_fit(
    time: Floats,
    value: Floats,
    stated: Floats | None,
    restarts: Mapping[float, str],
    spacing: Spacing,
    spin_period_h: float | None,
) -> Fit:
    """A start that needs no model: it breaks wherever one difference is unlike those near it."""
    slopes = median_filter(np.diff(value) / np.diff(time), _SLOPE_ROWS, mode="mirror")
    bridged = np.minimum(np.diff(time), spacing.trend_s / 2)
    differences = np.diff(value) - slopes * bridged
    sigma, _ = noise.white_noise(differences, stated)
    level = np.cumsum(np.append(0, differences))
    good = np.flatnonzero(~noise.outliers(level, sigma))
    samples = Samples(time, value, sigma)[good]
    limit = noise.OUTLIER_SIGMAS * np.hypot(samples.sigma[:-1], samples.sigma[1:])
    obvious = 1 + np.flatnonzero(np.abs(np.diff(level[good])) > limit)
    given = [_after_gaps(samples.time, spacing), _rows(_forced(samples.time, restarts, spacing))]
    # A supple model would bend to the events that are still unknown, and echo them a period away.
    stiffness = Stiffness() if spacing.spin_s else None
    return _fit(
        samples, np.unique(np.concatenate([obvious, *given])), spacing, spin_period_h, stiffness
    )


def _beyond_doubt(found: Findings, given: Integers) -> bool:
    """Whether nothing was found that an error of the model could have made."""
    own = (found.steps[row] for row in found.steps.keys() - set(given.tolist()))
    return not found.unsettled and all(abs(step.size) > _CERTAIN_SCORE * step.error for step in own)


def _rows(by_row: Mapping[int, str]) -> Integers:
    return np.array(sorted(by_row), dtype=np.int64)


def _after_gaps(time: Floats, spacing: Spacing) -> Integers:
    """The trend could hide a jump in these gaps, so each has a step until it proves idle."""
    return 1 + np.flatnonzero(np.diff(time) > spacing.trend_s / 2)


def _forced(time: Floats, restarts: Mapping[float, str], spacing: Spacing) -> dict[int, str]:
    """The rows at which the model breaks whatever the values do."""
    outages = 1 + np.flatnonzero(np.diff(time) > spacing.outage_s)
    causes = dict.fromkeys(outages.tolist(), OUTAGE)
    rows = np.searchsorted(time, list(restarts)).tolist()
    causes.update(zip(rows, restarts.values(), strict=True))
    return {row: cause for row, cause in causes.items() if 0 < row < len(time)}


def _set_aside(samples: Samples, residual: Floats, found: Findings) -> dict[int, str]:
    """Keep unsettled rows out of the harmonics: they lose their weight, and the level is free."""
    causes = {}
    for first, last in found.unsettled:
        rows = slice(first, last + 1)
        spread = np.std(residual[rows]) * np.sqrt(last + 1 - first)
        samples.sigma[rows] = np.maximum(samples.sigma[rows], spread)
        if not any(first < row <= last for row in found.steps):
            causes[(first + last + 1) // 2] = UNSETTLED
    return causes


def _confirm(
    fit: Fit, samples: Samples, spacing: Spacing, causes: dict[int, str], found: Findings
) -> tuple[Fit, list[Break]]:
    """Drop the steps that the whole fit does not bear out, and describe the others."""
    stiffness = fit.stiffness
    while True:
        rows = _rows(causes).tolist()
        steps = [
            _cautious(row, size, error, found)
            for row, size, error in zip(rows, fit.sizes, fit.size_errors, strict=True)
        ]
        paired = _opposed(rows, steps)
        # The search measured each step beside the others, of which some may have gone since.
        sizes = [
            abs(step.size) if _is_unsettled(row, found) else min(abs(step.size), abs(size))
            for row, step, size in zip(rows, steps, fit.sizes, strict=True)
        ]
        scores = {
            row: size / step.error - _PAIR_SCORE * (row in paired)
            for row, step, size in zip(rows, steps, sizes, strict=True)
            if causes[row] in (JUMP, UNSETTLED)
        }
        if not (idle := _idle(scores)):
            break
        # An unsettled stretch may still have changed the level, which the fit alone then judges.
        levels = {row: UNSETTLED for row in idle if _is_unsettled(row, found)}
        found = replace(found, steps={r: s for r, s in found.steps.items() if r not in levels})
        causes = {row: cause for row, cause in causes.items() if row not in idle} | levels
        fit = Fit(samples, _rows(causes), spacing, fit.phase, stiffness)
    time = samples.time
    return fit, [
        Break(causes[row], time[row], s.size, s.error, time[s.earliest - 1], time[s.latest])
        for row, s in zip(rows, steps, strict=True)
    ]


def _cautious(row: int, size: float, error: float, found: Findings) -> Step:
    """The fit knows the model's freedom and the search the local noise: the wider error holds."""
    near = found.steps.get(row, Step(size, 0.0, row, row))
    if _is_unsettled(row, found) or near.error > error:
        return near
    return Step(size, error, near.earliest, near.latest)


def _is_unsettled(row: int, found: Findings) -> bool:
    """Whether the search has a step at this row, within a stretch that the fit gives no weight."""
    return row in found.steps and any(first < row <= last for first, last in found.unsettled)


def _opposed(rows: list[int], steps: list[Step]) -> set[int]:
    """The rows of the steps that have a near neighbour of the other sign."""
    pairs = zip(pairwise(rows), pairwise(steps), strict=True)
    return {
        row
        for (first, last), (one, other) in pairs
        if last - first < _NEIGHBOUR_ROWS and one.size * other.size < 0
        for row in (first, last)
    }


def _idle(scores: Mapping[int, float]) -> set[int]:
    """The weak steps, but not two neighbours at once: they may share one real jump."""
    idle: set[int] = set()
    taken: set[int] = set()
    for row in sorted(scores, key=scores.__getitem__):
        cell = row // _NEIGHBOUR_ROWS
        if scores[row] < JUMP_SCORE and (scores[row] < 1 or not {cell - 1, cell, cell + 1} & taken):
            idle.add(row)
            taken.add(cell)
    return idle
