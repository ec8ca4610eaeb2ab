"""The stages that frames of one shape pass through, and the buffers between them."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.calibration import Calibration, Template
from bamstream.errors import InputError, SettingsError
from bamstream.messages import Floats, Results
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

_CHUNK_SAMPLES = 2**21
_CHUNK_FRAMES = 2048
_THREAD_SAMPLES = 2**19
"""From this size on, a chunk's channels are worth a thread each."""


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

        self.chunk = max(1, min(_CHUNK_SAMPLES // math.prod(shape), _CHUNK_FRAMES))
        self._fits = np.zeros(channels * self.chunk, FIT)
        self._mended = np.empty((channels, self.chunk, pixels))
        self._ticks = np.empty((self.chunk, 2))
        self._mc_px = np.empty(self.chunk)
        self._events = np.zeros(1 + self.chunk * len(latches.IDENTITIES), latches.EVENT)

    def run(self, frames: NDArray[Any], results: Results, start: int) -> None:
        """Process at most `chunk` frames into the rows of `results` from `start` on."""
        rows = slice(start, start + len(frames))
        seq, ticks, mc_px, events = results.seq[rows], self._ticks, self._mc_px, self._events
        fits = self._fits[: len(self.channels) * len(frames)].reshape(-1, len(frames))
        profiles, rejected = self.readout.profiles(frames)
        clock.tick(self.clock, seq, results.time[rows], self._tuning.max_outage_s, ticks)
        self._track(profiles, fits)
        if len(self.channels) == 2:
            self.mutual.correlate(profiles, fits, self._mended, mc_px)
        if rejected is not None:
            fits["hits"] += rejected
        scale = self._limits.uas_per_px
        tabulate(fits, mc_px, scale, self.lock_losses, results.values, results.status_codes, start)
        for number in range(detect(self.detectors, self._limits, fits, mc_px, seq, ticks, events)):
            event = events[1 + number]
            results.alarms.append(describe(event, results, start + int(event["index"])))

    def _track(self, profiles: Floats, fits: Records) -> None:
        def track(index: int) -> None:
            self.channels[index].track(profiles, self._ticks, fits[index], self._mended[index])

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
