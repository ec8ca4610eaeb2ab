"""One pass over a window: each row is calibrated, held against the model, and added to the profile.

A row stays in the processor's nearest cache for all three. The loops over samples are in single
precision and have no branch, so they vectorise; only the few outliers are visited one by one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bamstream.kernels.jit import part
from bamstream.messages import Floats
from bamstream.metrology.readout.geometry import REACH, Paths, Singles
from bamstream.metrology.readout.model import Law, Model, Run, along, predict

Bytes = NDArray[np.uint8]

SAMPLE_TYPES = tuple(map(np.dtype, (np.uint8, np.uint16, np.float32, np.float64)))
"""What the kernel reads in place. They differ in size, which is how it tells them apart."""
FULL_SCALE_ADU = 65_535
VECTOR = 16
"""Values in a cache line."""
WILDEST = 1e12
"""Of the window's usual light. A larger value is no measurement, and its square might overflow."""

SUM, MISSING, REJECTED, COUNT = range(4)
"""The rows of `Work.columns`: the profile, its shares replaced, and their samples."""

_DARK_OUTLIER = 8  # counts as so many bright ones: a misfit makes both, and a shower only those
_TRACK_LIMIT = 0.25  # of the squared limit: half the excess is enough where a track runs on


class Detector(NamedTuple):
    """A sample's value is `(reading − bias) · scale`, and NaN if it has none."""

    bias: float
    saturation: float  # Readings from here up have no value...
    full_scale: float  # ...nor has this one, or `FULL_SCALE_ADU`.
    scale: Singles  # [rows, pixels], or [1, pixels] for all rows alike


class Work(NamedTuple):
    """Scratch space. `columns` and `known` have the model's margin."""

    values: Singles
    expected: Singles
    flags: Bytes
    columns: Singles
    known: Singles
    sums: Singles
    fit: Floats  # [8, 3]: a normal matrix, its inverse, the right-hand side and the solution


@part
def sweep(
    window: Bytes, detector: Detector, paths: Paths, model: Model, law: Law,
    dark_too: bool, most: int, work: Work,
) -> bool:  # fmt: skip
    """Fill `work.columns`, with the model's values for missing samples and for outliers.

    Dark outliers are kept unless `dark_too`. It gives up, with False, at more than `most` outliers.
    """
    margin, outliers = model.margin, 0
    for total in work.columns:
        for j in range(len(total)):
            total[j] = 0
    for row in range(len(window)):
        runs = paths.runs[paths.first_run[row] : paths.first_run[row + 1]]
        x = calibrate(window, row, detector, model, work.values) if len(runs) else 0
        for run in runs:
            values, j = work.values[x + run[3] : x + run[4]], run[3] - run[0]
            here = along(model, row, run[3], j)
            if _flag(values, here, law, work.flags):
                outliers += _replace(
                    values, here, law, dark_too, margin + j, paths.weights[row], work
                )
        if outliers > most:
            return False
        for run in runs:
            total = work.columns[SUM, margin + run[1] : margin + run[2]]
            _add(work.values, x + run[0] + run[1], paths, row, run[1], total)
    return True


@part
def calibrate(window: Bytes, row: int, detector: Detector, model: Model, out: Singles) -> int:
    """Read one row, of whichever of `SAMPLE_TYPES`. Returns the index in `out` where it starts."""
    readings, scale = window[row], detector.scale[min(row, len(detector.scale) - 1)]
    start = VECTOR + model.indents[row]
    values = out[start:]
    for step in range(REACH):  # A lean of 0 still reads these.
        out[start - 1 - step] = values[len(scale) + step] = 0
    size = len(readings) // len(scale)
    if size == 1:
        _calibrate(readings, detector, scale, values)
    elif size == 2:
        _calibrate(readings.view(np.uint16), detector, scale, values)
    elif size == 4:
        _calibrate(readings.view(np.float32), detector, scale, values)
    else:
        _calibrate(readings.view(np.float64), detector, scale, values)
    return int(start)


@part
def _calibrate(
    readings: NDArray[np.generic], detector: Detector, scale: Singles, out: Singles
) -> None:
    bias, saturation = np.float32(detector.bias), np.float32(detector.saturation)
    full = np.float32(detector.full_scale)
    for x in range(len(scale)):
        reading = np.float32(readings[x])
        value = (reading - bias) * scale[x]
        usable = (
            (reading < saturation) & (reading != full) & (reading != np.float32(FULL_SCALE_ADU))
        )
        out[x] = value if usable & (abs(value) < np.float32(WILDEST)) else np.float32(np.nan)


@part
def _flag(values: Singles, run: Run, law: Law, flags: Bytes) -> bool:
    """Flag the samples that are missing or beyond their limits. True if there is any."""
    flagged = False
    for i in range(len(values)):
        expected, limit = predict(run, i, law)
        flags[i] = out = not (values[i] - expected) * (values[i] - expected) <= limit
        flagged |= out
    return flagged


@part
def _replace(
    values: Singles, run: Run, law: Law, dark_too: bool, j: int, weight: np.float32, work: Work
) -> int:
    """Give flagged samples the model's values. Returns the outliers, as a misfit counts them."""
    outliers, i = 0, _next_flag(work.flags, 0, len(values))
    while i < len(values):
        excess = values[i] - predict(run, i, law)[0]
        first, stop = i, i + 1
        if excess > 0:
            while first > 0 and _on_track(values, run, first - 1, law):
                first -= 1
            while stop < len(values) and _on_track(values, run, stop, law):
                stop += 1
        if dark_too or not excess < 0:
            why = MISSING if math.isnan(excess) else REJECTED
            outliers += _DARK_OUTLIER if excess < 0 else (stop - first) * (why == REJECTED)
            while first < stop:
                values[first] = predict(run, first, law)[0]
                work.columns[why, j + first] += weight * max(
                    run.a[first], run.b[first], np.float32(0)
                )
                work.columns[COUNT, j + first] += 1
                first += 1
        i = _next_flag(work.flags, stop, len(values))
    return outliers


@part
def _next_flag(flags: Bytes, start: int, stop: int) -> int:
    """The first flag that is set from `start` on, or a place from `stop` on. It skips by words."""
    words, i = flags.view(np.uint64), np.uint64(start)
    one, eight = np.uint64(1), np.uint64(8)  # Unsigned indices spare the test for a negative one.
    while i < np.uint64(stop) and not flags[i]:
        i += one
        if not i % eight:
            while i < np.uint64(stop) and not words[i // eight]:
                i += eight
    return int(np.int64(i))


@part
def _on_track(values: Singles, run: Run, i: int, law: Law) -> bool:
    expected, limit = predict(run, i, law)
    return bool(values[i] > expected and (values[i] - expected) ** 2 > _TRACK_LIMIT * limit)


@part
def _add(values: Singles, x: int, paths: Paths, row: int, j: int, total: Singles) -> None:
    """Add the run that starts at `values[x]` to the profile, from its pixel `j` on."""
    before, here, after, weight = values[x - 1 :], values[x:], values[x + 1 :], paths.weights[row]
    if paths.lean.shape[1] == 1:
        even = paths.lean[row, 0]
        for i in range(len(total)):
            total[i] += weight * (here[i] + even * (after[i] - before[i]))
    else:
        lean, first, last = paths.lean[row, j:], values[x - 2 :], values[x + 2 :]
        for i in range(len(total)):
            bend = np.float32(0.5) * (first[i] + last[i]) - here[i]
            total[i] += weight * (here[i] + lean[i] * (after[i] - before[i] + lean[i] * bend))
