"""The settings that the detectors use, in a form that kernels can read."""

import math
from typing import NamedTuple

from bamstream.monitoring.spin.model import PeriodRange
from bamstream.settings import Settings

HYSTERESIS = 0.9
"""An alarm clears below this share of its threshold, so that a value on it does not flap."""


class Limits(NamedTuple):
    """Named as in `Settings`. A limit that is not set is infinite."""

    uas_per_px: float
    persistence: int
    clear_frames: int
    change_sigmas: float
    jump_sigmas: float
    jump_min_uas: float
    disagreement_sigmas: float
    warning_uas: float
    critical_uas: float
    periods: PeriodRange


def limits_of(settings: Settings) -> Limits:
    """The detectors' share of the settings."""
    return Limits(
        uas_per_px=settings.uas_per_px,
        persistence=int(settings.persistence),
        clear_frames=int(settings.clear_frames),
        change_sigmas=settings.chi2_sigmas,
        jump_sigmas=settings.jump_sigmas,
        jump_min_uas=settings.jump_min_uas,
        disagreement_sigmas=settings.disagreement_sigmas,
        warning_uas=settings.bav_warning_uas or math.inf,
        critical_uas=settings.bav_critical_uas or math.inf,
        periods=PeriodRange.of(settings.spin_period_h),
    )
