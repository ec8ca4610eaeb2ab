"""One least-squares fit of trend, spin and steps together.

The trend's bends and the spin's wander are penalised, and each penalty is the one under which the
data are most likely. A steady record thus gets a straight line and constant harmonics.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import minimize_scalar

from bamstream.analysis.basis import Basis, Spacing
from bamstream.analysis.model import SmoothModel, turned
from bamstream.analysis.phase import Phase
from bamstream.analysis.samples import Samples
from bamstream.analysis.upsets import Upset, upset_weights, widened
from bamstream.messages import Floats, Integers
from bamstream.monitoring.spin.model import ORDERS, TERMS

# Penalties in decades above the weight of a knot's own data. Past the upper ends the model is
# rigid over days, and rounding would begin to show.
_TREND_DECADES = (-5.0, 7.0)
_WANDER_DECADES = (-4.0, 5.0)
# Keeps the equations solvable where breaks leave an unknown without data.
_RIDGE = 1e-10
# In χ², what each upset must gain: what a free place and size gain on noise alone.
_UPSET_PRICE = 14.0
# Each round stiffens the rest of the trend, in which a fainter tail then stands out.
_UPSET_ROUNDS = 3


@dataclass(frozen=True)
class Stiffness:
    """The two penalties in decades, and how freely each spin term wanders beside the others.

    Within the `upsets` the trend has penalties of their own.
    """

    trend: float = 3.0
    wander: float = 3.0
    scales: tuple[float, ...] = (1.0,) * TERMS
    upsets: tuple[Upset, ...] = ()


class Fit:
    """The model of `samples` with a step at each row in `onsets`."""

    def __init__(
        self,
        samples: Samples,
        onsets: Integers,
        spacing: Spacing,
        phase: Phase,
        stiffness: Stiffness | None = None,
    ) -> None:
        self._samples, self.onsets, self.phase = samples, onsets, phase
        self._basis = basis = Basis(samples.time, onsets, spacing, phase)
        # A step of a whole fringe would swamp the sums, so only its remainder is fitted.
        self._rough_sizes = samples.value[onsets] - samples.value[onsets - 1]
        levels = np.cumsum(np.bincount(onsets, self._rough_sizes, len(samples.time)), dtype=float)
        self._zero = float(np.median(samples.value - levels))
        self._normal, self._right = _accumulate(basis, samples, levels + self._zero)
        self._weight = float(np.sum(samples.sigma**-2.0))
        self._bends = basis.bends()
        self._bend_times = samples.time[0] + basis.trend_knots_s[3:-3]
        self._bands: dict[object, list[Floats]] = {}
        self.stiffness = stiffness or self._likeliest_stiffness()
        self._factor, self._solution = self._solve(self.stiffness)
        self._bands.clear()

    def model(self, quantity: str = "") -> SmoothModel:
        basis, time = self._basis, self._samples.time
        return SmoothModel(
            quantity=quantity,
            start=float(time[0]),
            end=float(time[-1]),
            period_s=basis.period_s,
            trend_knots_s=basis.trend_knots_s,
            trend_uas=basis.trend_of(self._solution) + self._zero,
            spin_knots_s=basis.spin_knots_s,
            spin_uas=turned(self._solution[basis.spin], -basis.spin_wander),
            break_times=time[basis.onsets],
            break_sizes_uas=self.sizes,
        )

    @property
    def sizes(self) -> Floats:
        return np.asarray(self._rough_sizes + self._solution[self._basis.steps])

    @cached_property
    def size_errors(self) -> Floats:
        errors = []
        for place in self._basis.steps:
            unit = np.eye(self._basis.size - place, 1)
            errors.append(np.linalg.norm(dtbtrs(self._factor[:, place:], unit, uplo="L")[0]))
        return np.array(errors)

    def harmonics(self, origin: float) -> tuple[Floats, Floats]:
        """The mean spin terms with phase zero at `origin`, and their errors: each `[ORDERS, 2]`."""
        basis = self._basis
        mean = np.zeros((basis.size, TERMS))
        mean[basis.spin, np.arange(TERMS)] = basis.spin_shares()[:, None]
        wanted = turned(mean, 2 * np.pi * (self._samples.time[0] - origin) / basis.period_s)
        errors = np.linalg.norm(dtbtrs(self._factor, wanted, uplo="L")[0], axis=0)
        return (self._solution @ wanted).reshape(ORDERS, 2), errors.reshape(ORDERS, 2)

    def steady_model(self) -> SmoothModel:
        """The model with the mean harmonics on the spin's own phase. They soak up no noise."""
        model = self.model()
        if not len(model.spin_knots_s):
            return model
        terms = self.harmonics(model.start)[0].ravel()
        return replace(model, spin_uas=turned(terms, -self._basis.spin_wander))

    def spin_change_uas(self) -> float:
        """The RMS change of the harmonics from one knot to the next, about the spin's own phase."""
        if len(self._basis.spin) < 2:
            return 0.0
        squares = np.sum(np.diff(self._solution[self._basis.spin], axis=0) ** 2, axis=1) / 2
        shares = self._basis.spin_shares()
        return float(np.sqrt(np.minimum(shares[:-1], shares[1:]) @ squares))

    def _weights(self, stiffness: Stiffness) -> tuple[float, float]:
        return (
            10**stiffness.trend * self._weight / len(self._basis.trend),
            10**stiffness.wander * self._weight / max(len(self._basis.spin), 1),
        )

    def _solve(self, stiffness: Stiffness) -> tuple[Floats, Floats]:
        key = stiffness.scales, stiffness.upsets
        if key not in self._bands:
            wanders = self._basis.wanders(np.array(stiffness.scales))
            own = upset_weights(stiffness.upsets, self._bend_times)
            upset, calm = (self._bends.T * weights @ self._bends for weights in (own, own == 0))
            self._bands = {key: _lower_bands(self._normal + upset, calm, wanders.T @ wanders)}
        normal, bends, wanders = self._bands[key]
        bend_weight, wander_weight = self._weights(stiffness)
        bands = normal + bend_weight * bends + wander_weight * wanders
        bands[0] += _RIDGE * self._weight / self._basis.size + 1e-15 * bands[0]
        factor = cholesky_banded(bands, lower=True, overwrite_ab=True, check_finite=False)
        return factor, cho_solve_banded((factor, True), self._right, check_finite=False)

    def _cost(self, stiffness: Stiffness) -> float:
        """Minus twice the log of the marginal likelihood, but for a constant."""
        factor, solution = self._solve(stiffness)
        bends = self._bends @ solution
        wanders = (np.diff(solution[self._basis.spin], axis=0) / stiffness.scales).ravel()
        cost = solution @ (self._normal @ solution - 2 * self._right) + 2 * np.log(factor[0]).sum()
        bend_weight, wander_weight = self._weights(stiffness)
        weights = upset_weights(stiffness.upsets, self._bend_times)
        weights[weights == 0] = bend_weight
        cost += weights @ bends**2 - np.log(weights).sum()
        cost += wander_weight * (wanders @ wanders) - len(wanders) * np.log(wander_weight)
        return float(cost)

    def _likeliest_stiffness(self) -> Stiffness:
        if not len(self._basis.spin):
            return self._tuned(Stiffness(), "trend", _TREND_DECADES)
        best = self._balanced(Stiffness(scales=self._wander_scales()))
        for _ in range(_UPSET_ROUNDS):
            upsets = widened(best.upsets, self._bend_times, self._bends @ self._solve(best)[1])
            if upsets == best.upsets:
                break
            cost, other = self._cost(best), self._balanced(replace(best, upsets=upsets))
            if self._cost(other) + _UPSET_PRICE * (len(upsets) - len(best.upsets)) > cost:
                break
            best = other
        return best

    def _balanced(self, stiffness: Stiffness) -> Stiffness:
        for _ in range(2):
            stiffness = self._tuned(stiffness, "wander", _WANDER_DECADES)
            stiffness = self._tuned(stiffness, "trend", _TREND_DECADES)
        return stiffness

    def _wander_scales(self) -> tuple[float, ...]:
        """A change of amplitude or phase moves a strong harmonic more than a weak one."""
        terms = self._solve(Stiffness(wander=0))[1][self._basis.spin].reshape(-1, ORDERS, 2)
        strength = np.arange(1, ORDERS + 1) * np.median(np.linalg.norm(terms, axis=2), axis=0)
        return tuple(np.repeat(0.03 + strength / (strength.max() or 1), 2).tolist())

    def _tuned(self, stiffness: Stiffness, name: str, decades: tuple[float, float]) -> Stiffness:
        def at(decade: float) -> Stiffness:
            return replace(stiffness, **{name: float(decade)})  # type: ignore[arg-type]

        best = minimize_scalar(lambda d: self._cost(at(d)), bounds=decades, options={"xatol": 0.5})
        return at(best.x)


