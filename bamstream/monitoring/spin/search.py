"""Whether a few spins have quite another period than the one that was given.

`fit` only improves a period that is near, and takes the misfit of a wrong one for noise. This
search needs no first guess. It serves only for a note, so it is plain NumPy.
"""

import numpy as np

from bamstream.kernels.structs import Structs
from bamstream.messages import Floats
from bamstream.monitoring.spin.model import ORDERS, TERMS, PeriodRange
from bamstream.monitoring.spin.trend import CONTINUES, NEW_COURSE

_LEAST_CYCLES = 1.5
"""A period shows only where phases repeat."""
_LEAST_BINS_A_CYCLE = 3.0
"""Faster lines cannot be told from their aliases."""
_TRIALS_A_CYCLE = 8
"""Frequencies tried for each cycle in the span: the strongest line is then placed within 1/16."""
_STRONGEST_ORDERS = (1, 2, 3)
"""Those that the strongest line may be."""
_FAR_BETTER = 4.0
"""A ratio of χ²: half of the residual. With bins to spare, that is far beyond chance."""
_OVERWHELMING = 100.0
"""Asked of a slow period, whose harmonics follow even a random walk some ten times better."""
_NEAR_CYCLES, _FAST = 0.1, 1.5
"""No wander passes for a spin within these cycles in the span of the given, or this much faster."""
_PRESENT = 2.0
"""The given period is in the record if it takes out half of the variance."""
_ZOOMS, _ZOOM_TRIALS = 6, 7
"""Each zoom narrows a range to a third, which leaves 1/2000 of it between trials."""
_BENDS = (2, 3)
"""The powers of time by which the trend may curve."""


def other_period_s(bins: Structs, given: PeriodRange) -> float | None:
    """The period of `bins`, which are in order of time, if it fits far better than any given."""
    if len(bins) < 2 * TERMS:
        return None
    with np.errstate(all="ignore"):
        try:
            return _other_period_s(_Bins(bins), given)
        except np.linalg.LinAlgError:  # The angles or their weights overflow.
            return None


def _other_period_s(bins: "_Bins", given: PeriodRange) -> float | None:
    if bins.freedom < 2 * TERMS:
        return None
    line_hz, lowest_hz = bins.strongest_hz(), _LEAST_CYCLES / bins.span_s
    # Harmonics pull the strongest line aside, but by less than a quarter of a cycle in the span.
    reach_hz = 1 / (4 * bins.span_s)
    found = [
        bins.best(line_hz / order, reach_hz / order)
        for order in _STRONGEST_ORDERS
        if order == 1 or line_hz / order >= lowest_hz
    ]
    # A multiple of the period fits too, so the shortest that does about as well is taken.
    least = min(chi2 for _, chi2 in found)
    own_hz, own = next(each for each in found if not each[1] > _FAR_BETTER * least)
    held_hz, held = bins.best(1 / given.centre_s, given.tolerance / given.centre_s)
    apart, fast = abs(own_hz - held_hz) * bins.span_s, own_hz > _FAST * held_hz
    needed = _FAR_BETTER if fast or apart < _NEAR_CYCLES else _OVERWHELMING
    if not (held > needed * own and own_hz >= lowest_hz):
        return None
    if apart > 1 and own > _FAR_BETTER * bins.chi2(own_hz, held_hz):
        return None  # The given period is there too, under a larger sway.
    if apart > 1 and own_hz < held_hz and bins.chi2() > _PRESENT * held:
        return None  # A multiple of it has taken in a sway as well.
    return 1 / own_hz if abs(1 / (own_hz * given.centre_s) - 1) > given.tolerance else None


class _Bins:
    """Weighted, and with a trend taken out that breaks where theirs does."""

    def __init__(self, bins: Structs) -> None:
        self._time_s = bins["time"] - bins["time"].mean()
        self._width_s = np.sqrt(12 * bins["time_variance"].clip(0))
        self._weight = bins["variance"] ** -0.5
        self.span_s = float(np.ptp(self._time_s))
        x, joins = self._time_s / self.span_s, bins["join"][1:]
        after = np.triu(np.ones((len(bins), len(bins))))
        levels = after[np.append(True, joins != CONTINUES)]
        slopes = after[np.append(True, joins == NEW_COURSE)] * x
        trend = np.vstack([levels, slopes, *(x**power for power in _BENDS)])
        self._trend = np.linalg.qr((trend * self._weight).T)[0]
        self.freedom = len(bins) - len(trend)
        self._angle = self._detrended((bins["angle_uas"] - bins["angle_uas"][0])[:, None])[:, 0]

    def strongest_hz(self) -> float:
        """The frequency of the one sinusoid that explains most."""
        most = max(len(self._time_s) / _LEAST_BINS_A_CYCLE, 2 * _LEAST_CYCLES)
        trials_hz = np.arange(_LEAST_CYCLES, most, 1 / _TRIALS_A_CYCLE) / self.span_s
        phases = 2 * np.pi * np.outer(self._time_s, trials_hz)
        cos, sin = self._detrended(np.cos(phases)), self._detrended(np.sin(phases))
        sin -= cos * (cos * sin).sum(axis=0) / (cos**2).sum(axis=0)
        gain = sum((self._angle @ wave) ** 2 / (wave**2).sum(axis=0) for wave in (cos, sin))
        return float(trials_hz[np.argmax(gain)])

    def best(self, centre_hz: float, reach_hz: float) -> tuple[float, float]:
        """The best frequency within reach, and its χ²."""
        low, high = centre_hz - reach_hz, centre_hz + reach_hz
        for _ in range(_ZOOMS):
            trials_hz = np.linspace(low, high, _ZOOM_TRIALS)
            chi2 = [self.chi2(trial_hz) for trial_hz in trials_hz]
            best = int(np.argmin(chi2))
            low, high = trials_hz[max(best - 1, 0)], trials_hz[min(best + 1, _ZOOM_TRIALS - 1)]
        return float(trials_hz[best]), chi2[best]

    def chi2(self, *spins_hz: float) -> float:
        """Reduced and at least 1, of a fit with the harmonics of these frequencies."""
        lines_hz = np.outer(spins_hz, np.arange(1, ORDERS + 1)).ravel()
        waves = np.exp(2j * np.pi * np.outer(self._time_s, lines_hz))
        waves *= np.sinc(np.outer(self._width_s, lines_hz))
        design = self._detrended(np.hstack([waves.real, waves.imag]))
        residual = self._angle - design @ np.linalg.lstsq(design, self._angle, rcond=None)[0]
        spare = self.freedom - design.shape[1]
        return max(float(residual @ residual) / spare, 1.0) if spare > 0 else np.inf

    def _detrended(self, columns: Floats) -> Floats:
        weighted = columns * self._weight[:, None]
        return np.asarray(weighted - self._trend @ (self._trend.T @ weighted))
