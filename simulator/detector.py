"""One channel's window of the CCD: pixel gain, dust, noise and digitisation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import Floats
from simulator.scenario import Scenario

_POISSON_BELOW_E = 2000
"""Above this, shot noise is drawn as Gaussian, six times faster; the skew lost is under 0.023."""


class Detector:
    """Arrays end in `[rows, pixels]`, with one row where the window is summed."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario = scenario
        shape = (scenario.across if scenario.raw else 1, scenario.pixels)
        self.gain = np.maximum(1 + scenario.gain_spread * rng.standard_normal(shape), 0)
        order = rng.permutation(self.gain.size).reshape(shape)
        self.gain[order < scenario.dead_pixels] = 0
        self._stuck = order >= order.size - scenario.saturated_pixels
        if scenario.dust:
            self.gain *= _dust_transmission(scenario, shape, rng)

    def variance_e2(self, mean_e: Floats) -> Floats:
        """Shot noise, read noise and, in raw windows, rounding to whole ADU."""
        scenario = self._scenario
        rounding_e2 = scenario.electrons_per_adu**2 / 12 if scenario.raw else 0
        return mean_e + (scenario.read_noise_e**2 + rounding_e2)

    def add_noise(self, mean_e: Floats, rng: np.random.Generator) -> Floats:
        """Electrons as read, where `mean_e` are expected."""
        read_e = self._scenario.read_noise_e
        normal = rng.standard_normal(mean_e.shape)
        electrons = np.sqrt(mean_e + read_e**2)
        electrons *= normal
        electrons += mean_e
        if mean_e.min() < _POISSON_BELOW_E:
            faint = mean_e < _POISSON_BELOW_E
            electrons[faint] = rng.poisson(mean_e[faint]) + read_e * normal[faint]
        return electrons

    def read_out(self, electrons: Floats) -> NDArray[Any]:
        """A raw window becomes uint16 ADU; a summed one stays in electrons."""
        if not self._scenario.raw:
            return electrons
        full_scale_adu = self._scenario.full_scale_adu
        adu = np.rint(self._adu(electrons)).clip(0, full_scale_adu).astype(np.uint16)
        adu[..., self._stuck] = full_scale_adu
        return adu

    def is_live(self, mean_e: Floats) -> NDArray[np.bool_]:
        """The pixels that respond to a change of light."""
        saturated = self._scenario.raw & (self._adu(mean_e) >= self._scenario.full_scale_adu)
        return np.asarray((self.gain > 0) & ~self._stuck & ~saturated)

    def _adu(self, electrons: Floats) -> Floats:
        return electrons / self._scenario.electrons_per_adu + self._scenario.bias_adu


def _dust_transmission(
    scenario: Scenario, shape: tuple[int, int], rng: np.random.Generator
) -> Floats:
    """Round Gaussian shadows at random places, each taking the share `dust` at its centre."""
    widths_px = scenario.dust_px * rng.uniform(0.5, 1.5, (scenario.dust_specks, 1))
    across, along = (
        np.exp(-0.5 * ((np.arange(n) - rng.uniform(0, n - 1, widths_px.shape)) / widths_px) ** 2)
        for n in shape
    )
    return np.asarray((1 - scenario.dust) ** np.einsum("sr,sp->rp", across, along))
