"""How many splines and harmonics a step of the fit may use, and what is assumed of them."""

import numpy as np

from bamstream.messages import Floats, Integers
from bamstream.metrology.separation import splines
from bamstream.metrology.separation.fringes import (
    AMPLITUDE,
    BEAM,
    HARMONICS,
    MOTION,
    PHASE,
    STRAY_COS,
    Fringes,
)

MOST_HARMONICS = 32  # enough for an etalon with F = 30, and still a few µs a frame

_ROUGH_STEPS = 2  # at least, while the map is rough and harmonics are still being found
_SIZES_AHEAD = 2  # A symmetric function gains nothing from the next family alone.
_HARMONICS_AHEAD = 2  # A symmetric waveform has only odd ones.
_HARMONIC_SIZE = 6  # splines at most, which follow a pixel's blur along a chirp
_HARMONIC_SIGMAS = 4.0  # Among the few dozen that are tried, noise gets there once in 500 fits.
_PHASE_DAMPING_RAD = 0.3  # as a prior on each step: it keeps the map still where there is no light
_HELD = 1e30  # a precision that leaves a coefficient where it is


class Families:
    """Each step tries larger families than the last one kept, up to these sizes."""

    def __init__(self, finest: int, harmonics: int) -> None:
        self.finest, self.harmonics, self.steps = finest, min(harmonics, MOST_HARMONICS), 0
        self.highest = 1  # harmonic that has been seen
        self.rough = True  # Nothing supple is let loose yet, since it would mimic what is missing.

    def widen(self, fringes: Fringes) -> tuple[Integers, Integers]:
        """The size of each function's family in this step, and the least that it may keep."""
        ahead = max(_HARMONICS_AHEAD, self.highest) if self.steps else 0
        fringes.set_harmonics(min(self.highest + ahead, self.harmonics))
        rank = np.searchsorted(splines.SIZES, fringes.sizes) + _SIZES_AHEAD
        if self.rough and self.steps != _ROUGH_STEPS - 1:
            rank[[PHASE, MOTION]] -= _SIZES_AHEAD
        sizes = np.take(splines.SIZES, rank, mode="clip").clip(max=self.finest)
        sizes[STRAY_COS:HARMONICS] = 1
        sizes[HARMONICS:] = sizes[HARMONICS:].clip(max=1 if self.rough else _HARMONIC_SIZE)
        least = np.zeros(len(sizes), np.int64)
        least[:HARMONICS], least[PHASE] = 1, 2
        if not self.steps:  # Without an amplitude, nothing is known of the others.
            least[:STRAY_COS] = sizes[:STRAY_COS]
        return sizes, least

    def precisions(self, fringes: Fringes, peak: float, stray: float) -> tuple[Floats, Floats]:
        """For each coefficient: the damping of its step, and its prior about 0."""
        damping, prior = np.zeros((2, *fringes.coefficients.shape))
        damping[[BEAM, AMPLITUDE]] = peak**-2
        damping[[PHASE, MOTION]] = _PHASE_DAMPING_RAD**-2
        damping[[PHASE, MOTION], 0] = _HELD  # Any constant in them belongs to the frames' θ.
        prior[STRAY_COS:HARMONICS] = 1 / max(stray, 1 / _HELD)
        # A harmonic that is not seen may lie on another's alias. It is no larger than those seen.
        last = HARMONICS + 2 * (self.highest - 1)
        seen = fringes.coefficients[max(last - 2 * _HARMONICS_AHEAD, HARMONICS) : last, 0]
        prior[HARMONICS:last], prior[last:] = 1.0, 1 / (seen @ seen or 1.0)
        return damping, prior

    def note(self, values: Floats, covariance: Floats, sizes: Integers, least: Integers) -> bool:
        """Find the highest harmonic, and have `least` keep the next. True if none is new."""
        first, before = (np.cumsum(sizes) - sizes)[HARMONICS:], self.highest
        seen = np.flatnonzero(values[first] ** 2 > _HARMONIC_SIGMAS**2 * covariance[first, first])
        self.highest, self.steps = int(seen[-1] // 2 + 2) if len(seen) else 1, self.steps + 1
        if len(seen):
            least[HARMONICS : HARMONICS + 2 * (self.highest + _HARMONICS_AHEAD - 1)] = 1
        complete, was_rough = self.highest <= before, self.rough
        self.rough &= self.steps < _ROUGH_STEPS or not complete
        return complete and not was_rough
