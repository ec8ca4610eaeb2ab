"""The verdict on a template: the error to state with its results, or why none can be."""

import math

import numpy as np

from bamstream.metrology import acquisition
from bamstream.metrology.fit import FEW_FRINGES, MISFIT, OTHER_FRINGES, STATIC, WAVEFORM, Fit
from bamstream.metrology.quality import sample
from bamstream.metrology.quality.verdict import MOST_ERROR
from bamstream.metrology.review.audit import Witnessed
from bamstream.metrology.review.trial import SMALL_ERROR, Trial
from bamstream.metrology.separation import splines
from bamstream.metrology.separation.guess import WIDE_RAD
from bamstream.metrology.state import State, Tuning
from bamstream.metrology.template.carrier import MIN_FRINGES
from bamstream.metrology.tracker import WARM_FRAMES

LEARNING_FRAMES = 1500  # for which fringes that go on finding new ground raise no alarm

_RADIAN = 1.0  # Up to about here a motion changes the frames in proportion.
_HYSTERESIS = 0.6  # of the limit, so that an error near it raises one alarm
_MOST_STILL = 0.7  # of the fringes, in RMS: with more, they may as well be part of a picture
_LEAST_STILL = 0.05  # likewise: fainter fixed fringes are never taken for the moving ones
_FADED, _STOPPED = 0.6, 0.25  # of the visibility and of the range: more than a drift or a pause
_MOST_MISFIT = 3.0  # times all the noise's power, in one pattern that follows the phase
_LEAST_NOISE = 0.06
"""Of the variance. With less, residuals are a misfit, which adds up as noise does not."""
_EXTRAPOLATED_ERROR = 1.3
"""Times the noise: what the witnesses show of a true rigid envelope that is moved by a radian."""
_FIRST_VERDICT = WARM_FRAMES + 12  # frames, by which a second review has had its say

_OF_ERRORS = (WAVEFORM, STATIC, MISFIT)

Doubt = tuple[int, float, float]
"""A cause, the value that shows it, and that value's limit."""


def still_share(state: State) -> float:
    """The still part's fine structure over the fringes, in RMS."""
    model, still = state.model, acquisition.still_part_of(state)
    most = max(len(still) / model.numbers.period_px / 2, 3)
    if not model.numbers.rigid:  # It has the beam too.
        still = still - splines.smoothed(still, np.ones(len(still)), most + splines.SIZES[5])
    power = np.var(still) - model.numbers.template_noise * np.mean(1 / model.normal.weight)
    return float(np.sqrt(max(power, 0.0) / np.var(acquisition.fringes_of(state))))


def witnessed(state: State, trial: Trial) -> Witnessed:
    """What follows the phase is blamed on the template, unless a drift is as likely a cause.

    So it is where the motion is small, or where no model that is constant in time fits the frames.
    """
    verdict = state.verdict
    drifts = trial.span_rad < sample.SMALL_RAD or (verdict.in_vain > 0 and not verdict.explained)
    # A doubt is not lifted for want of evidence, and only a wide motion is sure to give that.
    drifts &= not verdict.cause or trial.span_rad > math.tau
    return trial.audit.beyond_drift if drifts else trial.audit.following


def fit_error_px(state: State, span_rad: float) -> float:
    """The latest fit's own error. It grows with the range, for ever if the motion has a shape."""
    verdict = state.verdict
    most_rad = math.inf if state.template.pattern.numbers.motion_has_shape else math.pi
    growth = min(span_rad, most_rad) / (min(verdict.tried_span_rad, most_rad) or math.inf)
    return verdict.tried_error_px * max(growth, 1.0)


def be_patient(state: State, span_rad: float, fit: Fit) -> None:
    """Fringes that are still finding new ground get as long again before a doubt is an alarm."""
    verdict, frames = state.verdict, state.progress.frames
    verdict.patience = max(verdict.patience, _FIRST_VERDICT)
    hopeful = verdict.explained or not verdict.in_vain or frames < 2 * WARM_FRAMES
    if hopeful and span_rad < 2 * math.tau and sample.has_strayed(state.sample, fit):
        verdict.patience = max(verdict.patience, min(2 * frames, LEARNING_FRAMES))


def doubt_others(state: State, period_px: float) -> None:
    verdict = state.verdict
    verdict.cause, verdict.value = OTHER_FRINGES, period_px
    verdict.limit = state.model.numbers.period_px


