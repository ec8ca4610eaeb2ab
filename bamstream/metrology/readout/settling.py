"""Sweeping a window until the profile that comes out is the one that the model was given.

A sweep needs a guess of the profile, and there are three, from the cheapest to the surest:
the profile of the frame before; that profile turned to the phase that a few rows show; and the
plain sum of the window. Cosmic rays make the last too bright, so dark outliers wait until they
are out. So still or slow fringes take one sweep, and fast ones two.
"""

import math
from typing import NamedTuple

import numpy as np

from bamstream.kernels import algebra
from bamstream.kernels.jit import part
from bamstream.messages import Floats
from bamstream.metrology.readout import model as models
from bamstream.metrology.readout.geometry import REACH, Paths, Singles
from bamstream.metrology.readout.model import FRINGE, GUESS, LEVEL, QUADRATURE, Model, Noise, Run
from bamstream.metrology.readout.sweep import (
    MISSING,
    REJECTED,
    SUM,
    Bytes,
    Detector,
    Work,
    calibrate,
    sweep,
)

FEWEST_ROWS = 8
"""With fewer, a sample is so much of its profile that the other rows cannot vouch for it."""

STILL, TURNED, PLAIN = range(3)
"""The guesses."""

_NONE, _BRIGHT, _BOTH = range(3)  # the outliers that a sweep rejects
_MOST_SWEEPS = 13  # Enough to widen the limits from the noise to the light itself.
_MOST_OUTLIERS = 1 / 8  # of the samples, and forty times Gaia's cosmic rays. More is a misfit.
_MOST_REJECTED = 0.25  # of one pixel's light. More may be a change of the profile there.
_LEAST_KEPT = 0.125  # of its light: with less, a pixel is guessed from its neighbours
_WILDEST_SUM = 1e16  # of samples that are each below `WILDEST`. Its square is still finite.
_WIDER = 3.0  # the factor on the limits, each time that a frame misfits
_SETTLED = 0.15  # of a limit: a guess that was off by less than this, RMS, rejected nothing sound
_SETTLED_WORST = 0.5  # of a limit: the same for the pixel that was furthest off
_RAYS_OUT = 32  # limits: once a pixel moves less, what is left of its ray is under one
_PROBES = 4  # rows: they give the phase to a fiftieth of a sample's noise
_WIDEST_TURN = 8.0  # of the fringes' power. Half a period makes a squared residual of 4 at most.


class Reducer(NamedTuple):
    """All that the kernel needs for one channel."""

    detector: Detector
    paths: Paths
    model: Model
    unit: float  # what a value of 1 is worth in the profiles
    sigmas: float
    work: Work


@part
def settle(window: Bytes, reducer: Reducer, noise: Noise, guess: int) -> tuple[float, int]:
    """Leave the window's profile in the model, starting from a `guess` of STILL or TURNED.

    Returns the factor by which the limits had to be widened, and the guess that the frame needed.
    """
    detector, paths, model, _, sigmas, work = reducer
    most = int(_MOST_OUTLIERS * len(window) * detector.scale.shape[1])
    rejected = work.columns[REJECTED, model.margin + paths.start : model.margin + paths.stop]
    rejecting, widened, needed, fresh = _BOTH, 1.0, STILL, True
    for attempt in range(_MOST_SWEEPS):
        blind = attempt == _MOST_SWEEPS - 1 or len(window) < FEWEST_ROWS
        law = intercept, slope, floor = models.limit_law(noise, sigmas * widened)
        limit = math.sqrt(max(intercept + slope * noise.light, floor)) * len(window)
        if guess == TURNED and fresh and _turn(window, reducer) > _SETTLED * limit / 2:
            needed = TURNED
        if blind or rejecting == _NONE:
            law = (intercept, slope, np.float32(np.inf))
        dark_too, fresh = rejecting == _BOTH, False
        fits = sweep(window, detector, paths, model, law, dark_too, most, work)
        if guess != PLAIN and not (fits and _largest(rejected) <= _MOST_REJECTED):
            guess = needed = guess + 1
            rejecting, fresh = _NONE if guess == PLAIN else _BOTH, True
        elif not fits:
            widened *= _WIDER
        else:
            typical, worst = _take_profile(reducer)
            settled = typical < _SETTLED * limit and worst < _SETTLED_WORST * limit
            if settled and dark_too:
                break
            needed = max(needed, TURNED)
            if rejecting == _NONE or (rejecting == _BRIGHT and worst < _RAYS_OUT * limit):
                rejecting += 1
    return widened, needed


