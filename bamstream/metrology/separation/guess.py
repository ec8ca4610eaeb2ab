"""Where a fit starts."""

import math
from typing import NamedTuple

import numpy as np

from bamstream.messages import Floats
from bamstream.metrology.separation import splines
from bamstream.metrology.separation.fringes import HARMONICS, MOTION, PHASE, TERMS, THETA, Fringes
from bamstream.metrology.separation.ridge import is_lit
from bamstream.metrology.template.carrier import MIN_FRINGES

WIDE_RAD = 2.0  # A motion this wide shows what stands still, without any assumption.

_PARABOLA, _POLYNOMIAL = 3, 6  # splines: the fewest, and those before the first knot
_PIXELS_A_HARMONIC = 8  # so that most of a short frame is left to judge the fit
_FRINGES_AN_INTERVAL = {False: 1.2, True: 0.5}  # between knots, without and with a wide motion
_FIRST_MAP_RAD = 0.03  # A guess is good to this at best, so its finer wiggles are dropped.


class Guess(NamedTuple):
    """A phase map, the motion's shape, and each frame's θ."""

    phase_rad: Floats
    motion: Floats
    theta_rad: Floats
    amplitude: Floats  # only to say where the first two are known


def limits_of(guess: Guess) -> tuple[int, int]:
    """The most splines and harmonics that cannot be taken for the fringes themselves."""
    pixels, lit = len(guess.phase_rad), is_lit(guess.amplitude)
    fringes = np.abs(np.gradient(guess.phase_rad))[lit].min() * pixels / math.tau
    wide = bool(np.ptp(guess.theta_rad) > WIDE_RAD)
    most = min(_POLYNOMIAL + fringes / _FRINGES_AN_INTERVAL[wide], math.inf if wide else fringes)
    finest = splines.size_up_to(np.clip(most, _PARABOLA, len(splines.basis(pixels))))
    return finest, pixels // _PIXELS_A_HARMONIC if wide or fringes >= MIN_FRINGES else 1


def first_fringes(guess: Guess, finest: int, reference_px: float) -> Fringes:
    """The guess in the smallest families that hold it, with θ counted from its median."""
    pixels, weights = len(guess.phase_rad), guess.amplitude**2
    middle_rad, sizes = float(np.median(guess.theta_rad)), np.array([finest] * 4 + [1, 1])
    coefficients = np.zeros((HARMONICS, len(splines.basis(pixels))))
    terms = np.zeros((len(guess.theta_rad), TERMS))
    terms[:, THETA] = guess.theta_rad - middle_rad
    fringes = Fringes(coefficients, sizes, terms, np.zeros((2, pixels)), reference_px)
    maps = {
        PHASE: (guess.phase_rad - middle_rad * guess.motion, 1.0),
        MOTION: (guess.motion - 1, np.abs(terms[:, THETA]).max()),
    }
    for function, (values, to_rad) in maps.items():
        basis = fringes.basis_of(function)
        for size in (size for size in splines.SIZES[2:] if size <= finest):
            coefficients[function], sizes[function] = (
                splines.fit(values, weights, size, basis),
                size,
            )
            rest_rad = to_rad * (values - coefficients[function] @ basis)
            if np.average(rest_rad**2, weights=weights) < _FIRST_MAP_RAD**2:
                break
    return fringes