def judge(state: State, tuning: Tuning, trial: Trial) -> None:
    """Too few frames leave the verdict as it is, but for what the template itself shows."""
    verdict, report, still = state.verdict, trial.audit, still_share(state)
    if len(trial.frames.slots) >= sample.FEWEST_FRAMES:
        verdict.correlation = max(report.band_noise - 1, 0.0) * (report.band_noise > report.noise)
        doubt = _by_error(state, trial)
    else:
        doubt = verdict.cause, verdict.value, verdict.limit
    calibrated = not state.model.numbers.rigid and verdict.tried_span_rad > WIDE_RAD
    if trial.fringes < MIN_FRINGES and not calibrated:
        doubt = FEW_FRINGES, trial.fringes, MIN_FRINGES
    elif not (doubt[0] or calibrated or tuning.period_px) and still > _MOST_STILL:
        doubt = STATIC, MOST_ERROR * still / _MOST_STILL, MOST_ERROR
    if _may_have_faded_away(state, trial, still) and not doubt[0]:
        doubt = STATIC, MOST_ERROR, MOST_ERROR
    verdict.cause, verdict.value, verdict.limit = doubt


def _may_have_faded_away(state: State, trial: Trial, still: float) -> bool:
    """Whether fringes that moved over fixed ones have dimmed, and what is left stands still."""
    verdict, fits = state.verdict, trial.refit.fits
    lately_px = fits["shift_px"][-max(len(fits) // 4, sample.FEWEST_FRAMES) :]
    lately_rad = state.model.numbers.wavenumber * np.ptp(lately_px) if len(fits) else 0.0
    if verdict.moved_rad and verdict.dimmest < _FADED * verdict.brightest:
        return bool(lately_rad < _STOPPED * verdict.moved_rad)
    if trial.span_rad > sample.SMALL_RAD and (still > _LEAST_STILL or witnessed(state, trial).beat):
        verdict.moved_rad = max(verdict.moved_rad, min(lately_rad, _RADIAN))
        if (visibility := np.median(fits["visibility"]) if len(fits) else 0) > verdict.brightest:
            verdict.brightest = verdict.dimmest = visibility
            verdict.drowned = visibility * min(still, _FADED**2) if visibility < 1 else 0.0
    return False


def _by_error(state: State, trial: Trial) -> Doubt:
    verdict, report, seen = state.verdict, trial.audit, witnessed(state, trial)
    by_witnesses, by_fit = trial.error_px(seen), fit_error_px(state, trial.span_rad)
    error_px = max(by_witnesses, by_fit)
    least = _EXTRAPOLATED_ERROR if trial.span_rad > _RADIAN else SMALL_ERROR
    negligible = state.model.numbers.rigid and error_px < least * trial.noise_px
    verdict.error_px = 0.0 if negligible else error_px
    shift_px = trial.refit.fits["shift_px"]
    reach_px = np.abs(shift_px - shift_px[0]).max()
    verdict.anchor_px = state.sample.shift_px[trial.frames.slots[0]]
    verdict.per_px = 1 / reach_px if reach_px and trial.span_rad < math.pi else 0.0

    lowered = _HYSTERESIS if verdict.cause else 1.0
    over_noise, limit = error_px / trial.noise_px, lowered * MOST_ERROR
    # A beat shows only one phase of stray fringes. How much they matter takes a fit to say.
    beats = seen.beat > max(math.sqrt(report.band_noise), 2 * seen.ripple)
    unexplained = beats and by_fit < by_witnesses / 2 and trial.span_rad < WIDE_RAD
    noise_power = report.noise * len(state.model.value)
    misfits = seen.pattern**2 > _MOST_MISFIT * lowered**2 * noise_power
    misfits |= report.noise < _LEAST_NOISE and trial.span_rad > sample.SMALL_RAD
    if over_noise <= limit and not (unexplained or misfits):
        return 0, 0.0, 0.0
    cause = verdict.tried_cause if by_fit > by_witnesses else MISFIT
    if cause == MISFIT and seen.beat > seen.ripple:
        cause = STATIC
    if verdict.cause in _OF_ERRORS and state.progress.frames > verdict.patience:
        cause = verdict.cause  # The alarm has been raised, and is not raised again for a guess.
    return cause, max(over_noise, limit), limit
