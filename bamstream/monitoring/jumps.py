"""Finding steps in the BAV while the spin moves it by more than its noise in every frame.

Each test fits a polynomial and a step to the latest frames. Short tests follow fast signals and
long ones see small steps. Each learns its own scatter, so one that does not suit the signal falls
silent by itself.
"""

import math
from typing import NamedTuple

import numpy as np

from bamstream.messages import Floats
from bamstream.metrology.algebra import dot
from bamstream.metrology.jit import part
from bamstream.metrology.state import Records, record_type

TESTS = np.array([(12, 5, 2), (32, 5, 2), (80, 5, 3), (80, 12, 3), (80, 24, 3), (240, 24, 3)])
"""Frames before the step, frames after it, and the polynomial's degree."""

CONFIRMING_FRAMES = 5

_LONGEST = int(TESTS[:, :2].sum(axis=1).max())
_KEPT = _LONGEST + 32
_LATEST_ONSET = 32
_MAX_DEGREE = 3
_LEAST_LEARNT = 24  # values behind a test's scatter before it may speak
_SCATTER_FRAMES = 2000
_SCATTER_SLACK = 1.3  # A learnt variance this far above the expected one can be chance.
_MAX_DROPPED = 3

NUMBERS = record_type("count", "regular", "segment", "dropped", "size", "threshold", "seq_since")
"""`regular` counts the latest frames that are evenly spaced and have no jump among them."""

# The rows of the history. Frames between two jumps share a segment, and each has its own offset.
_TICK, _VALUE, _VARIANCE, _SEGMENT, _SEQ = range(5)


class Jumps(NamedTuple):
    """The detector's state."""

    numbers: Records
    history: Floats  # [5, frames]; seq is kept modulo 2³², which a float holds exactly
    scatter: Floats  # [tests]: mean square of step over error
    learnt: Floats  # [tests]
    regular_weights: Floats  # [tests, frames]
    squares: Floats  # [tests]: the latest step over its error, squared
    rows: Floats  # scratch, [degree + 2, frames]


def new_jumps() -> Jumps:
    """A detector that has seen nothing."""
    tests = len(TESTS)
    jumps = Jumps(
        np.zeros(1, NUMBERS),
        np.zeros((5, 4 * _KEPT)),
        np.zeros(tests),
        np.zeros(tests),
        np.zeros((tests, _LONGEST)),
        np.zeros(tests),
        np.zeros((_MAX_DEGREE + 2, _KEPT)),
    )
    for weights, (before, after, degree) in zip(jumps.regular_weights, TESTS, strict=True):
        ticks = np.linspace(-1, 1, before + after)
        design = np.column_stack([np.arange(len(ticks)) >= before, np.vander(ticks, degree + 1)])
        weights[: len(ticks)] = np.linalg.pinv(design)[0]
    return jumps


@part
def add(jumps: Jumps, tick: float, value: float, sigma: float, seq: int, sigmas: float) -> bool:
    """Take a frame's BAV. True when a jump is confirmed, which `jumps.numbers` then describes."""
    numbers = jumps.numbers[0]
    _append(jumps, tick, value, sigma, seq)
    strongest, trigger, squares = sigmas**2, -1, jumps.squares
    for test in range(len(TESTS)):
        step, variance = _measure(jumps, test, TESTS[test, 1])
        squares[test] = step**2 / variance
        if jumps.learnt[test] >= _LEAST_LEARNT and squares[test] > strongest * _wider(jumps, test):
            strongest, trigger = squares[test] / _wider(jumps, test), test
    if trigger >= 0:
        onset = _likeliest_onset(jumps, trigger)
        if numbers.count - onset < CONFIRMING_FRAMES:
            return False
        if _confirm(jumps, onset, sigmas):
            return True
    elif numbers.regular > _LATEST_ONSET:
        numbers.dropped = 0.0
    _learn(jumps, sigmas)
    return False


@part
def _append(jumps: Jumps, tick: float, value: float, sigma: float, seq: int) -> None:
    numbers, history = jumps.numbers[0], jumps.history
    count = int(numbers.count)
    if count == history.shape[1]:
        for row in history:
            for i in range(_KEPT):
                row[i] = row[count - _KEPT + i]
        count = _KEPT
    even = count > 0 and tick - history[_TICK, count - 1] == 1
    numbers.regular = numbers.regular + 1 if even else 1.0
    history[_TICK, count], history[_VALUE, count] = tick, value
    history[_VARIANCE, count], history[_SEGMENT, count] = sigma**2, numbers.segment
    history[_SEQ, count] = seq & 0xFFFFFFFF
    numbers.count = count + 1


@part
def _learn(jumps: Jumps, sigmas: float) -> None:
    squares = jumps.squares
    for test in range(len(TESTS)):
        if squares[test] > 0:
            jumps.learnt[test] = min(jumps.learnt[test] + 1, _SCATTER_FRAMES)
            if jumps.learnt[test] > _LEAST_LEARNT:
                squares[test] = min(squares[test], sigmas**2 * _wider(jumps, test))
            jumps.scatter[test] += (squares[test] - jumps.scatter[test]) / jumps.learnt[test]


@part
def _wider(jumps: Jumps, test: int) -> float:
    return float(max(1.0, jumps.scatter[test] / _SCATTER_SLACK))


