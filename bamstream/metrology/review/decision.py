"""A review: whether the template goes on, or which takes its place."""

import math

import numpy as np

from bamstream.kernels.blas import one_thread
from bamstream.messages import Floats
from bamstream.metrology import acquisition
from bamstream.metrology.fit import OTHER_FRINGES, WARMING, Fit
from bamstream.metrology.quality import sample
from bamstream.metrology.review import judgement
from bamstream.metrology.review.audit import spoilt
from bamstream.metrology.review.others import FAINTEST_OTHERS, other_period_px
from bamstream.metrology.review.renewal import renew
from bamstream.metrology.review.switch import switch
from bamstream.metrology.review.trial import SMALL_ERROR, Frames, Trial, try_out
from bamstream.metrology.separation.ridge import is_lit
from bamstream.metrology.state import State, Tuning
from bamstream.metrology.template.carrier import MIN_FRINGES, NEAR
from bamstream.metrology.tracker import WARM_FRAMES

_OVERSTATED = 0.5  # A variance this far above the frames' misfit was learnt from spoilt ones.
_AS_WELL = 0.03  # in the logarithm of the misfit: the scatter between two good templates
_FAR_BETTER = 0.7  # likewise: half the power. Rigid fringes are not given up for another misfit.
_OVERFIT = 3.0  # unknowns for each pixel: a fit to n frames lowers their misfit by so many n-ths
_MORE = 1.4  # times the frames or the range of the latest fit, from which another learns more
_RETRY_FACTOR, _LONGEST_WAIT = 3, 16_384  # for each fit in vain, in frames or in range


def review(state: State, tuning: Tuning, frame: Floats, fit: Fit, filled: Floats) -> State:
    """Review the template on `frame`, which `fit` has just measured and the sample has kept."""
    with one_thread(), np.errstate(all="ignore"):
        frames, trial = _first_trial(state, tuning)
        if successor := _successor(state, tuning, trial, frame, fit, filled):
            return successor
        judgement.be_patient(state, trial.span_rad, fit)
        if period_px := _other_period_px(state, tuning, trial):
            judgement.doubt_others(state, period_px)
        else:
            if _wants_fit(state, trial, frames) and (new := _better(state, tuning, frames, trial)):
                state, trial = switch(state, tuning, new, fit), new
            judgement.judge(state, tuning, trial)
    verdict = state.verdict
    flawless = not (verdict.cause or verdict.correlation or verdict.error_px > fit.sigma_px)
    sample.reviewed(state.sample, 1 / state.model.numbers.wavenumber, flawless)
    return state


def _first_trial(state: State, tuning: Tuning) -> tuple[Frames, Trial]:
    """The frames that are not spoilt, and how the present template does on them."""
    frames, model = Frames.of(state.sample), state.model
    k = model.numbers.wavenumber * model.numbers.sharpness
    power = acquisition.fringes_of(state) ** 2 + (model.slope / k) ** 2
    width = int(min(math.tau / model.numbers.wavenumber, len(power) / MIN_FRINGES)) + 1
    lit = is_lit(np.sqrt(np.convolve(power, np.ones(width), "same")))
    trial = try_out(state.template, tuning, frames, lit.sum() / abs(model.numbers.period_px))
    bad = trial.frames.slots[spoilt(trial.refit.power, trial.frames.phase_rad)]
    if len(bad := np.setdiff1d(bad, state.sample.numbers.latest)):
        frames = frames.only(np.flatnonzero(~np.isin(frames.slots, bad)))
        trial = try_out(state.template, tuning, frames, trial.fringes)
    return frames, trial


