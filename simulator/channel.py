"""One channel: its optics on its detector."""

from functools import lru_cache

import numpy as np

from bamstream.messages import Floats
from simulator.detector import Detector
from simulator.fringes import Fringes
from simulator.scenario import Scenario
from simulator.timeline import Conditions

_SLOPE_STEP_PX = 1e-4
"""Of the differences behind the bounds, which it leaves right to 1e-8 if central, or else 1e-4."""


class Channel:
    """The light that one channel collects. `index` counts from 0."""

    def __init__(self, scenario: Scenario, index: int) -> None:
        optics_rng, detector_rng = np.random.default_rng([scenario.optics_seed, index]).spawn(2)
        self.detector = Detector(scenario, detector_rng)
        self._scenario = scenario
        self._fringes = Fringes(scenario, index, optics_rng)
        self._x_px = np.arange(scenario.pixels) - (scenario.pixels - 1) / 2
        self._mean_level_e = scenario.snr[index] ** 2 / self.detector.gain.size
        self._rigid_bound_px = lru_cache(maxsize=64)(self._central_bound_px)

    def mean_e(self, shift_px: Floats, conditions: Conditions) -> Floats:
        """Expected electrons `[shifts, rows, pixels]`. The light moves; pixel gain does not."""
        electrons = self._fringes.light_e(shift_px, conditions)
        if conditions.reshaping:
            wave = self._reshaping_wave(shift_px * self._scenario.beam_moves)
            electrons *= 1 + conditions.reshaping * wave[:, None, :]
        electrons *= conditions.flux
        electrons += (self._scenario.background + conditions.extra_background) * self._mean_level_e
        electrons *= self.detector.gain
        return np.maximum(electrons, 0, out=electrons)

    def bound_px(self, shift_px: Floats, conditions: Conditions, mean_e: Floats) -> Floats:
        """The Cramér-Rao bound on each shift, at which `mean_e` are expected.

        A rigid pattern's hardly depends on the shift, and is taken at the nearest whole pixel.
        """
        if self._scenario.is_rigid:
            whole_px, which = np.unique(np.rint(shift_px), return_inverse=True)
            return np.array([self._rigid_bound_px(s, conditions) for s in whole_px.tolist()])[which]
        change_e = self.mean_e(shift_px + _SLOPE_STEP_PX, conditions) - mean_e
        slopes = change_e / _SLOPE_STEP_PX
        return np.array([self._cramer_rao(*pair) for pair in zip(mean_e, slopes, strict=True)])

    def phase_rad(self, shift_px: Floats, conditions: Conditions) -> tuple[Floats, Floats]:
        """The phase at the window's centre, and the radians by which a pixel of shift moves it."""
        both = np.concatenate([shift_px, shift_px + _SLOPE_STEP_PX])
        here, further = self._fringes.phase_rad(both, conditions).reshape(2, -1)
        return here, np.abs(further - here) / _SLOPE_STEP_PX

    def _central_bound_px(self, shift_px: float, conditions: Conditions) -> float:
        before, at, after = self.mean_e(shift_px + _SLOPE_STEP_PX * np.arange(-1, 2), conditions)
        return self._cramer_rao(at, (after - before) / (2 * _SLOPE_STEP_PX))

    def _cramer_rao(self, mean_e: Floats, slope: Floats) -> float:
        """`(Σ slope² / variance)^-1/2`, equation 7 of Gai et al.; infinite without fringes."""
        variance = self.detector.variance_e2(mean_e)
        live = self.detector.is_live(mean_e) & (variance > 0)
        information = np.sum(slope[live] ** 2 / variance[live])
        return float(information**-0.5) if information else np.inf

    def _reshaping_wave(self, shift_px: Floats) -> Floats:
        """Three quarters of a sine across the window, off centre: neither even nor odd."""
        radians_per_px = 1.5 * np.pi / len(self._x_px)
        here, moved = radians_per_px * self._x_px + 0.6, radians_per_px * shift_px
        return np.asarray(
            np.outer(np.cos(moved), np.sin(here)) - np.outer(np.sin(moved), np.cos(here))
        )
