"""The phase of the fringes along the window, and the three ways in which it moves."""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from bamstream.errors import SettingsError
from bamstream.messages import Floats
from simulator.scenario import Scenario

_MARGIN = 1.1
"""The chirp goes on this far beyond the window, for patterns that move in; then it stops."""
_LEAST_STRETCH = 0.05
"""The shortest period allowed, over that at the centre. It keeps the series' poles away."""
_DEGREE, _NEGLIGIBLE = 200, 1e-12
"""Of the Chebyshev series for the frequency: enough terms for the strongest chirp, then trimmed."""


class PhaseMap:
    """Phase in cycles at `x` pixels from the central fringe, and its slope, the frequency.

    `overhang_px` is how far offset, tilt and bow carry `x` beyond the window.
    """

    def __init__(self, scenario: Scenario, channel: int, overhang_px: float) -> None:
        self._scenario = scenario
        self._period_px = scenario.period_px[channel]
        self._half_px = (scenario.pixels - 1) / 2
        self._reach_px = _MARGIN * self._half_px + overhang_px
        domain = [-self._reach_px, self._reach_px]
        relative = Chebyshev.interpolate(self._relative_frequency, _DEGREE, domain)
        self._frequency = relative.trim(_NEGLIGIBLE) / self._period_px
        self._cycles = self._frequency.integ(lbnd=0)

    def moved(self, x_px: Floats, shift_px: Floats) -> tuple[Floats, Floats]:
        """Cycles, and cycles a pixel, once the central fringe has moved by about `shift_px`."""
        if self._scenario.motion == "shift":
            return self._at(x_px - shift_px)
        cycles, frequency = self._at(x_px)
        passed = shift_px / self._period_px
        if self._scenario.motion == "phase":
            return cycles - passed, frequency
        # The order of interference at x is `order - cycles`, and all of it grows in proportion.
        growth = 1 + passed / self._order()
        return cycles * growth - passed, frequency * growth

    def _at(self, x_px: Floats) -> tuple[Floats, Floats]:
        inside_px = np.clip(x_px, -self._reach_px, self._reach_px)
        frequency = self._frequency(inside_px)
        return self._cycles(inside_px) + frequency * (x_px - inside_px), frequency

    def _relative_frequency(self, x_px: Floats) -> Floats:
        """The frequency over that at the centre."""
        chirp = Polynomial([1, *self._scenario.chirp])(x_px / self._half_px)
        wavelength = 1 + x_px * self._dispersion()
        if min(chirp.min(), wavelength.min()) < _LEAST_STRETCH:
            key = "chirp" if chirp.min() < _LEAST_STRETCH else "spectrum_nm"
            raise SettingsError(f"{key} takes the period to nearly 0 at the window's edge")
        turn_px = self._scenario.turn_px
        turning = 1 if turn_px is None else 1 - x_px / (turn_px - self._half_px)
        return np.asarray(turning / (chirp * wavelength**2))

    def _dispersion(self) -> float:
        """The change of wavelength in one pixel, over the central wavelength."""
        first_nm, last_nm = self._scenario.spectrum_nm or (1, 1)
        return (last_nm - first_nm) / (last_nm + first_nm) / self._half_px

    def _order(self) -> float:
        """The order of interference at the centre. A film's is its wavelength over its period."""
        return self._scenario.order or 1 / (self._dispersion() * self._period_px)