@part
def _largest(values: Singles) -> float:
    """Of values that are not negative. As integers they have the same order, and vectorise."""
    bits, best = values.view(np.int32), np.int32(0)
    for j in range(len(bits)):
        best = max(best, bits[j])
    return float(np.int32(best).view(np.float32))


@part
def _take_profile(reducer: Reducer) -> tuple[float, float]:
    """Make the sweep's sum the new guess. Returns the RMS and the largest move of a pixel."""
    paths, model, work = reducer.paths, reducer.model, reducer.work
    start, stop = model.margin + paths.start, model.margin + paths.stop
    total, guess = work.columns[SUM, start:stop], model.parts[GUESS, start:stop]
    missing, rejected = work.columns[MISSING, start:stop], work.columns[REJECTED, start:stop]
    known, moves, squares = work.known[start:stop], work.expected[: stop - start], np.float32(0)
    for j in range(len(total)):
        kept = np.float32(1) - missing[j] - rejected[j]
        usable = (kept >= np.float32(_LEAST_KEPT)) & (abs(total[j]) < np.float32(_WILDEST_SUM))
        # The stand-ins came from the old guess. This is the sum that they would give from the new.
        move = (total[j] - guess[j]) / kept if usable else np.float32(0)
        guess[j] += move
        known[j], moves[j] = kept if usable else 0, kept * abs(move)
        squares += moves[j] * moves[j]
    models.split(model, work.known)
    return math.sqrt(squares / max(len(total), 1)), _largest(moves)


@part
def _turn(window: Bytes, reducer: Reducer) -> float:
    """Fit the guess's level, amplitude and phase to a few rows. Returns its RMS move."""
    detector, paths, model, _, _, work = reducer
    normal, inverse, gradient, change = work.fit[:3], work.fit[3:6], work.fit[6], work.fit[7]
    for line in work.fit:
        algebra.fill(line, 0.0)
    for probe in range(_PROBES):
        row = (2 * probe + 1) * len(window) // (2 * _PROBES)
        x = calibrate(window, row, detector, model, work.values)
        for run in paths.runs[paths.first_run[row] : paths.first_run[row + 1]]:
            values = work.values[x + run[3] : x + run[4]]
            _add_to_fit(values, models.along(model, row, run[3], run[3] - run[0]), normal, gradient)
    algebra.invert(normal, inverse)
    algebra.multiply(inverse, gradient, change)
    if not abs(change[0]) + abs(change[1]) + abs(change[2]) < _WIDEST_TURN:
        return 0.0
    brighter, along = np.float32(1 + change[0]), np.float32(1 + change[1])
    across = np.float32(change[2])
    start, stop = model.margin + paths.start - REACH, model.margin + paths.stop + REACH
    guess, level = model.parts[GUESS, start:stop], model.parts[LEVEL, start:stop]
    fringe, quadrature = model.parts[FRINGE, start:stop], model.parts[QUADRATURE, start:stop]
    squares = np.float32(0)
    for j in range(len(guess)):
        before = level[j] + fringe[j]
        fringe[j], quadrature[j] = (
            along * fringe[j] + across * quadrature[j],
            along * quadrature[j] - across * fringe[j],
        )
        level[j] *= brighter
        guess[j] = level[j] + fringe[j]
        squares += (guess[j] - before) * (guess[j] - before)
    return math.sqrt(squares / len(guess))


@part
def _add_to_fit(values: Singles, run: Run, normal: Floats, gradient: Floats) -> None:
    """The normal equations of the residuals in the model's level, fringes and quadrature."""
    zero = np.float32(0)
    ll = lf = lq = ff = fq = qq = lr = fr = qr = zero
    for i in range(len(values)):
        level = run.a[i] * run.level[i]
        fringe = run.b[i] * run.fringe[i] + run.c[i] * run.quadrature[i]
        other = run.b[i] * run.quadrature[i] - run.c[i] * run.fringe[i]
        residual = values[i] - level - fringe
        if not residual * residual < np.float32(_WIDEST_TURN) * (fringe * fringe + other * other):
            level = fringe = other = residual = zero
        ll, lf, lq = ll + level * level, lf + level * fringe, lq + level * other
        ff, fq, qq = ff + fringe * fringe, fq + fringe * other, qq + other * other
        lr, fr, qr = lr + level * residual, fr + fringe * residual, qr + other * residual
    for index, total in enumerate((ll, lf, lq, lf, ff, fq, lq, fq, qq)):
        normal[index // 3, index % 3] += total
    for index, total in enumerate((lr, fr, qr)):
        gradient[index] += total
