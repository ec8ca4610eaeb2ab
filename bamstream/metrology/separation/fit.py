"""Fitting the general model to frames by Gauss-Newton steps, with as many terms as they need."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bamstream.messages import Floats, Integers
from bamstream.metrology.separation import priors, splines
from bamstream.metrology.separation.equations import PixelSpace, equations, inverse, prune
from bamstream.metrology.separation.fringes import (
    AMPLITUDE,
    BEAM,
    HARMONICS,
    MOTION,
    PHASE,
    STRAY_COS,
    TERMS,
    THETA,
    Fringes,
)
from bamstream.metrology.separation.ridge import is_lit
from bamstream.metrology.template.variance import Law

MOST_HARMONICS = 32  # enough for an etalon with F = 30, and still a few µs a frame
BUDGET = 500  # functions and terms, summed over the steps: twice an etalon's, and about a second
WIDE_RAD = 2.0  # A motion this wide shows what stands still, without any assumption.

_FRINGES_AN_INTERVAL = {False: 1.2, True: 0.5}  # between knots, without and with a wide motion
_MOST_STEPS = 14  # An etalon takes 7, since it finds its harmonics a few at a time.
_ROUGH_STEPS = 2  # before the pixels get unknowns of their own, which would hide a rough map
_SETTLED = 0.5  # χ² a frame: a step that gains less moves no θ by its σ, and the next by far less
_CREEPING = 0.01  # of χ²: frames that are not of this model go on gaining this much for ever
_STEADY_NOISE = 0.05  # Until the noise changes by less, a finer step may still be found.
_MOST_LEVERAGE = 0.9  # A sample that fits itself says nothing of the noise.
_FIRST_MAP_RAD = 0.03  # A guess is good to this at best, so its finer wiggles are dropped.
_MOST_STEP_RAD = 0.5  # over which the derivatives still serve
_PHASE_DAMPING_RAD = 0.3  # as a prior on each step: it keeps the map still where there is no light
_FIRST_OWN = 0.3  # of what the frames could measure of a pixel. It grows at once if they ask.
_LEAST_OWN = 1e-20  # so that a variance can grow again
_FIRST_SIZE, _HARMONIC_SIZE = 6, 6  # of a beam's functions at the start, and a harmonic's at most
_SIZES_AHEAD = 2  # A symmetric function gains nothing from the next family alone.
_HARMONICS_AHEAD = 2  # A symmetric waveform has only odd ones.
_HARMONIC_SIGMAS = 4.0


class Guess(NamedTuple):
    """Where a fit starts: a phase map, the motion's shape, and each frame's θ."""

    phase_rad: Floats
    motion: Floats
    theta_rad: Floats
    amplitude: Floats  # only to say where the first two are known


@dataclass(frozen=True)
class Separation:
    """Fitted fringes, in units of `scale`, and how well they are known."""

    fringes: Fringes
    scale: float
    law: Law  # of the noise, in the same units
    error_rad: Floats  # of each frame's θ from their mean, by the model's errors alone
    error_by: Floats  # [functions]: the share of its variance that knowing each would take away
    slope_error: float  # of the phase map at the reference pixel, in radians a pixel
    highest: int  # harmonic that was seen
    work: int  # in the units of `BUDGET`


def separate(
    frames: Floats, times: Floats, guess: Guess, reference_px: float, budget: int = BUDGET
) -> Separation:
    """Fit `[frames, pixels]`, in which NaN is missing. LinAlgError if they fit nothing."""
    scale = float(np.nanmedian(np.abs(frames))) or float(np.nanmax(np.abs(frames)))
    finest = _finest(guess)
    fit = _Fit(frames / scale, times, _first(guess, finest, reference_px), finest)
    for step in range(_MOST_STEPS):
        if fit.step(step) or fit.work > budget:
            break
    return fit.result(scale)


def _finest(guess: Guess) -> int:
    """The largest family of splines that cannot be taken for fringes, unless those have moved."""
    pixels, lit = len(guess.phase_rad), is_lit(guess.amplitude)
    fringes = np.abs(np.gradient(guess.phase_rad))[lit].min() * pixels / math.tau
    intervals = fringes / _FRINGES_AN_INTERVAL[bool(np.ptp(guess.theta_rad) > WIDE_RAD)]
    most = (
        _FIRST_SIZE + intervals
        if len(guess.theta_rad) > 1
        else min(_FIRST_SIZE + intervals, fringes + 1)
    )
    return splines.size_up_to(np.clip(most, 3, len(splines.basis(pixels))))


def _first(guess: Guess, finest: int, reference_px: float) -> Fringes:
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


class _Fit:
    def __init__(self, frames: Floats, times: Floats, fringes: Fringes, finest: int) -> None:
        self.frames, self.times, self.fringes, self.finest = frames, times, fringes, finest
        self.noise: priors.Noise | None = None
        self.weights = np.isfinite(frames) / np.nanstd(frames)
        self.own_variances, self.highest = np.zeros(2), 1
        self.creeping, self.work = False, 0
        self.rough = True  # while harmonics are still being found

    def step(self, number: int) -> bool:
        """One step, with the priors and the families chosen anew. True if nothing moved."""
        fringes, highest = self.fringes, self.highest
        sizes, least = self._families(number)
        value, by_function, by_term, by_pixel = fringes.linearised()
        self.work += len(by_function) + TERMS
        residual = self.frames - value
        weights, misfit = self.weights, residual
        residual = np.nan_to_num(residual) * weights
        by_function *= weights
        by_pixel *= weights
        by_term *= weights[:, None]

        spreads = priors.spreads_of(fringes, residual, by_term, self.times)
        fitted = spreads.fitted if number else spreads.fitted[:1]
        precision = spreads.precision if number else np.eye(len(residual))
        dropped = np.where(np.isin(np.arange(TERMS), fitted), 0.0, fringes.terms)
        fringes.terms -= dropped
        residual += np.einsum("ktx,kt->kx", by_term, dropped)
        residual += np.einsum("akx,ax->kx", by_pixel, fringes.own)
        by_term, from_prior = by_term[:, fitted], fringes.terms[:, fitted] * (fitted != THETA)
        has_own = len(residual) > 1 and not self.rough
        if not has_own:
            self.own_variances = _FIRST_OWN / np.mean(np.sum(by_pixel**2, axis=1), axis=1).clip(
                _LEAST_OWN
            )
        pixels = PixelSpace(by_pixel, self.own_variances * has_own)
        bases = [fringes.basis_of(function)[:size] for function, size in enumerate(sizes)]
        system = equations(
            residual, by_function, bases, by_term, pixels,
            (precision, -precision @ from_prior.ravel()),
        )  # fmt: skip

        used = np.arange(fringes.coefficients.shape[1]) < sizes[:, None]
        now = fringes.coefficients[used]
        damping, prior = (each[used] for each in self._precisions(spreads.stray))
        covariance = inverse(system.matrix + np.diag(damping + prior))
        then = now + covariance @ (system.gradient - prior * now)
        self._find_highest(then, covariance, sizes, least)
        fringes.sizes = prune(then, covariance, sizes, least)
        change = np.zeros(used.shape)
        change[used] = then - now
        term_change = (system.term_step - system.coupling @ change[used]).reshape(-1, len(fitted))

        moved = np.einsum("ktx,kt->kx", by_term, term_change)
        by_change = change @ splines.basis(fringes.pixels)
        by_change[MOTION] = change[MOTION] @ fringes.basis_of(MOTION)
        moved += np.einsum("fkx,fx->kx", by_function, by_change)
        share = self._share(by_change, term_change[:, THETA])
        fringes.coefficients += share * change
        fringes.sizes = np.maximum(fringes.sizes, sizes * (share < 1))
        fringes.terms[:, fitted] += share * term_change
        if len(residual) == 1:  # One frame's θ is the map's own constant.
            fringes.coefficients[PHASE, 0] -= fringes.terms[0, THETA]
            fringes.terms[0, THETA] = 0.0
        fringes.own = pixels.solve(residual - moved)
        if has_own:
            found = (fringes.own**2).sum(axis=1) / np.maximum(pixels.determined(), 1e-9)
            self.own_variances = found + _LEAST_OWN
        # The noise is what this step would leave if it were linear, so an overshoot adds none.
        left = np.where(weights > 0, pixels.rest_of(residual - moved) / weights, np.nan)
        leverage = (pixels.vectors**2).sum(axis=0).clip(max=_MOST_LEVERAGE)
        expected = value + misfit - left if not number else value
        self.noise = priors.noise_of(np.nan_to_num(expected), left**2 / (1 - leverage), self.noise)
        self.weights = self.noise.weights
        was_rough = self.rough
        self.rough &= number + 1 < _ROUGH_STEPS or self.highest > highest
        self._last = system, covariance, sizes, by_term, precision
        steady = abs(np.log(np.mean(self.weights**2) / np.mean(weights**2))) < _STEADY_NOISE
        gain = np.sum(moved * pixels.rest_of(moved))
        steady = steady and not was_rough and self.highest <= highest
        crept, self.creeping = self.creeping, steady and gain < _CREEPING * moved.size + len(now)
        return bool(self.creeping and (crept or gain < _SETTLED * len(moved) + len(now)))

    def _families(self, number: int) -> tuple[Integers, Integers]:
        """The size of each function's family in this step, and the least that it may keep."""
        fringes = self.fringes
        ahead = max(_HARMONICS_AHEAD, self.highest) if number else 0
        fringes.set_harmonics(min(self.highest + ahead, MOST_HARMONICS, fringes.pixels // 8))
        rank = np.searchsorted(splines.SIZES, fringes.sizes) + _SIZES_AHEAD
        if self.rough and number != _ROUGH_STEPS - 1:  # or they would mimic the missing harmonics
            rank[[PHASE, MOTION]] -= _SIZES_AHEAD
        sizes = np.take(splines.SIZES, rank, mode="clip").clip(max=fringes.coefficients.shape[1])
        sizes[:STRAY_COS] = sizes[:STRAY_COS].clip(max=self.finest)
        sizes[STRAY_COS:HARMONICS] = 1
        sizes[HARMONICS:] = sizes[HARMONICS:].clip(max=1 if self.rough else _HARMONIC_SIZE)
        least = np.zeros(len(sizes), np.int64)
        least[:HARMONICS] = 1
        least[PHASE] = 2
        if not number:  # Without an amplitude, nothing is known of the others.
            least[:STRAY_COS] = sizes[:STRAY_COS]
        return sizes, least

    def _precisions(self, stray: float) -> tuple[Floats, Floats]:
        """For each coefficient: the damping of its step, and its prior about 0."""
        coefficients = self.fringes.coefficients
        damping, prior = np.zeros((2, *coefficients.shape))
        damping[[BEAM, AMPLITUDE]] = 1 / np.nanmax(self.frames**2)
        damping[[PHASE, MOTION]] = _PHASE_DAMPING_RAD**-2
        damping[[PHASE, MOTION], 0] = 1e30  # Any constant in them belongs to the frames' θ.
        prior[STRAY_COS:HARMONICS] = 1 / max(stray, _LEAST_OWN)
        # A harmonic that is not seen may lie on another's alias. It is no larger than those seen.
        last = HARMONICS + 2 * (self.highest - 1)
        seen = np.sum(coefficients[max(last - 4, HARMONICS) : last, 0] ** 2)
        prior[HARMONICS:], prior[last:] = 1.0, 1 / max(seen, _LEAST_OWN) if seen else 1.0
        return damping, prior

    def _find_highest(
        self, values: Floats, covariance: Floats, sizes: Integers, least: Integers
    ) -> None:
        """Note the highest harmonic that is seen, and keep the next ones as unknowns too."""
        first = (np.cumsum(sizes) - sizes)[HARMONICS:]
        seen = np.flatnonzero(values[first] ** 2 > _HARMONIC_SIGMAS**2 * covariance[first, first])
        self.highest = int(seen[-1] // 2 + 2) if len(seen) else 1
        if len(seen):
            least[HARMONICS : HARMONICS + 2 * (self.highest + _HARMONICS_AHEAD - 1)] = 1

    def _share(self, by_change: Floats, theta_change: Floats) -> float:
        """The share of a step to take, so that no fringe turns far."""
        lit = is_lit(self.fringes.functions()[AMPLITUDE])
        turn = by_change[PHASE] - np.outer(self.fringes.terms[:, THETA], by_change[MOTION])
        turn_rad = np.sqrt(np.mean((turn - theta_change[:, None])[:, lit] ** 2))
        return float(_MOST_STEP_RAD / max(turn_rad, _MOST_STEP_RAD))

    def result(self, scale: float) -> Separation:
        (system, covariance, sizes, by_term, precision), fringes = self._last, self.fringes
        frames, terms, _ = by_term.shape
        each, starts = np.arange(frames), np.cumsum(sizes) - sizes
        alone = (
            by_term @ by_term.mT + precision.reshape(frames, terms, frames, terms)[each, :, each]
        )
        by_pixels = system.term_covariance[::terms, ::terms] - np.diag(inverse(alone)[:, 0, 0])
        centring = np.eye(frames) - 1 / frames
        by_functions = centring @ system.coupling[::terms] @ covariance
        variance = np.einsum("kj,kj->k", by_functions, centring @ system.coupling[::terms])
        variance += np.einsum("ab,bc,ac->a", centring, by_pixels, centring)
        explained = (by_functions**2).sum(axis=0) / np.maximum(covariance.diagonal(), _LEAST_OWN)
        error_by = np.maximum.reduceat(explained, starts) / max(variance.sum(), _LEAST_OWN)

        own = slice(starts[PHASE], starts[PHASE] + sizes[PHASE])
        slopes = splines.at(np.gradient(fringes.basis_of(PHASE), axis=1), fringes.reference_px)
        slope_variance = slopes[: sizes[PHASE]] @ covariance[own, own] @ slopes[: sizes[PHASE]]
        if not np.isfinite([*variance, slope_variance, *fringes.still()]).all() or not self.noise:
            raise np.linalg.LinAlgError("the fit has run away")
        used = np.flatnonzero(fringes.sizes[HARMONICS:])
        fringes.set_harmonics(int(used[-1] // 2 + 2) if len(used) else 1)
        error_rad, slope_error = np.sqrt(np.abs(variance)), np.sqrt(abs(slope_variance))
        return Separation(
            fringes, scale, self.noise.law, error_rad, error_by, float(slope_error), self.highest,
            self.work,
        )  # fmt: skip