def _accumulate(basis: Basis, samples: Samples, known: Floats) -> tuple[sparse.csr_array, Floats]:
    """The normal equations of what is left of the values once `known` is taken away."""
    right = np.zeros(basis.size)
    rows, columns, products = [], [], []
    for block, places, design in basis.blocks():
        sigma = samples.sigma[block]
        design /= sigma[:, None]
        right[places] += ((samples.value[block] - known[block]) / sigma) @ design
        products.append((design.T @ design).ravel())
        rows.append(np.repeat(places.astype(np.int32), len(places)))
        columns.append(np.tile(places.astype(np.int32), len(places)))
    where = (np.concatenate(rows), np.concatenate(columns))
    normal = sparse.csr_array((np.concatenate(products), where), shape=(basis.size, basis.size))
    normal.eliminate_zeros()
    return normal, right


def _lower_bands(*matrices: sparse.csr_array) -> list[Floats]:
    """Symmetric matrices in LAPACK's band storage, all of one width."""
    lowers = [sparse.tril(matrix, format="coo") for matrix in matrices]
    width = 1 + max(np.max(lower.row - lower.col, initial=0) for lower in lowers)
    stored = [np.zeros((width, lower.shape[0]), order="F") for lower in lowers]
    for bands, lower in zip(stored, lowers, strict=True):
        bands[lower.row - lower.col, lower.col] = lower.data
    return stored
