"""Changing what is taken out of the angle, without a false event."""

from bamstream.kernels.jit import part
from bamstream.monitoring.events import choice, course
from bamstream.monitoring.events.state import Watch
from bamstream.monitoring.spin.learner import bend_uas, forecast_variance, use_latest
from bamstream.monitoring.spin.model import PeriodRange, signal_uas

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
    _rebase(watch, 1.0)
    use_latest(watch.spin)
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

    The change's derivatives are central differences over five ticks.
    """
    spin, now = watch.spin, watch.recent[watch.onsets.newest].time
    a = b = c = d = e = 0.0
    for tick in range(-2, 3):
        time = now + tick * watch.timebase.cadence_s
        a, b, c, d = b, c, d, e
        e = signal_uas(spin.used, time) - share * signal_uas(spin.latest, time)
    change = watch.scratch
    change[0], change[1] = c, (8 * (d - b) - (e - a)) / 12
    change[2], change[3] = (16 * (b + d) - (a + e) - 30 * c) / 12, (e - a) / 2 - (d - b)
    course.rebase(watch.course, change)
