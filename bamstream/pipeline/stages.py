"""The stages that frames of one shape pass through, and the buffers between them."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bamstream.calibration import Calibration, Template
from bamstream.errors import InputError
from bamstream.kernels.jit import read_only
from bamstream.kernels.quantities import Quantities, Saved
from bamstream.kernels.structs import Structs
from bamstream.messages import Floats, Results
from bamstream.metrology.estimators.mc import MutualCorrelator
from bamstream.metrology.fit import NO_SIGNAL, Fit
from bamstream.metrology.readout import Readout, as_samples
from bamstream.monitoring.detectors import Detectors
from bamstream.pipeline.channel import Channel
from bamstream.pipeline.clock import Clock
from bamstream.pipeline.table import Table
from bamstream.settings import Settings

_CHUNK_PIXELS = 2**21  # of the profiles: 16 MB as floats, which bounds the buffers
_CHUNK_SAMPLES = 2**23  # of raw windows: 32 MB, if they must be converted
_CHUNK_FRAMES = 2048  # enough to make the cost of a call negligible
_THREAD_SAMPLES = 2**19  # From this size on, a chunk's channels are worth a thread each.
_LOCK_SHARE = 0.25
"""If a window's old geometry kept less of the information, its phase may be off by a fringe."""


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

        most = _CHUNK_PIXELS // (channels * pixels), _CHUNK_SAMPLES // math.prod(shape)
        self.chunk = max(1, min(*most, _CHUNK_FRAMES))
        self.latest = np.full((channels, pixels), np.nan)
        self._summed = np.empty((self.chunk if self.readout.windows else 0, channels, pixels))
        self._replaced = np.empty((channels, len(self._summed)), np.int64)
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
        self.clock.run(results.seq[rows], results.time[rows], self._ticks)
        if self.readout.windows:
            profiles = read_only(self._summed[: len(frames)])
            work = partial(self._track_windows, as_samples(frames), fits)
        else:
            profiles = self.readout.profiles(frames)
            work = partial(self._track, profiles, fits)
        renewed = self._for_each_channel(work, frames.size)
        if len(self.channels) == 2:
            self._correlate(profiles, fits, renewed)
        if self.readout.windows:
            fits["hits"] += self._replaced[:, : len(frames)]
        self.table.run(fits, self._mc_px, results, rows)
        self.detectors.run(fits, self._mc_px, self._ticks, results, rows)
        self.latest = profiles[-1].copy()

    def _for_each_channel(self, work: Callable[[int], list[int]], samples: int) -> list[int]:
        if len(self.channels) == 2 and samples >= _THREAD_SAMPLES:
            with ThreadPoolExecutor(1) as helper:
                second = helper.submit(work, 1)
                return work(0) + second.result()
        return [frame for index in range(len(self.channels)) for frame in work(index)]

    def _track(self, profiles: Floats, fits: Structs, index: int) -> list[int]:
        self.channels[index].track(profiles, self._ticks, fits[index], self._filled[index])
        return []

    def _track_windows(self, frames: NDArray[Any], fits: Structs, index: int) -> list[int]:
        """Reduce and track one channel's windows. Returns the frames that got a new geometry."""
        window, channel = self.readout.windows[index], self.channels[index]
        profiles, filled, start, renewed = read_only(self._summed), self._filled[index], 0, []
        while start < len(frames):
            stop = window.reduce(frames, self._summed, self._replaced[index], start)
            part, last, start = slice(start, stop), stop - 1, stop
            channel.track(profiles[part], self._ticks[part], fits[index, part], filled[part])
            if window.due and (kept := window.review(frames[last, index])) is not None:
                # The old geometry has measured this frame, and the new one starts from that.
                fit = fits[index, last]
                fit.lock_lost |= fit.status != NO_SIGNAL and kept < _LOCK_SHARE
                window.reduce(frames[:stop], self._summed, self._replaced[index], last)
                channel.start_over(profiles[last, index], fit, filled[last])
                renewed.append(last)
        return renewed

    def _correlate(self, profiles: Floats, fits: Structs, renewed: list[int]) -> None:
        """MC. It is calibrated afresh at each frame that has got a new geometry."""
        for start, stop in pairwise(sorted({0, *renewed, len(profiles)})):
            if start in renewed:
                self.mc = MutualCorrelator(profiles.shape[2])
            part, own, filled = slice(start, stop), fits, self._filled
            if renewed:  # The kernel takes contiguous arrays.
                own, filled = fits[:, part].copy(), filled[:, part].copy()
            self.mc.run(profiles[part], own, filled, self._mc_px[part])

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
