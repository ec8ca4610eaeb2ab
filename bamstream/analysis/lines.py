"""Narrow lines of the spectrum, such as a bench's vibrations, which would hide a step."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import spsolve

from bamstream.analysis.stability import frame_slots
from bamstream.messages import Floats, Integers

_MOST_LINES = 6
_LINE_RATIO = 40.0
"""Over the median power beside it. Noise reaches this in one of 2⁴⁰ frequencies."""
_NEIGHBOURS = 64
"""The frequencies whose median is the floor under a line."""
_LEAST_CYCLES = 6
"""In the record. Anything slower is a drift."""
_LONGEST_GAP = 64
"""Frames. A longer gap is shortened in the search, so that it costs no memory."""
_KNOT_CYCLES, _KNOT_FRAMES = 16, 256
"""A line's amplitude and phase may change over this long: it then takes 2% of a step at most."""
_STEP_SIGMAS = 5.0
"""A difference beyond this is a step or an outlier."""
_MEDIAN_SIZE = 0.6745
"""Of a normal value of unit variance."""


@dataclass(frozen=True)
class Line:
    """`amplitude` is the RMS of the line's changing amplitude."""

    frequency_hz: float
    amplitude: float


def find_lines(
    time: Floats, value: Floats, cadence_s: float, slowest_hz: float
) -> tuple[list[Line], Floats]:
    """The lines above `slowest_hz`, strongest in the differences first, and their sum.

    All is done on the differences between rows, in which a step is one value and a drift none.
    """
    lines: list[Line] = []
    total, slots = np.zeros(len(time)), frame_slots(time, cadence_s)
    while len(lines) < _MOST_LINES and len(time) > 2 * _NEIGHBOURS:
        frequency_hz = _strongest(slots, np.diff(value - total), cadence_s, slowest_hz)
        # What is left beside a line that has been fitted is its own unsteadiness.
        if not frequency_hz or any(
            abs(frequency_hz - line.frequency_hz) < line.frequency_hz / _KNOT_CYCLES / 2
            for line in lines
        ):
            break
        wave = np.zeros(len(time))
        for _ in range(3):  # Each round sees the steps more clearly, and mends the frequency.
            wave, frequency_hz = _fitted(time, value - total, wave, frequency_hz, cadence_s)
        lines.append(Line(frequency_hz, float(np.sqrt(2 * np.mean(wave**2)))))
        total += wave
    return lines, total


def _without_steps(differences: Floats) -> Floats:
    centred = differences - np.median(differences)
    limit = _STEP_SIGMAS * np.median(np.abs(centred)) / _MEDIAN_SIZE
    usual = np.abs(centred) <= limit
    return np.where(usual, centred - centred[usual].mean(), 0.0)


def _strongest(slots: Integers, differences: Floats, cadence_s: float, slowest_hz: float) -> float:
    """The frequency of the highest peak that stands out of its neighbours, or 0."""
    steps = np.diff(slots)
    places = np.cumsum(np.minimum(steps, _LONGEST_GAP)) - 1
    grid = np.zeros(places[-1] + 1)
    grid[places] = _without_steps(differences) * (steps == 1)
    length = fft.next_fast_len(len(grid), real=True)
    power = np.abs(fft.rfft(grid * np.hanning(len(grid)), length)) ** 2
    blocks = np.array_split(power, max(len(power) // _NEIGHBOURS, 1))
    sizes = [len(block) for block in blocks]
    floors = np.median([block[: min(sizes)] for block in blocks], axis=1)
    # On a slope, the higher of the neighbouring floors is the fair one.
    floors = np.max([floors, np.append(floors[1:], 0), np.append(0, floors[:-1])], axis=0)
    power[power <= _LINE_RATIO * np.repeat(floors, sizes)] = 0
    lowest = max(_LEAST_CYCLES, int(slowest_hz * length * cadence_s) + 1)
    power[1:][power[1:] < power[:-1]] = 0  # the flank of something slower
    power[:lowest] = 0
    return float(power.argmax() / (length * cadence_s))


def _fitted(
    time: Floats, value: Floats, wave: Floats, frequency_hz: float, cadence_s: float
) -> tuple[Floats, float]:
    """A better `wave`, whose complex amplitude is linear between knots, and its mean frequency."""
    knot_s = max(_KNOT_CYCLES / frequency_hz, _KNOT_FRAMES * cadence_s)
    elapsed_s = time - time[0]
    knot_s = elapsed_s[-1] / max(round(elapsed_s[-1] / knot_s), 1)
    cell, part = np.divmod(elapsed_s / knot_s * (1 - 1e-12), 1)
    knots, place = np.unique(np.append(cell, cell + 1), return_inverse=True)
    hats = sparse.csr_array((np.append(1 - part, part), (np.tile(np.arange(len(time)), 2), place)))
    angle = (2 * np.pi * frequency_hz * elapsed_s)[:, None]
    design = sparse.hstack([hats * np.cos(angle), hats * np.sin(angle)], format="csr")
    changes = design[1:] - design[:-1]
    normal = (changes.T @ changes).tocsc()
    normal += 1e-9 * normal.diagonal().max() * sparse.eye_array(normal.shape[0], format="csc")
    terms = spsolve(normal, changes.T @ (np.diff(wave) + _without_steps(np.diff(value - wave))))
    amplitude = terms[: len(knots)] - 1j * terms[len(knots) :]
    turn = np.sum((amplitude[1:] * amplitude[:-1].conj())[np.diff(knots) == 1])
    return design @ terms, frequency_hz + float(np.angle(turn)) / (2 * np.pi * knot_s)
