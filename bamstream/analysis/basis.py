"""The unknowns of the smooth model, laid out so that its normal equations are banded."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from bamstream.analysis.model import DEGREE, spin_terms, turned
from bamstream.analysis.phase import Phase
from bamstream.messages import Floats, Integers
from bamstream.monitoring.spin.model import TERMS

# Knots are kept only this near to data, so that one wild time cannot ask for millions of them.
_REACH = 16
# With closer knots the trend would follow correlated noise, and make its swings look like steps.
_LEAST_KNOT_ROWS = 32
_MOST_KNOTS = 20_000
_PHASE_BINS = 32
_BLOCK_ROWS = 2048


@dataclass(frozen=True)
class Spacing:
    """The distances between knots. `spin_s` is None where the record cannot show the spin."""

    trend_s: float
    spin_s: float | None

    @classmethod
    def choose(cls, time: Floats, cadence_s: float, period_s: float) -> "Spacing":
        span_s = float(time[-1] - time[0])
        least_rows = max(_LEAST_KNOT_ROWS, len(time) / _MOST_KNOTS)
        trend_s = max(min(period_s / 8 or span_s, span_s / 32), least_rows * cadence_s)
        spin_s = max(period_s, 500 * cadence_s) if shows_spin(time, period_s) else None
        return cls(trend_s, spin_s)

    @property
    def outage_s(self) -> float:
        """The longest gap that the trend can bridge: a short one if it must follow the spin too."""
        return self.trend_s * (2 * _REACH if self.spin_s else 1)


def shows_spin(time: Floats, period_s: float) -> bool:
    """Whether the times span a period and cover its phases well enough for eight harmonics."""
    if not period_s or len(time) < 4 * TERMS or time[-1] - time[0] < 0.99 * period_s:
        return False
    bins = ((time - time[0]) / period_s % 1 * _PHASE_BINS).astype(np.intp)
    return bool(np.count_nonzero(np.bincount(bins)) >= _PHASE_BINS - 2)


class Basis:
    """B-splines for the trend, hat functions times harmonics for the spin, and steps.

    A step would touch every later row. So its column is the step minus the B-splines from its
    `pivots` entry on, which is zero outside three knot intervals; `trend_of` undoes that.
    `trend`, `spin` and `steps` give the place of each unknown, in order of time. The spin's terms
    at each knot are counted from the spin's own phase, which is `spin_wander` ahead there.
    """

    def __init__(self, time: Floats, onsets: Integers, spacing: Spacing, phase: Phase) -> None:
        elapsed_s = time - time[0]
        self.elapsed_s, self.onsets, self.period_s = elapsed_s, onsets, phase.period_s
        self.trend_knots_s = _knots(elapsed_s, spacing.trend_s, _REACH, DEGREE)
        self.spin_knots_s = np.empty(0)
        if spacing.spin_s:
            self.spin_knots_s = _knots(elapsed_s, spacing.spin_s, 0, 0)
        self.spin_wander = phase.wander(time[0] + self.spin_knots_s)
        self.pivots = self._first_spline(elapsed_s[onsets]) + 2
        centres = [self.trend_knots_s[2:-2], np.repeat(self.spin_knots_s, TERMS), elapsed_s[onsets]]
        places = np.argsort(np.argsort(np.concatenate(centres), kind="stable"))
        self.trend, spin, self.steps = np.split(places, np.cumsum([len(c) for c in centres[:2]]))
        self.spin = spin.reshape(-1, TERMS)
        self.size = len(places)

    def blocks(self) -> Iterator[tuple[slice, Integers, Floats]]:
        """The design matrix in dense pieces: rows, the unknowns they touch, and the values."""
        knots_s = self.spin_knots_s if len(self.spin_knots_s) else self.trend_knots_s[::64]
        edges = [0, *np.searchsorted(self.elapsed_s, knots_s).tolist(), len(self.elapsed_s)]
        firsts = [row for low, high in pairwise(edges) for row in range(low, high, _BLOCK_ROWS)]
        for first, last in pairwise([*firsts, edges[-1]]):
            pieces = [*self._trend_and_steps(first, last), *self._spin(first, last)]
            places, values = zip(*pieces, strict=True)
            yield slice(first, last), np.concatenate(places), np.hstack(values)

    def trend_of(self, solution: Floats) -> Floats:
        """The coefficients of the trend's B-splines."""
        shifts = np.bincount(self.pivots, solution[self.steps], len(self.trend))
        return np.asarray(solution[self.trend] - np.cumsum(shifts))

    def bends(self) -> sparse.csr_array:
        """The matrix that gives the second differences of the trend's coefficients."""
        row = np.arange(len(self.trend) - 2)
        return self._operator(
            len(row),
            (row, self.trend[:-2], 1.0),
            (row, self.trend[1:-1], -2.0),
            (row, self.trend[2:], 1.0),
            (self.pivots - 2, self.steps, -1.0),
            (self.pivots - 1, self.steps, 1.0),
        )

    def wanders(self, scales: Floats) -> sparse.csr_array:
        """The matrix that gives each spin term's change between knots, over its scale."""
        before, after = self.spin[:-1].ravel(), self.spin[1:].ravel()
        row = np.arange(len(before))
        weights = 1 / np.resize(scales, len(row))
        return self._operator(len(row), (row, before, -weights), (row, after, weights))

    def spin_shares(self) -> Floats:
        """The fraction of the rows that each spin knot stands for."""
        knots = len(self.spin_knots_s)
        knot, part = np.divmod(np.interp(self.elapsed_s, self.spin_knots_s, np.arange(knots)), 1)
        left = knot.astype(np.intp)
        shares = np.bincount(left, 1 - part, knots + 1) + np.bincount(left + 1, part, knots + 1)
        return np.asarray(shares[:knots] / len(left))

    def _operator(
        self, height: int, *entries: tuple[Integers, Integers, Floats | float]
    ) -> sparse.csr_array:
        rows, places, values = np.hstack([np.broadcast_arrays(*entry) for entry in entries])
        where = (rows.astype(np.intp), places.astype(np.intp))
        return sparse.csr_array((values, where), shape=(height, self.size))

    def _first_spline(self, elapsed_s: Floats) -> Integers:
        return np.searchsorted(self.trend_knots_s, elapsed_s, side="right") - 1 - DEGREE

    def _trend_and_steps(self, first: int, last: int) -> Iterator[tuple[Integers, Floats]]:
        elapsed_s = self.elapsed_s[first:last]
        low, high = self._first_spline(elapsed_s[[0, -1]]) + np.array([0, DEGREE + 1])
        knots_s = self.trend_knots_s[low : high + DEGREE + 1]
        splines = BSpline.construct_fast(knots_s, np.eye(high - low), DEGREE)(elapsed_s)
        yield self.trend[low:high], splines
        near = slice(*np.searchsorted(self.pivots, [low + 1, high]))
        stepped = np.arange(first, last)[:, None] >= self.onsets[near]
        shifted = np.arange(low, high)[:, None] >= self.pivots[near]
        yield self.steps[near], stepped - splines @ shifted

    def _spin(self, first: int, last: int) -> Iterator[tuple[Integers, Floats]]:
        if len(self.spin_knots_s):
            elapsed_s = self.elapsed_s[first:last]
            knot = int(np.searchsorted(self.spin_knots_s, elapsed_s[0], side="right")) - 1
            left_s, right_s = self.spin_knots_s[knot : knot + 2]
            part = ((elapsed_s - left_s) / (right_s - left_s))[:, None]
            terms = spin_terms(elapsed_s, self.period_s)
            yield self.spin[knot], turned(terms, self.spin_wander[knot]) * (1 - part)
            yield self.spin[knot + 1], turned(terms, self.spin_wander[knot + 1]) * part


def _knots(elapsed_s: Floats, spacing_s: float, reach: int, overhang: int) -> Floats:
    """A regular grid that encloses the times, without the knots deep inside gaps."""
    cells = np.floor(elapsed_s / spacing_s + 1e-6)
    cells = cells[np.append(True, np.diff(cells) > 0)]
    near = np.unique(cells[:, None] + np.arange(-reach - 1, reach + 2))
    inside = (near >= -overhang) & (near <= cells[-1] + 1 + overhang)
    return np.asarray(near[inside] * spacing_s)
