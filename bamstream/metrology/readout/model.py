"""The model that a window's samples are held against, and how it follows the instrument.

The frame's own profile is split into its level, its fringes and their quadrature, and

    sample[y, x] = a[y, x] · level[j] + b[y, x] · fringe[j] + c[y, x] · quadrature[j]

where j is the sample's pixel of the profile. So the model moves and brightens with the frame, and
the three shares hold only what stays: the beam, each row's contrast and phase, and pixel gain.
"""

import math
from typing import NamedTuple

import numpy as np

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Integers
from bamstream.metrology.readout.geometry import REACH, Singles

Law = tuple[np.float32, np.float32, np.float32]
"""The intercept, slope and floor of a quantity that grows with a sample's value."""

GUESS, LEVEL, FRINGE, QUADRATURE = range(4)
"""The rows of `Model.parts`."""

LEAST_VARIANCE = 0.1  # of the mean: a line through the variances must not reach nothing
FINEST_LIMIT = 1e-3  # of the light. The model is no better than that, however low the noise.

_FIRST_STEPS = 4  # Shares are learnt at the rate 4/n, since a frame tells of one phase only...
_FASTEST, _SLOWEST = 1 / 2, 1 / 16  # ...within these. The slowest adds 3% to a residual's variance.
_LEARNT_LIMITS = 3.0  # A sample that is further out than so many limits teaches nothing.
_EVEN_LIGHT = 1e-4  # A relative variance of the light below this gives the law no slope.
_NOISY_COLUMN = 2.0  # A column's limits widen once its variance is so many times the law's.
_MOST_EXCESS = 1e6  # With more, its limits would be beyond the light itself.
_DARKEST = 1e-12  # in power, where the light is about 1: single precision ends there
_FAINT = 0.01  # of the usual power: it keeps dark pixels from dividing by nothing


class Noise(Struct):
    """A sample's variance about the model is `max(intercept + slope · value, floor)`."""

    intercept: float
    slope: float
    floor: float
    light: float  # the RMS of the samples
    lessons: int  # how often each row has been learnt from


class Model(NamedTuple):
    """One channel's model. Its margin and indents put each loop's first load on a cache line."""

    shares: Singles  # [rows, 3, indent + pixels and more]: a, b and c
    indents: Integers  # [rows]
    parts: Singles  # [4, margin + pixels and more]: the latest profile, and its parts
    excess: Singles  # [margin + pixels and more]: a column's variance over twice the law's
    margin: int
    wavenumber: float


def shares_of(model: Model, pixels: int) -> Singles:
    """A copy of the shares without their indents: `[rows, 3, pixels]`."""
    return np.array(
        [row[:, x : x + pixels] for row, x in zip(model.shares, model.indents, strict=True)]
    )


def set_shares(model: Model, shares: Singles) -> None:
    """From `[rows, 3, pixels]`."""
    for row, x, given in zip(model.shares, model.indents, shares, strict=True):
        row[:, x : x + given.shape[1]] = given


def in_reach(model: Model, pixels: int) -> slice:
    """The part of an array along the profile that any sample can belong to."""
    return slice(model.margin - REACH, model.margin + pixels + REACH)


class Run(NamedTuple):
    """Views of a model that start at one sample, so that a loop has one index for them all."""

    a: Singles
    b: Singles
    c: Singles
    level: Singles
    fringe: Singles
    quadrature: Singles
    excess: Singles


@part
def quarter_period(wavenumber: float) -> int:
    """In whole pixels: the base over which a profile is split."""
    return max(1, int(math.pi / 2 / wavenumber + 0.5))


@part
def split(model: Model, known: Singles) -> None:
    """Carry the fringes of the guess on to where `known` is 0, and split it into its parts."""
    guess, k = model.parts[GUESS], model.wavenumber
    h, size = quarter_period(k), len(guess)
    # A level plus a sinusoid obeys this recurrence, in either direction.
    factor, first, last = np.float32(1 + 2 * math.cos(k * h)), 0, size - 1
    while first < size and not known[first]:
        first += 1
    while last > first and not known[last]:
        last -= 1
    if last - first < 3 * h:  # There is too little to go on.
        for j in range(size):
            guess[j] = guess[j] if known[j] else 0
    for j in range(first + 3 * h, size):
        if not known[j]:
            guess[j] = guess[j - 3 * h] + factor * (guess[j - h] - guess[j - 2 * h])
    for j in range(min(first + 3 * h, size - 3 * h) - 1, -1, -1):
        if not known[j]:
            guess[j] = guess[j + 3 * h] + factor * (guess[j + h] - guess[j + 2 * h])

    even, odd = np.float32(0.5 / (1 - math.cos(k * h))), np.float32(0.5 / math.sin(k * h))
    before, here, after = guess[: size - 2 * h], guess[h : size - h], guess[2 * h :]
    level, fringe = model.parts[LEVEL, h:], model.parts[FRINGE, h:]
    quadrature = model.parts[QUADRATURE, h:]
    for j in range(len(here)):
        fringe[j] = even * (here[j] + here[j] - before[j] - after[j])
        level[j] = here[j] - fringe[j]
        quadrature[j] = odd * (after[j] - before[j])


