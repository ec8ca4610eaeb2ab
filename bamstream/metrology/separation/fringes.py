"""The general model of one channel's frames, and its derivatives.

    frame = envelope(u) × (still + moving) + fading × still
    still = (1 + gain) × beam + static + stray fringes on the phase map
    moving = (1 + gain) × amplitude × (cos ψ + Σ aₕ cos hψ + bₕ sin hψ)
    ψ = phase map - motion × (θ + stretch × (u - reference))

Each frame has its own θ, stretch, fading and envelope. Each pixel has its own gain and static part.
All else is a smooth function of the pixel. `motion` is 1 at the reference pixel, so θ is the phase
there. It is 1 everywhere for a common phase, follows the map's slope for a shift, and follows the
map for a scaling. The harmonics are tied to ψ, or else any periodic distortion of θ would fit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from bamstream.messages import Floats, Integers
from bamstream.metrology.model import ENVELOPE_TERMS
from bamstream.metrology.separation import splines

BEAM, AMPLITUDE, PHASE, MOTION, STRAY_COS, STRAY_SIN, HARMONICS = range(7)
"""The smooth functions. From `HARMONICS` on they are a₂, b₂, a₃ and so on."""
THETA, STRETCH, FADING, ENVELOPE = range(4)
"""A frame's terms. The envelope's are Legendre coefficients, and are 0 for an envelope of 1."""
TERMS = ENVELOPE + ENVELOPE_TERMS
GAIN, STATIC = range(2)


class Linearised(NamedTuple):
    """The model of each frame, and its derivatives by the three kinds of unknown."""

    value: Floats  # [frames, pixels]
    by_function: Floats  # [functions, frames, pixels]
    by_term: Floats  # [frames, TERMS, pixels]
    by_pixel: Floats  # [2, frames, pixels]


@dataclass
class Fringes:
    """The model's unknowns."""

    coefficients: Floats  # [functions, splines]
    sizes: Integers  # [functions]: how many of its coefficients each one uses
    terms: Floats  # [frames, TERMS]
    own: Floats  # [2, pixels]: GAIN and STATIC
    reference_px: float

    @property
    def pixels(self) -> int:
        return int(self.own.shape[1])

    def basis_of(self, function: int) -> Floats:
        """`[splines, pixels]`. The motion's are 0 at the reference: the map, its slope, others."""
        basis = splines.basis(self.pixels)
        if function != MOTION:
            return basis
        phase = self.coefficients[PHASE] @ basis
        slope = np.gradient(phase, edge_order=2)
        basis = np.vstack([basis[0], phase / phase.std(), slope / slope.mean(), basis[2:-1]])
        return np.asarray(basis - splines.at(basis, self.reference_px)[:, None])

    def functions(self) -> Floats:
        """`[functions, pixels]`."""
        values = self.coefficients @ splines.basis(self.pixels)
        values[MOTION] = 1 + self.coefficients[MOTION] @ self.basis_of(MOTION)
        return values

    def set_harmonics(self, highest: int) -> None:
        """Make room for the harmonics up to `highest`, and drop those beyond."""
        rows = HARMONICS + 2 * (highest - 1)
        more = max(rows - len(self.sizes), 0)
        self.coefficients = np.pad(self.coefficients[:rows], ((0, more), (0, 0)))
        self.sizes = np.pad(self.sizes[:rows], (0, more))

    def advance(self, change: Floats, terms: Integers, term_change: Floats) -> None:
        """Take a step in the coefficients and in some of the terms."""
        self.coefficients += change
        self.terms[:, terms] += term_change
        if len(self.terms) == 1:  # One frame's θ is the map's own constant.
            self.coefficients[PHASE, 0] -= self.terms[0, THETA]
            self.terms[0, THETA] = 0.0

    def waveform(self) -> Floats:
        """`[2 × harmonics, pixels]`: what multiplies cos ψ, sin ψ, cos 2ψ and so on."""
        values = self.functions()
        relative = np.vstack([np.ones(self.pixels), np.zeros(self.pixels), values[HARMONICS:]])
        return np.asarray(relative * values[AMPLITUDE] * (1 + self.own[GAIN]))

    def still(self) -> Floats:
        values = self.functions()
        stray = values[STRAY_COS] * np.cos(values[PHASE]) + values[STRAY_SIN] * np.sin(
            values[PHASE]
        )
        light = (1 + self.own[GAIN]) * values[BEAM] + self.own[STATIC]
        return np.asarray(light + values[AMPLITUDE] * stray)

    def phases(self) -> Floats:
        """`[frames, pixels]`: ψ."""
        values, terms = self.functions(), self.terms
        travel = terms[:, THETA, None] + terms[:, STRETCH, None] * self._from_reference()
        return np.asarray(values[PHASE] - values[MOTION] * travel)

    def linearised(self) -> Linearised:
        values, terms, still = self.functions(), self.terms, self.still()
        powers = legendre.legvander(np.linspace(-1, 1, self.pixels), ENVELOPE_TERMS - 1).T
        envelope = 1 + terms[:, ENVELOPE:] @ powers
        of_still, response = envelope + terms[:, FADING, None], 1 + self.own[GAIN]
        of_wave = envelope * (response * values[AMPLITUDE])

        by_function = np.empty((len(values), *envelope.shape))
        phases = self.phases()
        cos_1, sin_1 = cos, sin = np.cos(phases), np.sin(phases)
        wave, slope = cos.copy(), -sin
        for order, row in enumerate(range(HARMONICS, len(values), 2), 2):
            cos, sin = cos * cos_1 - sin * sin_1, sin * cos_1 + cos * sin_1
            wave += values[row] * cos + values[row + 1] * sin
            slope += order * values[row + 1] * cos - order * values[row] * sin
            by_function[row], by_function[row + 1] = of_wave * cos, of_wave * sin
        slope *= of_wave
        by_function[BEAM], by_function[AMPLITUDE] = of_still * response, envelope * response * wave
        by_function[PHASE], by_function[MOTION] = slope, -slope * terms[:, THETA, None]
        stray = values[AMPLITUDE] * np.array([np.cos(values[PHASE]), np.sin(values[PHASE])])
        by_function[STRAY_COS:HARMONICS] = of_still * stray[:, None]
        # The stray fringes are drawn on the same amplitude and map, and so follow them.
        a, b = values[STRAY_COS:HARMONICS]
        by_function[AMPLITUDE] += of_still * (a * np.cos(values[PHASE]) + b * np.sin(values[PHASE]))
        by_function[PHASE] += of_still * (b * stray[0] - a * stray[1])

        by_term = np.empty((len(terms), TERMS, self.pixels))
        by_term[:, THETA], by_term[:, FADING] = -slope * values[MOTION], still
        by_term[:, STRETCH] = by_term[:, THETA] * self._from_reference()
        by_term[:, ENVELOPE:] = (still + response * values[AMPLITUDE] * wave)[:, None] * powers
        by_gain = of_still * values[BEAM] + envelope * values[AMPLITUDE] * wave
        value = of_still * still + of_wave * wave
        return Linearised(value, by_function, by_term, np.array([by_gain, of_still]))

    def _from_reference(self) -> Floats:
        return (np.arange(self.pixels) - self.reference_px) / ((self.pixels - 1) / 2)
