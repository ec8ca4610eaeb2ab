"""The size of a step before every row of a series that is a random walk plus white noise.

The series' differences then have a tridiagonal covariance, and a step is one difference that does
not fit the others. So every onset is tested exactly, in linear time, across gaps, with uneven
weights and beside any other steps. Correlated noise and errors of the smooth model go into the
walk, where they widen the error bars instead of passing for steps.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.optimize import minimize_scalar

from bamstream.messages import Floats

# The variance of a difference that a known step has set free.
_FREE = 1e40
# The likelihood that a walk must gain, as a change of χ², to be preferred to none.
_WALK_GAIN = 6.0
_RATE_DECADES = (-5.0, 3.0)
_PROBE_RATES = (1e-4, 5e-3)


@dataclass(frozen=True)
class Walk:
    """`n - 1` differences with the frames that each spans, and the white variance of `n` rows.

    A `rate` is the variance that the walk gains in a frame. A step is named by its difference.
    """

    differences: Floats
    frames: Floats
    variances: Floats

    def part(self, first: int, last: int) -> "Walk":
        rows = slice(first, last)
        return Walk(self.differences[rows], self.frames[rows], self.variances[first : last + 1])

    def sizes(self, rate: Floats | float, steps: Collection[int]) -> tuple[Floats, Floats]:
        """The size and the error of a step at each difference, given all the other steps."""
        own, diagonal, beside = self._covariance(rate, steps)
        forward, multipliers, _ = dpttrf(diagonal, beside)
        backward = dpttrf(diagonal[::-1], beside[::-1])[0][::-1]
        explained = np.zeros_like(own)
        explained[1:] = beside**2 / forward[:-1]
        explained[:-1] += beside**2 / backward[1:]
        sizes = dpttrs(forward, multipliers, self.differences)[0] * (diagonal - explained)
        return sizes, np.sqrt(np.maximum(own - explained, 1e-12 * own))

    def scores(self, rate: Floats | float, steps: Collection[int]) -> Floats:
        """Each step's size in units of its error, without sign."""
        sizes, errors = self.sizes(rate, steps)
        return np.abs(sizes) / errors

    def cost(self, rate: Floats | float, steps: Collection[int]) -> float:
        """Minus twice the log likelihood, but for a constant."""
        _, diagonal, beside = self._covariance(rate, steps)
        pivots, multipliers, _ = dpttrf(diagonal, beside)
        misfit = self.differences @ dpttrs(pivots, multipliers, self.differences)[0]
        return float(misfit + np.log(pivots).sum() - len(steps) * np.log(_FREE))

    def likeliest_rate(self, steps: Collection[int]) -> float:
        still = self.cost(0.0, steps)
        if all(self.cost(rate, steps) > still - _WALK_GAIN / 3 for rate in _PROBE_RATES):
            return 0.0
        best = minimize_scalar(
            lambda decade: self.cost(10**decade, steps),
            bounds=_RATE_DECADES,
            options={"xatol": 0.25},
        )
        return float(10**best.x) if best.fun < still - _WALK_GAIN else 0.0

    def _covariance(
        self, rate: Floats | float, steps: Collection[int]
    ) -> tuple[Floats, Floats, Floats]:
        own = self.variances[:-1] + self.variances[1:] + rate * self.frames
        diagonal = own.copy()
        diagonal[list(steps)] = _FREE
        return own, diagonal, -self.variances[1:-1]
