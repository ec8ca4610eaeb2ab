"""From a detector's numbers to profiles that the estimators can use."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.calibration import Calibration, Template
from bamstream.errors import InputError
from bamstream.kernels.jit import read_only
from bamstream.kernels.quantities import Quantities, Saved
from bamstream.messages import Floats
from bamstream.metrology.readout.geometry import Geometry
from bamstream.metrology.readout.sweep import FULL_SCALE_ADU, SAMPLE_TYPES, Detector
from bamstream.metrology.readout.window import Window
from bamstream.settings import Settings

_MOST_BAD = 0.5  # of a channel's pixels. A flat field with more is surely something else.


class Readout:
    """Applies bias, gain, saturation and the flat field. Raw frames have a `Window` a channel."""

    def __init__(
        self, shape: tuple[int, ...], settings: Settings, calibration: Calibration
    ) -> None:
        self._shape, self._bias, self._saturation = (
            shape,
            settings.bias_adu,
            settings.saturation_adu,
        )
        self._scale: Floats | float = settings.gain_e_per_adu
        if calibration.flat_field is not None:
            self._scale = settings.gain_e_per_adu / _usable_flat(calibration.flat_field, shape)
        self._plain = not self._bias and np.ndim(self._scale) == 0 and self._scale == 1
        template = calibration.template
        self.windows = [
            Window(index, shape[1:], self._detector(index), settings, fixed=template is not None)
            for index in range(shape[0] if len(shape) == 3 else 0)
        ]
        if template is not None and template.row_offsets is not None:
            self._adopt(template, np.asarray(template.row_offsets, float))

    def profiles(self, frames: NDArray[Any]) -> Floats:
        """Summed frames as read-only `[frames, channels, pixels]`, with NaN for no value."""
        values: Floats = np.require(frames, np.float64, ["C", "A", "E"])
        if self._saturation is not None:
            values = np.where(values < self._saturation, values, np.nan)
        if not self._plain:
            with np.errstate(all="ignore"):
                values = (values - self._bias) * self._scale
        return read_only(values)

    def for_template(self) -> tuple[Floats | None, Quantities | None]:
        """A fixed template's `row_offsets` and `geometry`."""
        if not self.windows:
            return None, None
        channels = [window.summing() for window in self.windows]
        geometry = {
            name: np.array([each[name] for each in channels])
            for name in channels[0]
            if all(name in each for each in channels)
        }
        return np.array([window.in_use().row_offsets() for window in self.windows]), geometry

    def save(self) -> Quantities:
        return {
            f"window{window.index + 1}.{name}": value
            for window in self.windows
            for name, value in window.save().items()
        }

    def restore(self, saved: Saved) -> None:
        for window in self.windows:
            window.restore(saved.under(f"window{window.index + 1}"))

    def _detector(self, channel: int) -> Detector:
        even = np.ndim(self._scale) == 0
        scale = (
            np.full((1, self._shape[2]), self._scale) if even else np.asarray(self._scale)[channel]
        )
        saturation = math.inf if self._saturation is None else self._saturation
        with np.errstate(over="ignore"):
            singles = np.ascontiguousarray(scale, np.float32)
        return Detector(float(self._bias), float(saturation), float(FULL_SCALE_ADU), singles)

    def _adopt(self, template: Template, row_offsets: Floats) -> None:
        if not self.windows or row_offsets.shape != self._shape[:2]:
            raise InputError("the template was made from raw windows of another shape")
        for window, offsets_px in zip(self.windows, row_offsets, strict=True):
            try:
                if template.geometry is None:
                    window.adopt(Saved(Geometry.rigid(offsets_px).fields()))
                else:
                    own = {name: each[window.index] for name, each in template.geometry.items()}
                    window.adopt(Saved(own))
            except (LookupError, TypeError, ValueError) as error:
                raise InputError(f"the template's geometry is damaged: {error!r}") from None


def as_samples(frames: NDArray[Any]) -> NDArray[Any]:
    """Raw frames in a type and order that the kernel reads: as they are, if they have one."""
    native = frames.dtype.newbyteorder("=")
    with np.errstate(over="ignore"):
        return np.require(frames, native if native in SAMPLE_TYPES else np.float32, ["C", "A", "E"])


def _usable_flat(flat_field: Floats, shape: tuple[int, ...]) -> Floats:
    """The flat field in the frames' shape with a mean of 1, and NaN for bad pixels."""
    flat = np.asarray(flat_field, np.float64)
    if flat.shape not in (shape, shape[1:]):
        raise InputError(f"the flat field has shape {flat.shape}, but a frame has shape {shape}")
    flat = np.broadcast_to(np.where(np.isfinite(flat) & (flat > 0), flat, np.nan), shape)
    if np.isnan(flat).reshape(len(flat), -1).mean(axis=1).max() > _MOST_BAD:
        raise InputError("the flat field marks more than half of a channel's pixels as bad")
    return np.asarray(flat / np.nanmean(flat, axis=tuple(range(1, len(shape))), keepdims=True))