@part
def _first(jumps: Jumps, test: int, after: int) -> int:
    """The first frame of a test's stretch, or -1 where too few lie before the step."""
    count, before = int(jumps.numbers[0].count), TESTS[test, 0]
    onset, ticks = count - after, jumps.history[_TICK]
    if onset < 1 or jumps.history[_SEGMENT, onset - 1] != jumps.numbers[0].segment:
        return -1
    # A polynomial fits a limited time, however few frames that holds.
    first = max(onset - before, 0)
    while first < onset and ticks[count - 1] - ticks[first] > 1.2 * (before + after):
        first += 1
    return first if onset - first >= 0.3 * before + 4 else -1


@part
def _measure(jumps: Jumps, test: int, after: int) -> tuple[float, float]:
    """A test's estimate of a step `after` frames ago, and its variance; infinite if it has none."""
    count = int(jumps.numbers[0].count)
    first, weights = count - TESTS[test, 0] - after, jumps.regular_weights[test]
    if after != TESTS[test, 1] or jumps.numbers[0].regular < count - first:
        first, weights = _first(jumps, test, after), jumps.rows[TESTS[test, 2]]
        if first < 0:
            return 0.0, math.inf
        _weigh(jumps, first, count - after, TESTS[test, 2])
    values, variances = jumps.history[_VALUE, first:], jumps.history[_VARIANCE, first:]
    step = variance = 0.0
    for i in range(count - first):
        step += weights[i] * (values[i] - values[0])
        variance += weights[i] ** 2 * variances[i]
    return step, variance


@part
def _weigh(jumps: Jumps, first: int, onset: int, degree: int) -> None:
    """Leave the polynomials in the first rows of the scratch, and in the next the step's weights.

    Each row is orthogonal to those before and to the segments' offsets, and scaled so that its dot
    product with the values is its coefficient.
    """
    length = int(jumps.numbers[0].count) - first
    ticks = jumps.history[_TICK, first:]
    middle, scale = (ticks[0] + ticks[length - 1]) / 2, 2 / (ticks[length - 1] - ticks[0])
    for i in range(length):
        t = (ticks[i] - middle) * scale
        jumps.rows[0, i], jumps.rows[1, i], jumps.rows[2, i] = t, t * t, t * t * t
        jumps.rows[degree, i] = i >= onset - first
    for term in range(degree + 1):
        row = jumps.rows[term, :length]
        _remove_explained(jumps, first, term, row)
        scale = 1 / (dot(row, row) + 1e-300)
        for i in range(length):
            row[i] *= scale


@part
def _remove_explained(jumps: Jumps, first: int, terms: int, row: Floats) -> None:
    """Take from `row` each segment's mean, and its share in the first `terms` rows of scratch."""
    segments, start = jumps.history[_SEGMENT, first:], 0
    total = 0.0
    for end in range(1, len(row) + 1):
        total += row[end - 1]
        if end == len(row) or segments[end] != segments[start]:
            for i in range(start, end):
                row[i] -= total / (end - start)
            start, total = end, 0.0
    for term in range(terms):
        other = jumps.rows[term, : len(row)]
        amount = dot(other, row) / (dot(other, other) + 1e-300)
        for i in range(len(row)):
            row[i] -= amount * other[i]


@part
def _likeliest_onset(jumps: Jumps, test: int) -> int:
    best, likeliest = 0.0, 1
    for after in range(1, _LATEST_ONSET + 1):
        step, variance = _measure(jumps, test, after)
        if step**2 / variance > best:
            best, likeliest = step**2 / variance, after
    return int(jumps.numbers[0].count) - likeliest


@part
def _confirm(jumps: Jumps, onset: int, sigmas: float) -> bool:
    """Size the step with the test that knows it best, and record it unless it is a stray frame."""
    numbers, history = jumps.numbers[0], jumps.history
    count = int(numbers.count)
    size, least, best = 0.0, math.inf, -1
    for test in range(len(TESTS)):
        step, variance = _measure(jumps, test, count - onset)
        if jumps.learnt[test] >= _LEAST_LEARNT and variance * _wider(jumps, test) < least:
            size, least, best = step, variance * _wider(jumps, test), test
    threshold = sigmas * math.sqrt(least)
    if not abs(size) > threshold or _drop_stray(jumps, best, onset, size):
        return False
    numbers.size, numbers.threshold = size, threshold
    numbers.seq_since = (history[_SEQ, count - 1] - history[_SEQ, onset] + 2**31) % 2**32 - 2**31
    numbers.segment += 1
    numbers.regular, numbers.dropped = min(numbers.regular, count - onset), 0.0
    for i in range(onset, count):
        history[_SEGMENT, i] = numbers.segment
    return True


@part
def _drop_stray(jumps: Jumps, test: int, onset: int, size: float) -> bool:
    """Forget the frame furthest from the fit if it is off by more than half the step."""
    numbers, history = jumps.numbers[0], jumps.history
    count, degree = int(numbers.count), TESTS[test, 2]
    first = _first(jumps, test, count - onset)
    _weigh(jumps, first, onset, degree)
    residual = jumps.rows[_MAX_DEGREE + 1, : count - first]
    for i in range(count - first):
        residual[i] = history[_VALUE, first + i]
    _remove_explained(jumps, first, degree + 1, residual)
    worst = 0
    for i in range(count - first):
        worst = i if abs(residual[i]) > abs(residual[worst]) else worst
    noise = math.sqrt(history[_VARIANCE, first + worst])
    if abs(residual[worst]) < max(abs(size) / 2, 5 * noise) or numbers.dropped >= _MAX_DROPPED:
        return False
    for row in history:
        for i in range(first + worst, count - 1):
            row[i] = row[i + 1]
    numbers.count, numbers.regular, numbers.dropped = count - 1, 0.0, numbers.dropped + 1
    return True
