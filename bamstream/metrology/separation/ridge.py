"""A first phase map of one profile: the ridge of its wavelet transform, refined by demodulation."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import Floats, Integers
from bamstream.metrology.separation import splines
from bamstream.metrology.template.carrier import MIN_PERIOD_PX, NEAR, levelled

FEWEST_FRINGES = 2.4  # With fewer, even a beam's own shape passes for fringes.

_STEPS = 8  # periods tried in an octave: about as close as the wavelet can tell them apart
_WIDTH, _WIDEST = 1.2, 0.2  # the wavelet's σ in periods, and at most as a share of the window
_PLACES = 64  # The ridge takes a step at most between two, which allows a chirp of ±80%.
_BELOW_STEPS, _BELOW_FACTOR = 5, 1.3  # A beam's shape is stronger at 1.5 times the period.
_CLEAR = 4.0  # A ridge counts in full once a quarter of it stands over that.
_STEP_COST = 0.02  # of the highest score, so that the ridge runs straight through the dark
_RIDGE_SIZE = 4  # functions for the logarithm of the period: enough for demodulation to take over
_BEAM_SIZE = 3  # A parabola takes most of a broad beam, and little of even the fewest fringes.
_LIT = 0.15  # of the strongest fringes' amplitude
_FRINGES_A_FUNCTION, _MOST_FUNCTIONS = 2.0, 13  # A first map must not follow the noise.
_ROUNDS = 3
_RESOLVED_CYCLES = 2.5  # across the window, which is as close as the widest wavelet can see
_ABOVE_NOISE = 30.0  # in power, which spares a frame of plain noise the transform
_PROMINENCE = 3.0  # over the amplitude beside the ridge. Along the best path, noise reaches 2.


class Ridge(NamedTuple):
    """Fringes that are `amplitude × cos(phase_rad)`, with a phase that rises along the pixels."""

    phase_rad: Floats
    amplitude: Floats


def find_ridge(profile: Floats, reference_px: float, period_px: float | None) -> Ridge | None:
    """The strongest fringes, or those of about `period_px` at `reference_px`. None without any."""
    if (values := levelled(profile)) is None:
        return None
    pixels = len(values)
    values = values - splines.smoothed(values, np.ones(pixels), _BEAM_SIZE)
    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(pixels))[2:]) ** 2
    if not power.max() > _ABOVE_NOISE * np.median(power):
        return None
    octaves = np.arange(-_BELOW_STEPS / _STEPS, math.log2(pixels / FEWEST_FRINGES), 1 / _STEPS)
    periods = pixels / FEWEST_FRINGES / 2**octaves
    periods, places = periods[periods > MIN_PERIOD_PX], np.linspace(0, pixels - 1, _PLACES)
    height = _transform(values, periods, places.round().astype(np.int64))
    below, height, periods = height[:-_BELOW_STEPS], height[_BELOW_STEPS:], periods[_BELOW_STEPS:]
    score = height * np.clip(_CLEAR * (height - _BELOW_FACTOR * below), 0, height)
    if period_px:
        place, near = np.abs(places - reference_px).argmin(), abs(periods / period_px - 1) < NEAR
        score = np.minimum(score, score[near, place].max(initial=0))  # Stronger ones draw no more.
        score[~near, place] = -np.inf
    if not score.max() > 0:
        return None
    path = _best_path(score)
    weights = score[path, np.arange(_PLACES)]
    if not _is_prominent(height, pixels / periods, path, weights):
        return None
    x = np.arange(pixels)
    along = np.interp(x, places, np.log(periods[path])), np.interp(x, places, weights)
    logarithm = splines.smoothed(*along, _RIDGE_SIZE).clip(along[0].min(), along[0].max())
    ridge = refined(values, np.cumsum(math.tau / np.exp(logarithm)))
    return ridge if ridge and count_fringes(*ridge) >= FEWEST_FRINGES else None


def count_fringes(phase_rad: Floats, amplitude: Floats) -> float:
    """The number of fringes that have light."""
    return float(np.abs(np.gradient(phase_rad))[is_lit(amplitude)].sum() / math.tau)


def is_lit(amplitude: Floats) -> NDArray[np.bool_]:
    """Where fringes are strong enough to be counted."""
    return np.asarray(np.abs(amplitude) >= _LIT * np.abs(amplitude).max())


def refined(values: Floats, phase_rad: Floats) -> Ridge | None:
    """Correct a rough map by the phase that is left after demodulating with it."""
    for _ in range(_ROUNDS):
        fringes = (phase_rad[-1] - phase_rad[0]) / math.tau
        if not fringes > 1:
            return None
        rising = np.maximum.accumulate(phase_rad)
        waves = (values - _period_mean(values, rising)) * np.exp(-1j * phase_rad)
        left = 2 * _period_mean(_period_mean(waves, rising), rising)
        if not (amplitude := np.abs(left)).any():
            return None
        size = min(max(fringes / _FRINGES_A_FUNCTION, 2), _MOST_FUNCTIONS)
        weights = amplitude**2 * is_lit(amplitude)
        phase_rad = splines.smoothed(phase_rad + np.unwrap(np.angle(left)), weights, size)
    return Ridge(phase_rad, amplitude)


def _period_mean(values: Floats, phase_rad: Floats) -> Floats:
    """The mean over the period about each pixel, or over the nearest whole one."""
    x = np.arange(len(values))
    middle = phase_rad.clip(phase_rad[0] + math.pi, phase_rad[-1] - math.pi)
    left, right = (np.interp(middle + side, phase_rad, x) for side in (-math.pi, math.pi))
    total = np.cumsum(values) - values / 2
    return np.asarray((np.interp(right, x, total) - np.interp(left, x, total)) / (right - left))


def _transform(values: Floats, periods: Floats, places: Integers) -> Floats:
    """`[periods, places]`: the amplitude in a Morlet wavelet, about the mean in its window."""
    pixels, height = len(values), np.empty((len(periods), len(places)))
    for row, period in zip(height, periods, strict=True):
        width = min(_WIDTH * period, _WIDEST * pixels)
        offsets = np.arange(-int(3 * width), int(3 * width) + 1)
        window = np.exp(-0.5 * (offsets / width) ** 2)
        phase = math.tau * offsets / period
        kernels = np.column_stack([window, window * np.cos(phase), window * np.sin(phase)])
        x = places[:, None] + offsets
        inside = (x >= 0) & (x < pixels)
        flat, sums = inside @ kernels, (inside * values.take(x, mode="clip")) @ kernels
        row[:] = 2 * np.hypot(*(sums - sums[:, :1] / flat[:, :1] * flat)[:, 1:].T) / flat[:, 0]
    return height


def _best_path(score: Floats) -> Integers:
    """A period for each place, one step apart at most, with the highest total (Viterbi)."""
    steps, cost = np.zeros(score.shape, np.int64), _STEP_COST * score.max()
    total, options = score[:, 0], np.full((3, len(score)), -np.inf)
    for place in range(1, score.shape[1]):
        options[0, 1:], options[1], options[2, :-1] = total[:-1] - cost, total, total[1:] - cost
        steps[:, place], total = options.argmax(axis=0) - 1, options.max(axis=0) + score[:, place]
    path = np.full(score.shape[1], total.argmax())
    for place in range(score.shape[1] - 1, 0, -1):
        path[place - 1] = path[place] + steps[path[place], place]
    return path


def _is_prominent(height: Floats, cycles: Floats, path: Integers, weights: Floats) -> bool:
    """Whether the ridge stands over what lies half an octave above it, or as far below."""
    places, half_octave = np.arange(len(path)), _STEPS // 2
    resolved = np.searchsorted(cycles, cycles[path] + _RESOLVED_CYCLES)
    sides = path - half_octave, np.maximum(path + half_octave, resolved)
    beside = [weights @ height[side.clip(0, len(height) - 1), places] for side in sides]
    return bool(weights @ height[path, places] > _PROMINENCE * min(beside))
