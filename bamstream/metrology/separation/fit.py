"""Fitting the general model to frames by Gauss-Newton steps, with as many terms as they need."""

from typing import NamedTuple

import numpy as np

from bamstream.messages import Floats, Integers
from bamstream.metrology.separation import priors, splines
from bamstream.metrology.separation.equations import (
    Equations,
    PixelSpace,
    equations,
    inverse,
    prune,
)
from bamstream.metrology.separation.errors import Errors, errors_of
from bamstream.metrology.separation.families import Families
from bamstream.metrology.separation.fringes import (
    AMPLITUDE,
    HARMONICS,
    MOTION,
    PHASE,
    TERMS,
    THETA,
    Fringes,
)
from bamstream.metrology.separation.guess import Guess, first_fringes, limits_of
from bamstream.metrology.separation.ridge import is_lit
from bamstream.metrology.template.variance import Law

BUDGET = 400  # functions and terms, summed over the steps: an etalon's and half again, or a second

_TERM_WORK = 4  # A term that each frame has costs as much as this many functions.
_MOST_STEPS = 14  # An etalon takes 7, since it finds its harmonics a few at a time.
_SETTLED = 0.5  # χ² a frame: a step that gains less moves no θ by its σ, and the next by far less
_CREEPING = 0.01  # of χ²: frames that are not of this model go on gaining this much for ever
_STEADY_NOISE = 0.05  # Until the noise changes by less, a finer step may still be found.
_MOST_LEVERAGE = 0.9  # A sample that fits itself says nothing of the noise.
_MOST_STEP_RAD = 0.5  # over which the derivatives still serve
_FIRST_OWN = 0.3  # of what the frames could measure of a pixel. It grows at once if they ask.
_LEAST_OWN = 1e-20  # so that a variance can grow again


class Separation(NamedTuple):
    """Fitted fringes, in units of `scale`, and how well they are known."""

    fringes: Fringes
    scale: float
    law: Law  # of the noise, in the same units
    errors: Errors
    highest: int  # harmonic that was seen
    work: int  # in the units of `BUDGET`


