"""One channel: its optics on its detector."""

from functools import lru_cache

import numpy as np

from bamstream.messages import Floats
from simulator.detector import Detector
from simulator.optics import fringe_pattern
from simulator.scenario import Scenario
from simulator.timeline import Conditions

_SLOPE_STEP_PX = 1e-4
"""Of the central difference behind the bound, which it leaves right to 1e-8."""


class Channel:
    """The light that one channel collects. `index` counts from 0."""

    def __init__(self, scenario: Scenario, index: int) -> None:
        optics_rng, detector_rng = np.random.default_rng([scenario.optics_seed, index]).spawn(2)
        self.detector = Detector(scenario, detector_rng)
        self._pattern = fringe_pattern(scenario, index, optics_rng)
        self._x_px = np.arange(scenario.pixels) - (scenario.pixels - 1) / 2
        self._mean_level_e = scenario.snr[index] ** 2 / self.detector.gain.size
        self._background = scenario.background
        self._waves = lru_cache(maxsize=2)(self._tabulate)
        self._bound_px = lru_cache(maxsize=64)(self._cramer_rao_px)

    def mean_e(self, shift_px: Floats, conditions: Conditions) -> Floats:
        """Expected electrons `[shifts, rows, pixels]`. The light moves; pixel gain does not."""
        waves = self._waves(conditions.scale, conditions.slide_px)
        electrons = self._pattern.sample(waves, conditions.scale * shift_px)
        if conditions.reshaping:
            electrons *= 1 + conditions.reshaping * self._reshaping_wave(shift_px)[:, None, :]
        electrons *= conditions.flux
        electrons += (self._background + conditions.extra_background) * self._mean_level_e
        electrons *= self.detector.gain
        return np.maximum(electrons, 0, out=electrons)

    def bound_px(self, shift_px: Floats, conditions: Conditions) -> Floats:
        """The Cramér-Rao bound, taken at the nearest whole pixel of each shift."""
        whole_px, which = np.unique(np.rint(shift_px), return_inverse=True)
        return np.array([self._bound_px(shift, conditions) for shift in whole_px.tolist()])[which]

    def _cramer_rao_px(self, shift_px: float, conditions: Conditions) -> float:
        """`(Σ slope² / variance)^-1/2`, equation 7 of Gai et al.; infinite without fringes."""
        before, at, after = self.mean_e(shift_px + _SLOPE_STEP_PX * np.arange(-1, 2), conditions)
        slope, variance = (after - before) / (2 * _SLOPE_STEP_PX), self.detector.variance_e2(at)
        live = self.detector.is_live(at) & (variance > 0)
        information = np.sum(slope[live] ** 2 / variance[live])
        return float(information**-0.5) if information else np.inf

    def _tabulate(self, scale: float, slide_px: float) -> Floats:
        return self._pattern.waves(scale * self._x_px + slide_px)

    def _reshaping_wave(self, shift_px: Floats) -> Floats:
        """Three quarters of a sine across the window, off centre: neither even nor odd."""
        radians_per_px = 1.5 * np.pi / len(self._x_px)
        here, moved = radians_per_px * self._x_px + 0.6, radians_per_px * shift_px
        return np.asarray(
            np.outer(np.cos(moved), np.sin(here)) - np.outer(np.sin(moved), np.cos(here))
        )
