"""The spin as it is learnt live: refitted to the latest spins, and used while it is good."""

import math
from typing import NamedTuple, Self

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Structs
from bamstream.monitoring.spin import window
from bamstream.monitoring.spin.fit import WINDOW_BINS, Workspace, fit
from bamstream.monitoring.spin.model import (
    PHASE_BEND,
    TERMS,
    PeriodRange,
    Spin,
    rms_uas,
    signal_uas,
)
from bamstream.monitoring.spin.trend import Bin
from bamstream.monitoring.spin.window import Window

_KNOWN_SIGMAS = 2.0
"""The detectors use a fit whose error is within this many of one frame's."""
_SIGNIFICANT_ERRORS = 2.0
"""A fit of noise alone has a signal of one error, and hardly ever of this many."""
_MOST_DOUBT = 3.0
"""A residual that is a wave, such as a bench's sway, puts up to this many errors into the fit."""
_FAST_SHARE = 0.5
"""Every order has the same error, and the course follows the slower half of them."""
_USUAL_SPINS = 2.5
"""From a fit's epoch to its last use, while no gap or drift keeps frames out of its window."""
_ROUGH_SHARE = 0.02
"""A fit that is only good to this share of the signal would mislead them, but serves for a plot."""
_FORECAST_SPINS = 4.0
"""How long a fit serves. Over a day, Gaia's wandering phase bends away from it by about 1 µas."""


class Learner(NamedTuple):
    """The bins of the latest spins, the latest fit to them, and the fit that is in use."""

    window: Window
    bins: Structs
    latest: Spin
    used: Spin  # with a period of 0 while the spin is not known
    scratch: Workspace

    @classmethod
    def new(cls) -> Self:
        """A learner that has seen nothing."""
        return cls(Window.new(), Bin.array(WINDOW_BINS), Spin.new(), Spin.new(), Workspace.new())


@part
def refit(
    learner: Learner, periods: PeriodRange, time: float, lag_s: float, noise_uas: float
) -> bool:
    """Fit again if that is due. Returns whether the new fit is good enough to be used at `time`.

    Frames reach the bins `lag_s` late.
    """
    if not (periods.centre_s and window.is_due(learner.window, learner.bins, periods.centre_s)):
        return False
    latest, learner.window.unfitted = learner.latest, 0
    fit(latest, learner.bins[: learner.window.count], periods, learner.scratch)
    latest.fitted_at = learner.bins[learner.window.count - 1].time + lag_s
    current = time - latest.fitted_at < latest.period_s / 2  # as far as its error holds
    return current and latest.error_uas < _KNOWN_SIGMAS * noise_uas


@part
def is_significant(spin: Spin) -> bool:
    """Whether to take a fit's signal out would do more good than its error does harm."""
    doubt = min(math.sqrt(spin.chi2), _MOST_DOUBT)
    return rms_uas(spin, 0) > _SIGNIFICANT_ERRORS * doubt * spin.error_uas


@part
def use_latest(learner: Learner, share: float) -> None:
    """Take this share of the latest fit's signal out of the frames from now on."""
    latest, used = learner.latest, learner.used
    for term in range(TERMS):
        used.terms_uas[term] = share * latest.terms_uas[term]
    used.epoch, used.period_s, used.growth = latest.epoch, latest.period_s, latest.growth
    used.error_uas, used.fitted_at = latest.error_uas, latest.fitted_at


@part
def rough_signal_uas(learner: Learner, time: float) -> float:
    """The signal by a fit that is not good enough to be used, or NaN if it is no good at all."""
    latest = learner.latest
    if latest.error_uas < _ROUGH_SHARE * rms_uas(latest, 0) and not has_expired(latest, time):
        return signal_uas(latest, time)
    return math.nan


@part
def has_expired(spin: Spin, time: float) -> bool:
    """Whether a fit is too old to predict this time."""
    return spin.period_s > 0 and abs(time - spin.fitted_at) > _FORECAST_SPINS * spin.period_s


@part
def forecast_variance(spin: Spin, time: float) -> float:
    """Of the predicted signal, in µas². The fit's error holds about two spins from its epoch."""
    spins = (time - spin.epoch) / spin.period_s
    return (spin.error_uas * spins / 2) ** 2 + bend_uas(spin, time) ** 2


@part
def wave_variance(spin: Spin, time: float) -> float:
    """Of the part of a fit's error that can pass for an event, in µas².

    That is the error of the faster harmonics, and what the fit has gained by resting on older
    frames than usual.
    """
    if not spin.period_s:
        return 0.0
    usual_uas = bend_uas(spin, spin.epoch + _USUAL_SPINS * spin.period_s)
    stale = max(0.0, bend_uas(spin, time) ** 2 - usual_uas**2)
    return stale + (_FAST_SHARE * spin.error_uas**2 if rms_uas(spin, 0) else 0.0)


@part
def bend_uas(spin: Spin, time: float) -> float:
    """The RMS error that the bend of the wandering phase may have made by this time."""
    return PHASE_BEND * ((time - spin.epoch) / spin.period_s) ** 2 / 2 * rms_uas(spin, 1)
