"""The light on one channel's window: a waveform on a phase map, inside a beam.

    light = beam + amplitude · waveform(phase map + the aberrations' phase) + stray fringes

The two beams of `optics` give the beam, the amplitude and the aberrations' phase.
"""

from functools import lru_cache

import numpy as np

from bamstream.messages import Floats
from simulator.optics import fringe_pattern, row_shifts_px
from simulator.phase_map import PhaseMap
from simulator.scenario import Scenario
from simulator.timeline import Conditions

_LEAST_CYCLES_PER_PX = 1e-5
"""Where the fringes turn round, a pixel is taken to span this much, to avoid dividing by 0."""


class Fringes:
    """Electrons that the laser puts in each pixel. `channel` counts from 0."""

    def __init__(self, scenario: Scenario, channel: int, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._pattern = fringe_pattern(scenario, channel, rng)
        self._period_px = scenario.period_px[channel]
        self._offset_px = scenario.offset_px[channel]
        self._x_px = np.arange(scenario.pixels) - (scenario.pixels - 1) / 2
        rows_px = row_shifts_px(scenario)[0] if scenario.raw else np.zeros(1)
        self._origin_px = self._offset_px + rows_px[:, None]
        self._map = PhaseMap(scenario, channel, np.abs(self._origin_px).max())
        self._stray = self._stray_fringes(rng.uniform())
        self._waves = lru_cache(maxsize=2)(self._tabulate)
        self._still_beam = lru_cache(maxsize=2)(self._beam_at_rest)

    def light_e(self, shift_px: Floats, conditions: Conditions) -> Floats:
        """`[shifts, rows, pixels]`, at the nominal flux."""
        scale, slide_px = conditions.scale, conditions.slide_px
        if self._scenario.is_rigid:
            return self._pattern.sample(self._waves(scale, slide_px), scale * shift_px)
        if self._scenario.beam_moves:
            beam_e, amplitude_e, aberration = self._beam(scale * shift_px, scale, slide_px)
        else:
            beam_e, amplitude_e, aberration = self._still_beam(scale, slide_px)
        x_px = scale * self._x_px + slide_px - self._origin_px
        cycles, frequency = self._map.moved(x_px, self._travel(shift_px, scale)[:, None, None])
        electrons = self._waveform(cycles + aberration, frequency)
        electrons *= conditions.contrast * amplitude_e
        electrons += beam_e * (1 + self._stray)
        return electrons

    def phase_rad(self, shift_px: Floats, conditions: Conditions) -> Floats:
        """How far the fringes at the window's centre have moved toward higher pixels."""
        at_rest = self._central_cycles(np.zeros(1), Conditions())
        return 2 * np.pi * (at_rest - self._central_cycles(shift_px, conditions))

    def _central_cycles(self, shift_px: Floats, conditions: Conditions) -> Floats:
        scale, x_px = conditions.scale, np.array([conditions.slide_px])
        cycles, _ = self._map.moved(x_px - self._offset_px, self._travel(shift_px, scale))
        in_beam_px = x_px - scale * shift_px if self._scenario.beam_moves else x_px
        envelope = self._pattern.central_envelope(np.append(in_beam_px, 0), self._period_px)
        return np.asarray(cycles + np.angle(envelope[:-1] * envelope[-1].conj()) / (2 * np.pi))

    def _travel(self, shift_px: Floats, scale: float) -> Floats:
        """A stretch of the pattern changes what a shift in pixels is worth, but not a phase."""
        return scale * shift_px if self._scenario.motion == "shift" else shift_px

    def _beam(
        self, shift_px: Floats, scale: float, slide_px: float
    ) -> tuple[Floats, Floats, Floats]:
        """The mean light, the fringes' amplitude and the aberrations' phase in cycles."""
        beam_e, fringes_e = self._pattern.sample_apart(self._waves(scale, slide_px), shift_px)
        x_px = scale * self._x_px + slide_px - self._origin_px - shift_px[:, None, None]
        aberration = np.angle(fringes_e) / (2 * np.pi) - x_px / self._period_px
        # The pattern is as pixels detect it, and `_waveform` averages over the pixel again.
        return beam_e, np.abs(fringes_e) / np.sinc(1 / self._period_px), aberration

    def _beam_at_rest(self, scale: float, slide_px: float) -> tuple[Floats, Floats, Floats]:
        return self._beam(np.zeros(1), scale, slide_px)

    def _waveform(self, cycles: Floats, frequency: Floats) -> Floats:
        """A cosine, or Airy's function less its mean, averaged over the width of each pixel."""
        cosine = np.cos(2 * np.pi * cycles)
        if not self._scenario.etalon_f:
            return np.asarray(cosine * np.sinc(frequency))
        # Airy's function is 1 + 2 Σ r^k cos(k phase), for mirrors of reflectance r. The sum's
        # integral is an arctangent, so a pixel's mean is exact however sharp the peaks are.
        r = self._scenario.etalon_f / (np.sqrt(1 + self._scenario.etalon_f) + 1) ** 2
        half = np.pi * np.maximum(np.abs(frequency), _LEAST_CYCLES_PER_PX)
        rise = r * (2 * np.sin(half) * cosine - r * np.sin(2 * half))
        run = 1 - r * (2 * np.cos(half) * cosine - r * np.cos(2 * half))
        # The height at which (peak - trough) / (peak + trough) is the visibility.
        height = (1 - r**2) / (1 - r * self._scenario.visibility / np.sinc(1 / self._period_px))
        return np.asarray(np.arctan2(rise, run) * (height / (2 * half * r)))

    def _stray_fringes(self, start_cycles: float) -> Floats:
        """Fixed fringes as a share of the beam: evenly spaced, or on the moving ones' map."""
        x_px = self._x_px - self._origin_px
        period_px = self._scenario.stray_period_px
        cycles = x_px / period_px if period_px else self._map.moved(x_px, np.zeros(1))[0]
        return self._scenario.stray_visibility * np.cos(2 * np.pi * (cycles + start_cycles))

    def _tabulate(self, scale: float, slide_px: float) -> Floats:
        return self._pattern.waves(scale * self._x_px + slide_px)