@part
def powers(model: Model, start: int, stop: int) -> tuple[float, float]:
    """The mean squares of the level and of the fringes' amplitude, between two pixels."""
    start, stop = model.margin + start, model.margin + stop
    level, fringe = model.parts[LEVEL, start:stop], model.parts[FRINGE, start:stop]
    quadrature = model.parts[QUADRATURE, start:stop]
    of_level = of_fringes = np.float32(0)
    for j in range(len(level)):
        of_level += level[j] * level[j]
        of_fringes += fringe[j] * fringe[j] + quadrature[j] * quadrature[j]
    return float(of_level) / max(len(level), 1), float(of_fringes) / max(len(level), 1)


@part
def limit_law(noise: Noise, sigmas: float) -> Law:
    """The law of the squared residual beyond which a sample is an outlier."""
    # Of a few photons, the tail is longer than a Gaussian's by about σ²/6 of them.
    extra = (FINEST_LIMIT * noise.light) ** 2 + (sigmas**2 * noise.slope / 3) ** 2
    return (
        np.float32(sigmas**2 * noise.intercept + extra),
        np.float32(sigmas**2 * noise.slope),
        np.float32(sigmas**2 * noise.floor + extra),
    )


@part
def along(model: Model, row: int, x: int, j: int) -> Run:
    """The model from sample `x` of a row on, which belongs to pixel `j` of the profile."""
    shares, parts = model.shares[row], model.parts
    x, j = model.indents[row] + x, model.margin + j
    return Run(
        shares[0, x:], shares[1, x:], shares[2, x:],
        parts[LEVEL, j:], parts[FRINGE, j:], parts[QUADRATURE, j:], model.excess[j:],
    )  # fmt: skip


@part
def predict(run: Run, i: int, law: Law) -> tuple[np.float32, np.float32]:
    """What a run's sample should be, and the squared residual beyond which it is an outlier."""
    intercept, slope, floor = law
    value = run.a[i] * run.level[i] + run.b[i] * run.fringe[i] + run.c[i] * run.quadrature[i]
    return value, max(intercept + slope * value, floor) * max(run.excess[i], np.float32(1))


@part
def learning_rate(noise: Noise) -> float:
    """The share of a residual that the model takes up."""
    return min(max(_FIRST_STEPS / (noise.lessons + _FIRST_STEPS), _SLOWEST), _FASTEST)


@part
def learn_shares(
    run: Run, values: Singles, law: Law, rate: float, usual_power: float, expected: Singles
) -> None:
    """One step of normalised least mean squares. Fills `expected`, and turns `values` to residuals.

    Those are clipped to their limits, or NaN where they are so far out that they teach nothing.
    """
    for i in range(len(values)):
        expected[i], square = predict(run, i, law)
        residual, limit = values[i] - expected[i], np.sqrt(square)
        near = abs(residual) < np.float32(_LEARNT_LIMITS) * limit
        values[i] = min(max(residual, -limit), limit) if near else np.float32(np.nan)
    half_rate, least = np.float32(rate / 2), np.float32(_FAINT * usual_power + _DARKEST)
    for i in range(len(values)):
        step = half_rate * values[i] if values[i] == values[i] else np.float32(0)
        level, fringe, quadrature = run.level[i], run.fringe[i], run.quadrature[i]
        power = fringe * fringe + quadrature * quadrature + least
        run.a[i] += step * level / (level * level + power)
        run.b[i] += step / power * fringe
        run.c[i] += step / power * quadrature


@part
def note_noise(
    noise: Noise, excess: Singles, residuals: Singles, expected: Singles, rate: float, sums: Singles
) -> None:
    """Add residuals to the columns' `excess`, and to the six `sums` that `learn_noise` needs.

    Only the negative ones count, since they hold no cosmic rays.
    """
    intercept, slope = np.float32(noise.intercept), np.float32(noise.slope)
    floor, zero, one, step = np.float32(noise.floor), np.float32(0), np.float32(1), np.float32(rate)
    w = wm = wmm = wv = wvm = total = zero
    for i in range(len(residuals)):
        counts, m = one if residuals[i] <= 0 else zero, expected[i]
        relative = floor / max(intercept + slope * m, floor)
        square = residuals[i] * residuals[i] / floor if counts else zero
        weight, v = counts * relative * relative, square / max(excess[i], one)
        seen = min(square * relative * np.float32(1 / _NOISY_COLUMN), np.float32(_MOST_EXCESS))
        excess[i] += counts * step * (seen - excess[i])
        w, wm, wmm = w + weight, wm + weight * m, wmm + weight * m * m
        wv, wvm, total = wv + weight * v, wvm + weight * v * m, total + v
    for index, value in enumerate((w, wm, wmm, wv, wvm, total)):
        sums[index] += value


@part
def learn_noise(noise: Noise, sums: Singles, samples: int, rate: float) -> None:
    """Move the law toward the weighted line through the squared residuals of `samples` samples."""
    w, wm, wmm = float(sums[0]), float(sums[1]), float(sums[2])
    wv, wvm, total = sums[3] * noise.floor, sums[4] * noise.floor, sums[5] * noise.floor
    spread = w * wmm - wm * wm
    if not spread > _EVEN_LIGHT * w * wmm:
        spread = math.inf
    if w > 0:
        slope = max((w * wvm - wm * wv) / spread, 0.0)
        floor = max(LEAST_VARIANCE * total / (samples / 2), least_variance(noise.light))
        noise.intercept += rate * ((wv - slope * wm) / w - noise.intercept)
        noise.slope += rate * (slope - noise.slope)
        noise.floor += rate * (floor - noise.floor)


@part
def least_variance(light: float) -> float:
    """What is left of the noise when there is none: a little above single precision's rounding."""
    return _DARKEST * (light**2 + _DARKEST)
