"""The stages that frames of one shape pass through, and the buffers between them."""

import itertools
import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bamstream.calibration import Calibration, Template
from bamstream.errors import InputError, SettingsError
from bamstream.messages import Floats, Integers, Results
from bamstream.metrology import clock
from bamstream.metrology.channel import Channel
from bamstream.metrology.mutual import Mutual
from bamstream.metrology.readout import Readout
from bamstream.metrology.state import FIT, Records, Tuning
from bamstream.metrology.tabulate import tabulate
from bamstream.monitoring import detectors, latches
from bamstream.monitoring.detectors import detect
from bamstream.monitoring.wording import describe
from bamstream.settings import Settings

_CHUNK_SAMPLES = 2**17
"""Every stage sees this many samples before the next does, while they are still in the cache."""
_CHUNKS_FOR_A_THREAD = 4
_BUFFERS = 3


class _Buffers(NamedTuple):
    fits: Records
    mended: Floats
    ticks: Floats


class _Tracked(NamedTuple):
    profiles: Floats
    rejected: Integers | None
    fits: Records
    buffers: _Buffers


def _new_buffers(channels: int, frames: int, pixels: int) -> _Buffers:
    fits = np.zeros(channels * frames, FIT)
    return _Buffers(fits, np.empty((channels, frames, pixels)), np.empty((frames, 2)))


class Stages:
    """Read-out, clock, channels, mutual correlation, table and detectors, in that order."""

    def __init__(
        self, shape: tuple[int, ...], settings: Settings, calibration: Calibration
    ) -> None:
        self.shape = shape
        channels, pixels = shape[0], shape[-1]
        self.readout = Readout(
            shape,
            bias_adu=settings.bias_adu,
            gain_e_per_adu=settings.gain_e_per_adu,
            saturation_adu=settings.saturation_adu,
            flat_field=calibration.flat_field,
            hit_sigmas=settings.hit_sigmas,
        )
        self.clock = np.zeros(1, clock.CLOCK)
        self._tuning = _tuning(settings, pixels, fixed=calibration.template is not None)
        self.channels = [Channel(index, self._tuning) for index in range(channels)]
        self.mutual = Mutual(pixels)
        self.lock_losses = np.zeros(1)
        self.detectors = detectors.new_detectors()
        self._limits = detectors.limits_of(settings)
        if calibration.template is not None:
            self._adopt(calibration.template)

        self._chunk = max(1, min(_CHUNK_SAMPLES // math.prod(shape), 256))
        self._buffers = [_new_buffers(channels, self._chunk, pixels) for _ in range(_BUFFERS)]
        self._mc_px = np.empty(self._chunk)
        self._events = np.zeros(1 + self._chunk * len(latches.IDENTITIES), latches.EVENT)

    def run(self, frames: NDArray[Any], results: Results) -> None:
        """Fill `results`. Of a long block, a second thread finishes what this one has tracked."""
        starts = range(0, len(frames), self._chunk)
        if len(starts) < _CHUNKS_FOR_A_THREAD:
            for start in starts:
                self._finish(self._track(frames, results, start, self._buffers[0]), results, start)
            return
        with ThreadPoolExecutor(1) as helper:
            pending: deque[Future[None]] = deque()
            for start, buffers in zip(starts, itertools.cycle(self._buffers)):
                if len(pending) == _BUFFERS:
                    pending.popleft().result()
                tracked = self._track(frames, results, start, buffers)
                pending.append(helper.submit(self._finish, tracked, results, start))
            for finished in pending:
                finished.result()

    def _track(
        self, frames: NDArray[Any], results: Results, start: int, buffers: _Buffers
    ) -> _Tracked:
        rows = slice(start, start + self._chunk)
        profiles, rejected = self.readout.profiles(frames[rows])
        fits = buffers.fits[: len(self.channels) * len(profiles)].reshape(-1, len(profiles))
        outage_s = self._tuning.max_outage_s
        clock.tick(self.clock, results.seq[rows], results.time[rows], outage_s, buffers.ticks)
        for index, channel in enumerate(self.channels):
            channel.track(profiles, buffers.ticks, fits[index], buffers.mended[index])
        return _Tracked(profiles, rejected, fits, buffers)

    def _finish(self, tracked: _Tracked, results: Results, start: int) -> None:
        profiles, rejected, fits, (_, mended, ticks) = tracked
        seq, mc_px, events = results.seq[start : start + len(profiles)], self._mc_px, self._events
        if len(self.channels) == 2:
            self.mutual.correlate(profiles, fits, mended, mc_px)
        if rejected is not None:
            fits["hits"] += rejected
        scale = self._limits.uas_per_px
        tabulate(fits, mc_px, scale, self.lock_losses, results.values, results.status_codes, start)
        for number in range(detect(self.detectors, self._limits, fits, mc_px, seq, ticks, events)):
            event = events[1 + number]
            results.alarms.append(describe(event, results, start + int(event["index"])))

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
        if template.row_offsets is not None:
            if template.row_offsets.shape != self.readout.row_offsets.shape:
                raise InputError("the template was made from raw windows of another shape")
            self.readout.row_offsets[:], self.readout.aligned[:] = template.row_offsets, True
        for index, channel in enumerate(self.channels):
            if not channel.adopt(profile[index], variance[index], template.frames):
                raise InputError(f"channel {index + 1} of the template has no fringes")


def _tuning(settings: Settings, pixels: int, fixed: bool) -> Tuning:
    centre = (pixels - 1) / 2
    reference_px = centre if settings.reference_px is None else settings.reference_px
    if abs(reference_px - centre) > 10 * pixels:
        raise SettingsError(f"reference_px is {reference_px:g}, far outside the {pixels} pixels")
    return Tuning(
        window=float(settings.window),
        fixed=float(fixed),
        reference_u=reference_px / centre - 1,
        hit_sigmas=settings.hit_sigmas,
        change_sigmas=settings.chi2_sigmas,
        persistence=float(settings.persistence),
        max_outage_s=settings.max_outage_s,
    )
