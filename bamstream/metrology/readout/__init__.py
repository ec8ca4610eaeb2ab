"""From a detector's numbers to profiles that the estimators can use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.calibration import Calibration
from bamstream.errors import InputError
from bamstream.kernels import quantities
from bamstream.kernels.jit import read_only
from bamstream.messages import Floats, Integers
from bamstream.metrology.readout import windows
from bamstream.settings import Settings

_FULL_SCALE_ADU = 65_535
_PATTERN_FRAMES = 200


class Readout:
    """Applies bias, gain, saturation and the flat field, and sums raw windows across."""

    def __init__(
        self, shape: tuple[int, ...], settings: Settings, calibration: Calibration
    ) -> None:
        self._bias, self._saturation = settings.bias_adu, settings.saturation_adu
        self._hit_sigmas = float(settings.hit_sigmas)
        gain_e_per_adu, flat_field = settings.gain_e_per_adu, calibration.flat_field
        self._scale: Floats | float = gain_e_per_adu
        if flat_field is not None:
            self._scale = gain_e_per_adu / _usable_flat(flat_field, shape)
        self._plain = not self._bias and np.ndim(self._scale) == 0 and gain_e_per_adu == 1
        self.raw = len(shape) == 3
        across = shape[1] if self.raw else 0
        self.row_offsets = np.zeros((shape[0], across))
        self.aligned = np.zeros(shape[0], bool)
        self.pattern, self.seen = np.zeros((shape[0], shape[-1], across)), np.zeros(shape[0], int)
        if self.raw:
            self._smoother = windows.smoother(across)
        if calibration.template and (offsets := calibration.template.row_offsets) is not None:
            if offsets.shape != self.row_offsets.shape:
                raise InputError("the template was made from raw windows of another shape")
            self.row_offsets[:], self.aligned[:] = offsets, True

    def alignment(self) -> Floats | None:
        """What a fixed template keeps as its `row_offsets`."""
        return self.row_offsets.copy() if self.raw else None

    def save(self) -> quantities.Quantities:
        return quantities.save(self._remembered())

    def restore(self, saved: quantities.Saved) -> None:
        saved.fill(self._remembered())

    def _remembered(self) -> dict[str, NDArray[Any]]:
        return {
            "row_offsets": self.row_offsets,  # [channels, across], in pixels
            "aligned": self.aligned,  # [channels]: whether those have been measured
            "pattern": self.pattern,  # [channels, pixels, across]: what the flat field leaves
            "pattern_frames": self.seen,  # [channels]
        }

    def profiles(self, frames: NDArray[Any]) -> tuple[Floats, Integers | None]:
        """Read-only `[frames, channels, pixels]`, with NaN for a pixel that has no value.

        For raw windows, also what to add to each profile's masked pixels to count its rejections.
        """
        values: Floats = np.require(frames, np.float64, ["C", "A", "E"])
        if self._saturation is not None:
            values = np.where(values < self._saturation, values, np.nan)
        if self.raw:
            values = np.where(values != _FULL_SCALE_ADU, values, np.nan)
        if not self._plain:
            with np.errstate(all="ignore"):
                values = (values - self._bias) * self._scale
        rejected = None
        if self.raw:
            values, rejected = self._sum(values)
        return read_only(values), rejected

    def _sum(self, frames: Floats) -> tuple[Floats, Integers]:
        count, channels, across, pixels = frames.shape
        profiles, rejected = (
            np.empty((count, channels, pixels)),
            np.empty((channels, count), np.int64),
        )
        polynomials, leave = self._smoother
        scratch: tuple[Floats, Integers, Floats]
        scratch = np.empty(across), np.empty(across + 1, np.int64), np.empty(across)
        for index, channel in np.ndindex(count, channels):
            window = frames[index, channel].T.copy()
            pattern, rate = (
                self.pattern[channel],
                1 / min(float(self.seen[channel]) + 4, _PATTERN_FRAMES),
            )
            replaced = windows.clean(
                window, pattern, rate, polynomials, leave, self._hit_sigmas, *scratch
            )
            self.seen[channel] += self.aligned[channel]
            if not self.aligned[channel] and (found := windows.align_rows(window)) is not None:
                self.row_offsets[channel], self.aligned[channel] = found, True
            edges = windows.add_rows(window, self.row_offsets[channel], profiles[index, channel])
            rejected[channel, index] = replaced - edges
        return profiles, rejected


def _usable_flat(flat_field: Floats, shape: tuple[int, ...]) -> Floats:
    """The flat field in the frames' shape with a mean of 1, and NaN for bad pixels."""
    flat = np.asarray(flat_field, np.float64)
    if flat.shape not in (shape, shape[1:]):
        raise InputError(f"the flat field has shape {flat.shape}, but a frame has shape {shape}")
    flat = np.broadcast_to(np.where(np.isfinite(flat) & (flat > 0), flat, np.nan), shape)
    if np.isnan(flat).reshape(len(flat), -1).mean(axis=1).max() > 0.5:
        raise InputError("the flat field marks more than half of a channel's pixels as bad")
    return np.asarray(flat / np.nanmean(flat, axis=tuple(range(1, len(shape))), keepdims=True))
