"""Putting together all that the kernel needs to reduce the windows of one geometry."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bamstream.kernels.jit import aligned
from bamstream.messages import Floats
from bamstream.metrology.readout import first_fit, reduction
from bamstream.metrology.readout.first_fit import Mask
from bamstream.metrology.readout.geometry import (
    REACH,
    TINY,
    Geometry,
    Singles,
    lay_out,
    pixel_of_samples,
)
from bamstream.metrology.readout.model import Model, Noise, quarter_period
from bamstream.metrology.readout.reduction import Watch
from bamstream.metrology.readout.settling import Reducer
from bamstream.metrology.readout.sweep import FULL_SCALE_ADU, VECTOR, WILDEST, Bytes, Detector, Work

_SPARE = 128
"""Values added to scratch arrays. Were two within a loop's stride of each other in memory, the loop
would run unvectorised, and its sums would round differently."""
_FULL_SCALES = [2**bits - 1 for bits in range(8, 16)]
_PILE = 4  # times the readings one below: no distribution that goes on ends so
_MOST_SATURATED = 0.25  # of the samples. Masking more would leave too few pixels to measure.
_UNIT_SAMPLES = 1024  # plenty for a power of two
_SMALLEST_UNIT = 2.0**-100  # Its inverse still fits single precision.


@dataclass(frozen=True)
class Frame:
    """One channel's window: its readings, and its values in a unit that is near its light."""

    readings: NDArray[Any]
    clipped: Singles  # with saturated samples as they were read
    unit: float

    @classmethod
    def calibrated(cls, readings: NDArray[Any], detector: Detector) -> Self:
        """As the kernel does it, with NaN for a sample that has no value."""
        with np.errstate(all="ignore"):
            values = (readings.astype(np.float32) - np.float32(detector.bias)) * detector.scale
            some = np.abs(values.ravel()[:: values.size // _UNIT_SAMPLES | 1])
            some = some[np.isfinite(some) & (some > 0)]
            light = float(np.median(some)) if len(some) else 1.0
            # A power of two changes no digit.
            unit = max(2.0 ** math.frexp(light)[1], _SMALLEST_UNIT)
            values *= np.float32(1 / unit)
            values[np.abs(values) >= WILDEST] = np.nan
        return cls(readings, values, unit)

    def values(self, detector: Detector) -> Singles:
        """With NaN for the saturated samples too."""
        saturated = (self.readings == detector.full_scale) | (self.readings == FULL_SCALE_ADU)
        return np.where(saturated | (self.readings >= detector.saturation), np.nan, self.clipped)

    def full_scale(self) -> float:
        """The top of a converter of 8 to 15 bits, if readings pile up at it, or else that of 16."""
        top = float(np.fmax.reduce(self.readings, axis=None))
        if top in _FULL_SCALES:
            count, below = (np.count_nonzero(self.readings == level) for level in (top, top - 1))
            if _PILE * (below + 1) < count < _MOST_SATURATED * self.readings.size:
                return top
        return FULL_SCALE_ADU


def as_bytes(frames: NDArray[Any]) -> Bytes:
    """A view of contiguous frames that has one type, whichever of `SAMPLE_TYPES` they hold."""
    samples = frames.view(np.uint8)
    samples.flags.writeable = False
    return samples


def blank(
    geometry: Geometry, marks: Mask, detector: Detector, sigmas: float, unit: float,
    wavenumber: float,
) -> Reducer:  # fmt: skip
    """A reducer whose model is all zero."""
    rows, pixels = marks.shape
    paths = lay_out(geometry, pixels)
    used = np.diff(paths.first_run) > 0
    offsets, _, _, first_samples, _ = paths.runs[paths.first_run[:-1][used]].T
    indents = np.zeros(rows, np.int64)
    indents[used] = -first_samples % VECTOR
    # The parts of a pixel need the profile a quarter period further out.
    margin = _whole_vectors(quarter_period(wavenumber) + REACH)
    margin += int(-(first_samples - offsets).min(initial=pixels) % VECTOR)
    size = _whole_vectors(pixels + 2 * margin + _SPARE)

    def zeros(*shape: int) -> Singles:
        count = math.prod(shape)
        return aligned(-(-count // 2)).view(np.float32)[:count].reshape(shape)

    model = Model(
        shares=zeros(rows, 3, _whole_vectors(pixels + VECTOR)),
        indents=indents,
        parts=zeros(4, _whole_vectors(pixels + 2 * margin)),
        excess=zeros(size),
        wavenumber=wavenumber,
        margin=margin,
    )
    values, expected, known, sums = zeros(4, size)
    flags = np.zeros(4 * size, np.uint8)
    work = Work(values, expected, flags, zeros(4, size), known, sums[:6], np.zeros((8, 3)))
    return Reducer(_masked(detector, marks, unit), paths, model, unit, sigmas, work)


def fitted(
    frame: Frame, geometry: Geometry, marks: Mask | None, detector: Detector, sigmas: float,
    wavenumber: float,
) -> tuple[Reducer, Noise, Mask]:  # fmt: skip
    """A reducer whose model is fitted to one frame, its noise, and the marks unless given."""
    values, pixels = frame.values(detector), frame.readings.shape[1]
    reducer = blank(
        geometry, np.zeros(values.shape, bool), detector, sigmas, frame.unit, wavenumber
    )
    light = _row_light(values)
    shares = light / np.sum(light * geometry.weights)
    reducer.model.shares[:, :2] = shares[:, None, None]
    noise = Noise.new(light=light.mean(), floor=WILDEST)

    def with_marks(found: Mask) -> Reducer:
        masked = _masked(detector, found if marks is None else marks, frame.unit)
        return reducer._replace(detector=masked)

    def sweep(found: Mask) -> Mask:
        dark = Watch.new(usual_power=np.inf)  # Such a frame teaches the model nothing.
        samples = as_bytes(frame.readings[None, None])
        profile, hits = np.empty((1, 1, pixels)), np.empty(1, np.int64)
        reduction.reduce(samples, 0, with_marks(found), noise, dark, profile, hits, 0)
        return np.asarray(np.isfinite(profile[0, 0]))

    pixel = pixel_of_samples(reducer.paths, pixels)
    whole, fraction = geometry.steps(np.arange(pixels), pixels)
    if fraction.shape[1] > 1:  # Where a run ends, a sample may lie a little over half a pixel off.
        fraction = np.take_along_axis(whole + fraction, pixel, axis=1) - (np.arange(pixels) - pixel)
    turn = (wavenumber * fraction).astype(np.float32)
    found = first_fit.fit(values, pixel, turn, reducer.model, noise, sweep)
    return with_marks(found), noise, found if marks is None else marks


def _row_light(values: Singles) -> Floats:
    """The mean size of each row's samples. A row that has none is given the others' mean."""
    finite = np.isfinite(values)
    totals = np.where(finite, np.abs(values), 0).sum(axis=1, dtype=float)
    counts = finite.sum(axis=1)
    usual = totals.sum() / max(counts.sum(), 1)
    return np.asarray(np.where(counts, totals / np.maximum(counts, 1), usual) + TINY)


def _masked(detector: Detector, marks: Mask, unit: float) -> Detector:
    scale = detector.scale * np.float32(1 / unit)
    scale = np.where(marks, np.nan, scale) if marks.any() else scale
    return detector._replace(scale=np.ascontiguousarray(scale))


def _whole_vectors(count: int) -> int:
    return -(-count // VECTOR) * VECTOR
