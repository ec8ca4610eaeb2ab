"""Doing the work for which the tracker's kernel has stopped."""

import math

import numpy as np

from bamstream.kernels.blas import one_thread
from bamstream.messages import Floats
from bamstream.metrology import acquisition, motion, tracker
from bamstream.metrology.fit import NO_SIGNAL, SUSPECT, Fit
from bamstream.metrology.quality import sample, verdict
from bamstream.metrology.review.count import count
from bamstream.metrology.review.decision import review
from bamstream.metrology.review.judgement import doubt_others
from bamstream.metrology.review.others import other_period_px
from bamstream.metrology.review.refit import refit
from bamstream.metrology.state import State, Tuning
from bamstream.metrology.template import stray
from bamstream.metrology.template.decomposition import decompose


def attend(
    state: State | None, tuning: Tuning, work: int, frame: Floats, fit: Fit, filled: Floats,
    dark: acquisition.Dark = acquisition.NOT_DARK,
) -> State | None:  # fmt: skip
    """Finish the latest frame's `fit`. `dark` is of the frames before any state."""
    if state is None or work & tracker.SEARCH:
        dark = dark if state is None else acquisition.Dark(state.progress.dark_frames)
        state = acquisition.search(state, tuning, frame, fit, filled, dark)
    else:
        if work & tracker.RESHAPED:
            _look_for_others(state, tuning)
        if work & (tracker.LEAPT | tracker.RESHAPED):
            _count(state, tuning, frame, fit, bool(work & tracker.LEAPT))
        if work & tracker.CHOOSE_BASIS:
            state = acquisition.choose_basis(state, tuning)
        if work & tracker.BEATS:
            _catch_up(state, tuning, fit)
        if work & tracker.REVIEW and state.sample.numbers.kept:
            state = review(state, tuning, frame, fit, filled)
            if stray.refine(state.beats, state.template.pattern, _expansion_rad(state)):
                acquisition.expand(state, tuning, 0.0)
    if state is not None and fit.status != NO_SIGNAL:
        tracker.conclude(state, fit)
    return state


def complete(state: State, tuning: Tuning) -> None:
    """Give a state that was saved without a phase the one that belongs to its shift."""
    geometry, shift_px = state.template.pattern.numbers, state.motion.shift_px
    geometry.rad_per_px = math.tau / geometry.period_px
    if parts := decompose(state.model.value, geometry.period_px):
        at_px = acquisition.reference_px(tuning, len(state.model.value))
        geometry.rad_per_px, geometry.scale_error, geometry.scale_drift = parts.scale_at(at_px)
    motion.place(state.motion, shift_px, shift_px, geometry.rad_per_px * shift_px)


def _expansion_rad(state: State) -> float:
    geometry, latest = state.template.pattern.numbers, state.motion
    return latest.phase_rad + geometry.rad_per_px * (geometry.expansion_px - latest.shift_px)


def _catch_up(state: State, tuning: Tuning, fit: Fit) -> None:
    """Stray fringes that have changed may go on doing so, and the sample no longer shows them."""
    error_rad = stray.catch_up(state.beats, state.template.pattern, _expansion_rad(state))
    verdict.note_beat(state.verdict, error_rad / state.model.numbers.wavenumber, fit.sigma_px)
    if error_rad:
        acquisition.expand(state, tuning, 0.0)
        if not state.verdict.cause:
            sample.empty(state.sample)
            state.verdict.unanchored = True
        fit.rebased = True


def _look_for_others(state: State, tuning: Tuning) -> None:
    """A change of shape may be a step of other fringes than those that are followed."""
    own_rad = abs(state.motion.last_step_px) * state.model.numbers.wavenumber
    with one_thread(), np.errstate(all="ignore"):
        if period_px := other_period_px(state, tuning, state.solution.residual, own_rad):
            doubt_others(state, period_px)


def _count(state: State, tuning: Tuning, frame: Floats, fit: Fit, leapt: bool) -> None:
    """Add the whole periods that the envelope shows. A leap that it cannot settle is a loss."""
    moving, rad_per_px = state.motion, state.template.pattern.numbers.rad_per_px
    with one_thread(), np.errstate(all="ignore"):
        periods = count(state, tuning, frame, moving.shift_px - moving.last_step_px)
        fit.lock_lost |= leapt and periods is None
        if not periods:
            return
        shift_px = np.array([fit.shift_px + periods * math.tau / rad_per_px])
        acquisition.expand(state, tuning, shift_px[0] - state.model.numbers.expansion_px)
        again = refit(state.template, tuning, frame[None], shift_px)
    before_px = fit.shift_px
    moved_px = (again.fits["shift_px"][0] if len(again.chosen) else shift_px[0]) - fit.shift_px
    fit.shift_px, fit.ct_px, fit.status = fit.shift_px + moved_px, fit.ct_px + moved_px, SUSPECT
    fit.phase_rad += rad_per_px * moved_px
    motion.place(moving, moving.shift_px + moved_px, fit.shift_px, fit.phase_rad)
    sample.correct_latest(state.sample, before_px, fit)