def _successor(
    state: State, tuning: Tuning, trial: Trial, frame: Floats, fit: Fit, filled: Floats
) -> State | None:
    """A fresh start from this frame: on stronger fringes, or if the first frames were spoilt."""
    own, fits = np.var(acquisition.fringes_of(state)), trial.refit.fits
    unexplained = np.median(trial.refit.power) if len(fits) else math.inf
    outshone = judgement.still_share(state) ** 2 + unexplained / own > 1 and not tuning.period_px
    outshone &= not state.verdict.moved_rad  # Fringes that have moved are not a wrong lock.
    overstated = (
        min(state.progress.frames, len(fits) + 1) > sample.FEWEST_FRAMES
        and state.progress.frames <= WARM_FRAMES
        and not state.verdict.restarted
        and trial.audit.noise < _OVERSTATED**2
        and np.median(fits["chi2"][len(fits) // 2 :]) < _OVERSTATED
    )
    if tuning.fixed or not (outshone or overstated):
        return None
    if (new := acquisition.first_state(tuning, frame, kept := filled.copy(), state)) is None:
        return None
    if abs(new.model.numbers.period_px / state.model.numbers.period_px - 1) < NEAR:
        if not overstated:
            return None
        fit.status, fit.rebased, new.verdict.restarted = WARMING, True, True
    elif np.var(acquisition.fringes_of(new)) > own:
        acquisition.describe_first(new, state, frame, kept, fit)
        filled[:] = kept
    else:
        return None
    sample.offer(new.sample, frame, fit, tuning.window, True, True)
    return new


def _other_period_px(state: State, tuning: Tuning, trial: Trial) -> float | None:
    verdict = state.verdict
    # They may be resting. As long as they are there, they are still the ones that have moved.
    accused = verdict.cause == OTHER_FRINGES and trial.span_rad < sample.SMALL_RAD
    if accused and judgement.still_share(state) > FAINTEST_OTHERS:
        return verdict.value
    if trial.audit.pattern is None:
        return None
    change = trial.audit.pattern / np.sqrt(state.model.normal.weight)
    own_rad = state.model.numbers.wavenumber * np.std(trial.refit.fits["shift_px"])
    return other_period_px(state, tuning, change, float(own_rad))


def _wants_fit(state: State, trial: Trial, frames: Frames) -> bool:
    """Whether the general model may do better, and has something new to go on."""
    verdict, report, span_rad = state.verdict, trial.audit, trial.span_rad
    seen, tried_seen = state.sample.numbers.seen, verdict.tried_seen
    if verdict.in_vain:
        factor = _RETRY_FACTOR * verdict.in_vain
        waited = seen >= min(factor * tried_seen, tried_seen + _LONGEST_WAIT)
        swept = verdict.tried_span_rad < math.tau < span_rad
        if not (waited or swept or span_rad > factor * verdict.tried_span_rad):
            return False
    witnessed = (
        report.following if span_rad > sample.SMALL_RAD else judgement.witnessed(state, trial)
    )
    small_px = SMALL_ERROR * trial.noise_px
    misfits = span_rad > sample.SMALL_RAD and report.pattern is not None
    if witnessed.beat or witnessed.pattern or misfits or trial.error_px(witnessed) > small_px:
        return True
    more_frames = len(frames.slots) >= _MORE * verdict.tried_frames
    if len(trial.frames.slots) < len(frames.slots) or (
        more_frames and not state.model.numbers.rigid
    ):
        return True
    if not (more_frames or span_rad > _MORE * verdict.tried_span_rad):
        return False
    unproven = state.model.numbers.rigid and (span_rad > math.tau or trial.fringes < MIN_FRINGES)
    return unproven or judgement.fit_error_px(state, span_rad) > small_px


def _better(state: State, tuning: Tuning, frames: Frames, old: Trial) -> Trial | None:
    """Fit the general model, and note how that went. Returns its trial if it is to take over."""
    verdict, new = state.verdict, renew(state, tuning, frames)
    verdict.tried_seen, verdict.tried_frames = state.sample.numbers.seen, len(frames.slots)
    verdict.tried_error_px = judgement.fit_error_px(state, old.span_rad)
    verdict.tried_span_rad, verdict.explained = old.span_rad, False
    verdict.in_vain += 1
    if new is None or state.sample.numbers.latest not in new.frames.slots:
        return None
    misfit, verdict.explained = new.misfit_over(old), new.is_clean
    if misfit > _AS_WELL:
        return None
    if state.model.numbers.rigid and misfit > -_FAR_BETTER:
        k = new.template.pattern.numbers.wavenumber
        apart_px = math.sqrt(2) * np.std(new.refit.fits["shift_px"] - new.frames.phase_rad / k)
        differs = apart_px > max(new.fit_error_px, SMALL_ERROR * new.noise_px)
        better = misfit < -_OVERFIT / len(frames.slots) or new.span_rad > math.tau
        if not (new.is_clean and (better or differs)):
            # Rigid fringes fit as well, but the fit has shown how little that proves.
            shown = new.is_clean and (old.audit.following.beat or old.fringes < MIN_FRINGES)
            verdict.tried_error_px = new.fit_error_px if shown else 0.0
            verdict.tried_cause = new.fit_cause
            return None
    verdict.tried_error_px, verdict.tried_cause = new.fit_error_px, new.fit_cause
    verdict.tried_span_rad, verdict.in_vain = new.span_rad, 0 if new.is_clean else verdict.in_vain
    return new
