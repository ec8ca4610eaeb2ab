"""Changing what is taken out of the angle, without a false event."""

from bamstream.kernels.jit import part
from bamstream.monitoring.events import choice, course
from bamstream.monitoring.events.state import Watch
from bamstream.monitoring.spin.learner import (
    bend_uas,
    forecast_variance,
    is_significant,
    use_latest,
)
from bamstream.monitoring.spin.model import ORDERS, PeriodRange, harmonic

_PLAIN_CHI2 = 1.4
"""Of the bins, over the frames' own: 3σ for a full window. Under it, the noise is white."""
_UNBROKEN_SPINS = 2
"""A fit speaks for the present course only if that has lasted for half of the fit's window."""
_SLIGHT = 0.04
"""An error of the spin with this share of a frame's variance is lost in the mean of 25 frames."""


@part
def is_despun(watch: Watch, periods: PeriodRange) -> bool:
    """Whether the spin is known, or known to be absent."""
    return watch.spin.used.period_s > 0 or not periods.centre_s


@part
def adopt(watch: Watch) -> None:
    """Go on with the latest fit of the spin."""
    latest, first = watch.spin.latest, not watch.spin.used.period_s
    share = 1.0 if is_significant(latest) else 0.0
    _rebase(watch, share)
    use_latest(watch.spin, share)
    if first:
        choice.reopen(watch.scores, watch.course, watch.course.lane + 1)
    now = watch.recent[watch.onsets.newest].time
    plain = latest.straight and latest.chi2 < _PLAIN_CHI2 * (1 + watch.scores.excess)
    unbroken = watch.course.fresh * watch.timebase.cadence_s > _UNBROKEN_SPINS * latest.period_s
    if plain and unbroken and bend_uas(latest, now) ** 2 < _SLIGHT * watch.course.variance:
        choice.favour_calm(watch.scores, watch.course)


@part
def bridge_gap(watch: Watch, time: float) -> None:
    """Allow for the error of the spin's forecast at the end of a long gap."""
    variance = forecast_variance(watch.spin.used, time)
    if not watch.drift.frames:
        choice.calm_for_gap(watch.scores, watch.course)
    course.doubt_level(watch.course, variance)
    if variance > watch.course.variance:  # It will show as a wave, until the next fits.
        choice.reopen(watch.scores, watch.course, 0)


@part
def abandon(watch: Watch) -> None:
    """Go on with the angle as it is, since the fit of the spin has expired."""
    _rebase(watch, 0.0)
    watch.spin.used.period_s, watch.drift.has_line = 0.0, False
    choice.start_over(watch.scores, watch.course)


@part
def _rebase(watch: Watch, share: float) -> None:
    """Tell the course how the despun angle changes if `share` of the latest fit is taken out.

    A curved lane has followed the old fit's error, so it moves with the change. A straight lane
    has averaged over that error, so it only becomes less sure.
    """
    now = watch.recent[watch.onsets.newest].time
    level = slope = 0.0
    for spin, sign in ((watch.spin.used, 1.0), (watch.spin.latest, -share)):
        for order in range(1, ORDERS + 1 if spin.period_s else 1):
            wave, rate_hz = harmonic(spin, order, now)
            wave, rate = sign * wave, rate_hz * watch.timebase.cadence_s
            course.add_wave(watch.course, wave, rate)
            level, slope = level + wave.real, slope + (wave * rate).real
    course.doubt_lines(watch.course, level, slope)
