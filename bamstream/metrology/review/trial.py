"""How one template does on the sample."""

import math
from typing import NamedTuple, Self

import numpy as np

from bamstream.messages import Floats, Integers
from bamstream.metrology.fit import MISFIT
from bamstream.metrology.quality.sample import Sample
from bamstream.metrology.review.audit import Audit, Witnessed, audit
from bamstream.metrology.review.refit import Refit, refit
from bamstream.metrology.state import Tuning
from bamstream.metrology.template.rolling import RollingTemplate

SMALL_ERROR = 0.45  # times the noise, which adds a tenth to it

_CLEAN = 0.02  # of χ², in one pattern: twice what a sample can just see


class Frames(NamedTuple):
    """Frames of the sample, in the order of time."""

    slots: Integers
    values: Floats
    times: Floats
    shift_px: Floats
    phase_rad: Floats

    @classmethod
    def of(cls, sample: Sample) -> Self:
        slots = np.argsort(sample.times[: sample.numbers.kept])
        arrays = sample.frames, sample.times.astype(float), sample.shift_px, sample.phase_rad
        return cls(slots, *(array[slots] for array in arrays))

    def only(self, chosen: Integers) -> "Frames":
        return Frames._make(array[chosen] for array in self)


class Trial(NamedTuple):
    template: RollingTemplate
    frames: Frames  # those in which it finds its fringes
    refit: Refit
    audit: Audit
    fringes: float  # their number in the window
    span_rad: float  # of all the frames that it was given
    fit_error_px: float = 0.0  # by the covariance of the fit that made it
    fit_cause: int = MISFIT  # of that error

    @property
    def stated_px(self) -> float:
        """The photon noise of one frame, by the template's variance."""
        return float(np.median(self.refit.fits["sigma_px"])) if len(self.refit.fits) else math.nan

    @property
    def noise_px(self) -> float:
        """The noise of one frame, by the residuals."""
        return self.stated_px * math.sqrt(self.audit.band_noise)

    def error_px(self, seen: Witnessed) -> float:
        return self.stated_px * math.hypot(seen.ripple, seen.beat)

    @property
    def is_clean(self) -> bool:
        """Whether the template accounts for the frames, to within a small part of their noise."""
        faint = self.audit.pattern_power < _CLEAN * self.audit.band_noise * len(
            self.template.batch.square
        )
        return faint and self.error_px(self.audit.following) <= SMALL_ERROR * self.noise_px

    def misfit_over(self, other: Self) -> float:
        """The logarithm of the ratio of their residuals' powers, on the frames that both have."""
        _, own, others = np.intersect1d(self.frames.slots, other.frames.slots, return_indices=True)
        if not len(own) or 2 * len(self.frames.slots) < len(other.frames.slots):
            return math.inf if len(other.frames.slots) else -math.inf
        first, second = (each.refit.power + each.refit.shape_power for each in (self, other))
        return float(np.nan_to_num(np.mean(np.log(first[own] / second[others])), nan=math.inf))


def try_out(template: RollingTemplate, tuning: Tuning, frames: Frames, fringes: float) -> Trial:
    found, k = (
        refit(template, tuning, frames.values, frames.shift_px),
        template.pattern.numbers.wavenumber,
    )
    span_rad, frames = float(k * np.ptp(frames.shift_px)), frames.only(found.chosen)
    report = audit(found, frames.times, k, fringes, least_noise=float(tuning.fixed))
    return Trial(template, frames, found, report, fringes, span_rad)