def separate(
    frames: Floats, times: Floats, guess: Guess, reference_px: float, budget: int = BUDGET
) -> Separation:
    """Fit `[frames, pixels]`, in which NaN is missing. LinAlgError if they fit nothing."""
    sizes = np.abs(frames[np.isfinite(frames)])
    if not (
        sizes.any() and all(np.isfinite(each).all() for each in guess) and guess.amplitude.any()
    ):
        raise np.linalg.LinAlgError("there is nothing to fit")
    scale, families = float(np.median(sizes) or sizes.max()), Families(*limits_of(guess))
    fit = _Fit(frames / scale, times, first_fringes(guess, families.finest, reference_px), families)
    creeping, work = False, 0
    for _ in range(_MOST_STEPS):
        step, crept = fit.step(), creeping
        work += len(step.sizes) + len(step.system.term_step) // len(frames) * _TERM_WORK
        gain = step.gain - step.sizes.sum()
        creeping = step.steady and gain < _CREEPING * frames.size
        if work > budget or (creeping and (crept or gain < _SETTLED * len(frames))):
            break
    fringes, errors = fit.fringes, errors_of(fit.fringes, step.system, step.covariance, step.sizes)
    if not np.isfinite([*errors, *fringes.still()]).all():
        raise np.linalg.LinAlgError("the fit has run away")
    used = np.flatnonzero(fringes.sizes[HARMONICS:])
    fringes.set_harmonics(int(used[-1] // 2 + 2) if len(used) else 1)
    return Separation(fringes, scale, step.law, errors, fit.families.highest, work)


class _Step(NamedTuple):
    system: Equations
    covariance: Floats  # of the coefficients that were kept
    sizes: Integers  # of the families that were tried
    law: Law
    gain: float  # in χ²
    steady: bool  # Neither the noise nor the number of harmonics has changed.


class _Fit:
    def __init__(self, frames: Floats, times: Floats, fringes: Fringes, families: Families) -> None:
        self.frames, self.times, self.fringes, self.families = frames, times, fringes, families
        self.weights = np.isfinite(frames) / np.nanstd(frames)
        self.law: Law | None = None
        self.own_variances = np.zeros(2)

    def step(self) -> _Step:
        """One step, with the priors and the families chosen anew."""
        fringes, families, weights = self.fringes, self.families, self.weights
        sizes, least = families.widen(fringes)
        value, by_function, by_term, by_pixel = fringes.linearised()
        residual = np.nan_to_num(self.frames - value) * weights
        by_function *= weights
        by_pixel *= weights
        by_term *= weights[:, None]

        # The terms that do not vary, and the pixels' own unknowns, are solved for from 0.
        spreads = priors.spreads_of(fringes, residual, by_term, self.times, not families.steps)
        fitted, pixels = spreads.fitted, self._pixel_space(by_pixel)
        dropped = np.where(np.isin(np.arange(TERMS), fitted), 0.0, fringes.terms)
        fringes.terms -= dropped
        residual += np.einsum("ktx,kt->kx", by_term, dropped)
        residual += np.einsum("akx,ax->kx", by_pixel, fringes.own)
        by_term, from_prior = by_term[:, fitted], fringes.terms[:, fitted] * (fitted != THETA)
        bases = [fringes.basis_of(function)[:size] for function, size in enumerate(sizes)]
        term_prior = spreads.precision, -spreads.precision @ from_prior.ravel()
        system = equations(residual, by_function, bases, by_term, pixels, term_prior)

        used = np.arange(fringes.coefficients.shape[1]) < sizes[:, None]
        now, peak = fringes.coefficients[used], np.nanmax(np.abs(self.frames))
        damping, prior = (each[used] for each in families.precisions(fringes, peak, spreads.stray))
        covariance = inverse(system.matrix + np.diag(damping + prior))
        then = now + covariance @ (system.gradient - prior * now)
        complete = families.note(then, covariance, sizes, least)
        kept = prune(then, covariance, sizes, least)
        change = np.zeros(used.shape)
        change[used] = then - now
        term_change = (system.term_step - system.coupling @ change[used]).reshape(-1, len(fitted))

        by_change = change @ splines.basis(fringes.pixels)
        by_change[MOTION] = change[MOTION] @ fringes.basis_of(MOTION)
        moved = np.einsum("ktx,kt->kx", by_term, term_change)
        moved += np.einsum("fkx,fx->kx", by_function, by_change)
        share = self._share(by_change, term_change[:, THETA])
        fringes.advance(share * change, fitted, share * term_change)
        fringes.sizes, fringes.own = kept if share == 1 else sizes, pixels.solve(residual - moved)
        law = self._weigh(pixels, residual - moved)
        steady = abs(np.log(np.mean(self.weights**2) / np.mean(weights**2))) < _STEADY_NOISE
        gain = float(np.sum(moved * pixels.rest_of(moved)))
        return _Step(system, covariance, sizes, law, gain, bool(complete and steady))

    def _pixel_space(self, by_pixel: Floats) -> PixelSpace:
        """One frame cannot tell a pixel's own part from noise."""
        if len(self.frames) > 1 and not self.families.rough and not self.own_variances.any():
            information = np.mean(np.sum(by_pixel**2, axis=1), axis=1)
            self.own_variances = _FIRST_OWN / information.clip(_LEAST_OWN)
        return PixelSpace(by_pixel, self.own_variances)

    def _share(self, by_change: Floats, theta_change: Floats) -> float:
        """The share of a step to take, so that no fringe turns far."""
        lit = is_lit(self.fringes.functions()[AMPLITUDE])
        turn = by_change[PHASE] - np.outer(self.fringes.terms[:, THETA], by_change[MOTION])
        if not (lit.any() and np.isfinite(turn + theta_change[:, None]).all()):
            raise np.linalg.LinAlgError("the fit has run away")
        turn_rad = np.sqrt(np.mean((turn - theta_change[:, None])[:, lit] ** 2))
        return float(_MOST_STEP_RAD / max(turn_rad, _MOST_STEP_RAD))

    def _weigh(self, pixels: PixelSpace, residual: Floats) -> Law:
        """From what the step would leave if it were linear, so that an overshoot is no noise."""
        if self.own_variances.any():  # MacKay's update
            squares = (self.fringes.own**2).sum(axis=1)
            self.own_variances = squares / pixels.determined().clip(_LEAST_OWN) + _LEAST_OWN
        left = np.where(self.weights > 0, pixels.rest_of(residual) / self.weights, np.nan)
        leverage = (pixels.vectors**2).sum(axis=0).clip(max=_MOST_LEVERAGE)
        value = np.nan_to_num(self.frames - left)
        self.law, self.weights = priors.noise_of(value, left**2 / (1 - leverage), self.law)
        return self.law
