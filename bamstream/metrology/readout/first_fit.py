"""Starting a window's model from one frame, and finding the dark marks that lie on the detector.

One frame cannot give each sample its own shares, so they start as low polynomials along each row.
A patch that is much darker than that model is a mark. It stays where it is while the fringes move,
so it would bias the scale of the shift: the model stands in for it from then on.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from bamstream.kernels.blas import one_thread
from bamstream.messages import Integers
from bamstream.metrology.readout import model as models
from bamstream.metrology.readout.geometry import TINY, Singles
from bamstream.metrology.readout.model import FRINGE, LEVEL, Model, Noise

Mask = NDArray[np.bool_]

_ROUNDS = 5  # at most. Each fit leaves out the marks that the one before has shown.
_STIFF_DEGREE, _MAX_DEGREE = 1, 6  # The first fit is stiff, so that it cannot bend into a mark.
_FRINGES_A_DEGREE = 2  # With fewer, the level's share could pass for fringes.
_SAMPLES_A_DEGREE = 48  # With fewer, the fit would take up a tenth of the noise.
_KEPT_SIGMAS = 3.5  # A sample that is further off is left out of the next fit.
_RIDGE = 1e-5  # of each share's weight: where a row has no samples, its shares stay as they were
_LAW_SAMPLES = 4096  # enough for a median to 4%
_MEDIAN_SQUARE = 0.455  # of a normal variate
_PATCH = 5  # samples a side: a fifth of the noise, and smaller than a speck of dust
_CLIPPED_SIGMAS = 3.0  # So one dead sample is no mark: it is rejected as an outlier in each frame.
_MARK_SIGMAS, _RIM_SIGMAS = 5.0, 2.5  # A patch this dark is a mark, or the rim of one.
_SCRAP = 0.05  # of the fringes' power: losing it costs 2.5% in error
_LEAST_LEFT = 0.52  # of the profile. The estimators need half.
_NEARLY = 0.9  # of a patch's samples: a mark may cover all but a corner
_RIM_WIDTH = 6  # samples, over which a shadow fades
_DARK_FRINGE = 0.15  # of the level. A mark cannot be seen there, so it is taken to go on.
_MARK_DEPTH, _RIM_DEPTH = 0.15, 0.04  # of the light. Speckle is fainter, and is left to the model.


def fit(
    values: Singles, pixel: Integers, turn: Singles, model: Model, noise: Noise,
    sweep: Callable[[Mask], Mask],
) -> Mask:  # fmt: skip
    """Fit the model's shares and the noise law to `values[rows, pixels]`. Returns the marks.

    `pixel` is each sample's place in the profile or -1, and `turn` the radians by which it is off
    that place. `sweep` gives the model the profile that follows from its shares and some marks,
    and says which of its pixels have a value.
    """
    values, pixels = np.where(pixel >= 0, values, np.nan), values.shape[1]
    fringes = model.wavenumber * pixels / (2 * np.pi)
    degree = int(min(fringes / _FRINGES_A_DEGREE, pixels / _SAMPLES_A_DEGREE, _MAX_DEGREE))
    cos, sin = np.cos(turn), np.sin(turn)
    # These are the shares of the parts as each sample sees them, turned. So they are smooth.
    smooth = models.shares_of(model, pixels).swapaxes(0, 1).copy()
    step = models.quarter_period(model.wavenumber)
    marks = np.zeros(values.shape, bool)
    for round_ in range(_ROUNDS + 1):
        a, b, c = smooth
        models.set_shares(model, np.stack([a, b * cos + c * sin, c * cos - b * sin], axis=1))
        usable = sweep(marks)
        parts = model.parts[LEVEL:, model.margin :].take(pixel, axis=1)
        _, fringe, quadrature = parts
        parts[1], parts[2] = fringe * cos - quadrature * sin, quadrature * cos + fringe * sin
        residuals, sigmas = _misfit(values, smooth, parts, noise)
        marks = _marks(values, sigmas, residuals, smooth[0] * parts[0], step)
        if round_ == _ROUNDS or (round_ > 1 and not marks.any()):
            break
        kept = (np.abs(sigmas) < _KEPT_SIGMAS) & ~marks
        stiff = degree if round_ else min(degree, _STIFF_DEGREE)
        smooth += _polynomials(parts, np.where(kept, residuals, 0), kept, stiff)
    if not marks.any():
        return marks
    power = np.sum(model.parts[FRINGE:, model.margin :][:, :pixels] ** 2, axis=0)
    return marks | (_beyond_the_aperture(usable, power)[pixel] & (pixel >= 0))


def _beyond_the_aperture(usable: Mask, power: Singles) -> Mask:
    """The ends of a profile that lost pixels cut off from nearly all of its fringes.

    An aperture's edge passes for a mark, and is filled in. The dark beyond it would be a step.
    """
    share = np.cumsum(power * usable) / (np.sum(power * usable) + TINY)
    left, right = ~usable & (share < _SCRAP), ~usable & (share > 1 - _SCRAP)
    beyond = np.logical_or.accumulate(left[::-1])[::-1] | np.logical_or.accumulate(right)
    return np.asarray(beyond & (np.mean(usable & ~beyond) > _LEAST_LEFT))


def _misfit(
    values: Singles, shares: Singles, parts: Singles, noise: Noise
) -> tuple[Singles, Singles]:
    """The residuals, also in σ, under a noise law that is fitted to their medians."""
    expected = np.einsum("tyx,tyx->yx", shares, parts)
    residuals = values - expected
    step = values.size // _LAW_SAMPLES | 1
    levels, squares = expected.ravel()[::step], residuals.ravel()[::step] ** 2
    levels, squares = levels[squares > 0], squares[squares > 0]
    noise.intercept, noise.slope, noise.floor = 0.0, 0.0, models.least_variance(noise.light)
    if len(levels) > 1:
        dark, bright = np.array_split(np.argpartition(levels, len(levels) // 2), 2)
        low, high = (_middle(squares[half]) / _MEDIAN_SQUARE for half in (dark, bright))
        least, most = (_middle(levels[half]) for half in (dark, bright))
        noise.slope = (high - low) / (most - least) if most > least and high > low else 0.0
        noise.intercept = low - noise.slope * least
        noise.floor += models.LEAST_VARIANCE * (low + high) / 2
    law = float(noise.intercept) + float(noise.slope) * expected
    return residuals, residuals / np.sqrt(np.maximum(law, float(noise.floor)))


def _middle(values: Singles) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _polynomials(parts: Singles, residuals: Singles, kept: Mask, degree: int) -> Singles:
    """The least-squares change of the shares `[3, rows, pixels]`, a polynomial along each row."""
    count, rows, pixels = parts.shape
    terms = legendre.legvander(np.linspace(-1, 1, pixels), degree).astype(np.float32)
    pairs = (terms[:, :, None] * terms[:, None]).reshape(pixels, -1)
    blocks = np.empty((rows, count, degree + 1, count, degree + 1))
    with one_thread():
        for first in range(count):
            used = parts[first] * kept
            for second in range(first + 1):
                block = ((used * parts[second]) @ pairs).reshape(rows, degree + 1, -1)
                blocks[:, first, :, second] = blocks[:, second, :, first] = block
        normal = blocks.reshape(rows, count * (degree + 1), -1)
        weight = np.einsum("tyx,tyx->yt", parts, parts).astype(float)
        ridge = _RIDGE * (weight + _RIDGE * weight.sum(axis=1, keepdims=True)) + TINY
        np.einsum("yii->yi", normal)[:] += np.repeat(ridge, degree + 1, axis=1)
        gradient = ((parts * residuals) @ terms).swapaxes(0, 1)
        change = np.linalg.solve(normal, gradient.reshape(rows, -1, 1)).astype(np.float32)
        return np.asarray(change.reshape(rows, count, -1).swapaxes(0, 1) @ terms.T)


def _marks(values: Singles, sigmas: Singles, residuals: Singles, level: Singles, step: int) -> Mask:
    """Patches that are darker than the model by far more than other patches differ from it."""
    sigmas = np.where(np.isnan(sigmas), 0, sigmas)
    patches = _patch_sums(sigmas.clip(-_CLIPPED_SIGMAS, _CLIPPED_SIGMAS))
    some = patches.ravel()[:: patches.size // _LAW_SAMPLES | 1]
    scatter = max((_middle(some**2) / _MEDIAN_SQUARE) ** 0.5, _PATCH)
    # No more than nearly the clipped sum, or a window that misfits all over could have no marks.
    unit = min(scatter, _NEARLY * _CLIPPED_SIGMAS * _PATCH**2 / _MARK_SIGMAS)
    marks = patches < -_MARK_SIGMAS * unit
    if marks.any():
        deficit, light = (
            _patch_sums(np.where(sigmas, v, 0)) for v in (-residuals, values - residuals)
        )
        marks &= deficit > _MARK_DEPTH * light
        rim = (patches < -_RIM_SIGMAS * unit) & (deficit > _RIM_DEPTH * light)
        rim |= values - residuals < _DARK_FRINGE * level
        for _ in range(max(_RIM_WIDTH, step)):
            marks = _grown(marks) & rim
    return np.asarray(marks)


def _patch_sums(values: Singles) -> Singles:
    rows, pixels = values.shape
    padded = np.pad(values, _PATCH // 2)
    down = np.asarray(sum([padded[n : n + rows] for n in range(_PATCH)]))
    return np.asarray(sum([down[:, n : n + pixels] for n in range(_PATCH)]))


def _grown(mask: Mask) -> Mask:
    grown = mask.copy()
    grown[1:] |= mask[:-1]
    grown[:-1] |= mask[1:]
    grown[:, 1:] |= mask[:, :-1]
    grown[:, :-1] |= mask[:, 1:]
    return grown
