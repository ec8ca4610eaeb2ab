"""The alarms on one channel's fringes: `no_signal`, `chi2` and `model`."""

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Structs
from bamstream.messages import CRITICAL, WARNING
from bamstream.metrology.fit import NO_SIGNAL, Fit
from bamstream.monitoring import latches
from bamstream.monitoring.latches import Latch, announce, clear_if_due, observe
from bamstream.monitoring.limits import HYSTERESIS, Limits


@part
def check(
    alarms: Structs, limits: Limits, fit: Fit, channel: int, index: int, changes: Structs
) -> None:
    """Test a frame of `channel`, which counts from 0."""
    signal, chi2, model = (
        latches.NO_SIGNAL + channel,
        latches.CHI2 + channel,
        latches.MODEL + channel,
    )
    _signal(alarms[signal], signal, limits, fit, index, changes)
    if fit.status != NO_SIGNAL:
        _match(alarms[chi2], chi2, limits, fit, index, changes)
        _model(alarms[model], model, limits, fit, index, changes)


@part
def _signal(
    latch: Latch, alarm: int, limits: Limits, fit: Fit, index: int, changes: Structs
) -> None:
    """The value is the number of frames in a row without fringes."""
    dark = fit.status == NO_SIGNAL
    observe(latch, latch.bad_frames + 1.0 if dark else 0.0, dark, not dark)
    latch.threshold = limits.persistence
    if not latch.severity and latch.bad_frames >= limits.persistence:
        announce(latch, alarm, CRITICAL, index, changes)
    clear_if_due(latch, alarm, limits.clear_frames, index, changes)


@part
def _match(
    latch: Latch, alarm: int, limits: Limits, fit: Fit, index: int, changes: Structs
) -> None:
    """The value is the largest departure of χ² or a fitted term, in σ."""
    sigmas, latch.threshold = fit.change_sigmas, limits.change_sigmas
    observe(latch, sigmas, sigmas > latch.threshold, sigmas < HYSTERESIS * latch.threshold)
    if not latch.severity and (latch.bad_frames >= limits.persistence or fit.replaced):
        latch.cause = fit.change_cause
        announce(latch, alarm, WARNING, index, changes).fraction = fit.change_size
    clear_if_due(latch, alarm, limits.clear_frames, index, changes)


@part
def _model(
    latch: Latch, alarm: int, limits: Limits, fit: Fit, index: int, changes: Structs
) -> None:
    """Another cause needs other advice, so it raises the alarm again once it has lasted."""
    announced = latch.severity > 0 and fit.model_cause == latch.cause
    value = fit.model_value if fit.model_cause else latch.latest
    observe(latch, value, fit.model_cause > 0 and not announced, not fit.model_cause)
    if latch.bad_frames >= limits.persistence:
        latch.cause, latch.threshold, latch.bad_frames = fit.model_cause, fit.model_limit, 0
        announce(latch, alarm, WARNING, index, changes)
    clear_if_due(latch, alarm, limits.clear_frames, index, changes)
