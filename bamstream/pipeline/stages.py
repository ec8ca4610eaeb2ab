"""The stages that frames of one shape pass through, and the buffers between them."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bamstream.calibration import Calibration, Template
from bamstream.errors import InputError
from bamstream.kernels.quantities import Quantities, Saved
from bamstream.kernels.structs import Structs
from bamstream.messages import Floats, Results
from bamstream.metrology.estimators.mc import MutualCorrelator
from bamstream.metrology.fit import Fit
from bamstream.metrology.readout import Readout
from bamstream.monitoring.detectors import Detectors
from bamstream.pipeline.channel import Channel
from bamstream.pipeline.clock import Clock
from bamstream.pipeline.table import Table
from bamstream.settings import Settings

_CHUNK_SAMPLES = 2**21  # 16 MB as floats, which bounds the buffers
_CHUNK_FRAMES = 2048  # enough to make the cost of a call negligible
_THREAD_SAMPLES = 2**19
"""From this size on, a chunk's channels are worth a thread each."""


class Stage(Protocol):
    """Each stage saves and restores its own quantities."""

    def save(self) -> Quantities: ...

    def restore(self, saved: Saved) -> None: ...


class Stages:
    """Read-out, clock, channels, mutual correlation, table and detectors, in that order."""

    def __init__(
        self, shape: tuple[int, ...], settings: Settings, calibration: Calibration
    ) -> None:
        self.shape = shape
        channels, pixels, fixed = shape[0], shape[-1], calibration.template is not None
        self.readout = Readout(shape, settings, calibration)
        self.clock = Clock(settings.max_outage_s)
        self.channels = [Channel(index, pixels, settings, fixed) for index in range(channels)]
        self.mc = MutualCorrelator(pixels)
        self.table = Table(settings)
        self.detectors = Detectors(settings, channels)
        if calibration.template is not None:
            self._adopt(calibration.template)

        self.chunk = max(1, min(_CHUNK_SAMPLES // math.prod(shape), _CHUNK_FRAMES))
        self._fits = Fit.array(channels * self.chunk)
        self._filled = np.empty((channels, self.chunk, pixels))
        self._ticks = np.empty((self.chunk, 2))
        self._mc_px = np.empty(self.chunk)

    def by_name(self) -> dict[str, Stage]:
        """The stages, under the names that their saved quantities start with."""
        return {
            "readout": self.readout,
            "clock": self.clock,
            **{f"channel{channel.index + 1}": channel for channel in self.channels},
            "mc": self.mc,
            "table": self.table,
            "detectors": self.detectors,
        }

    def run(self, frames: NDArray[Any], results: Results, start: int) -> None:
        """Process at most `chunk` frames into the rows of `results` from `start` on."""
        rows = slice(start, start + len(frames))
        fits = self._fits[: len(self.channels) * len(frames)].reshape(-1, len(frames))
        profiles, rejected = self.readout.profiles(frames)
        self.clock.run(results.seq[rows], results.time[rows], self._ticks)
        self._track(profiles, fits)
        if len(self.channels) == 2:
            self.mc.run(profiles, fits, self._filled, self._mc_px)
        if rejected is not None:
            fits["hits"] += rejected
        self.table.run(fits, self._mc_px, results, rows)
        self.detectors.run(fits, self._mc_px, self._ticks, results, rows)

    def _track(self, profiles: Floats, fits: Structs) -> None:
        def track(index: int) -> None:
            self.channels[index].track(profiles, self._ticks, fits[index], self._filled[index])

        if len(self.channels) == 2 and profiles.size >= _THREAD_SAMPLES:
            with ThreadPoolExecutor(1) as helper:
                second = helper.submit(track, 1)
                track(0)
                second.result()
        else:
            for index in range(len(self.channels)):
                track(index)

    def _adopt(self, template: Template) -> None:
        wanted = (self.shape[0], self.shape[-1])
        profile, variance = (
            np.array(a, float, ndmin=2) for a in (template.profile, template.variance)
        )
        if not profile.shape == variance.shape == wanted:
            raise InputError(
                f"the template has shape {profile.shape} and its variance {variance.shape}, "
                f"but the frames need {wanted}"
            )
        for index, channel in enumerate(self.channels):
            if not channel.adopt(profile[index], variance[index], template.frames):
                raise InputError(f"channel {index + 1} of the template has no fringes")
