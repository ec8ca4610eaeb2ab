"""Giving a channel a template or a new basis: the rare work that the tracker leaves to Python."""

import math

import numpy as np

from bamstream.kernels.jit import read_only
from bamstream.messages import Floats
from bamstream.metrology import tracker
from bamstream.metrology.estimators.ct import new_correlator
from bamstream.metrology.estimators.ml import new_solution, shift_sigma
from bamstream.metrology.fit import BY_PERIOD, BY_SHAPE, WARMING, Fit
from bamstream.metrology.model import new_model
from bamstream.metrology.motion import Motion
from bamstream.metrology.quality.change import Watch
from bamstream.metrology.quality.masking import new_mask
from bamstream.metrology.template.decomposition import decompose
from bamstream.metrology.template.pattern import keep_basis, pattern_of
from bamstream.metrology.template.rolling import RollingTemplate, new_template
from bamstream.metrology.template.variance import variance_of
from bamstream.metrology.tracker import State, Tuning

_FAINTEST_SUCCESSOR = 0.02  # A detector's ripple shows in the dark, and must not cost a template.


def new_state(template: RollingTemplate) -> State:
    """A channel that has just found these fringes. `expand` works out its model."""
    tracker.move(progress := tracker.Progress.new(mode=tracker.SEARCHING), tracker.FOUND)
    motion, pixels = Motion.new(shift_px=template.numbers.mean_shift_px), len(template.batch.square)
    blank = (new(pixels) for new in (new_model, new_correlator, new_mask, new_solution))
    return State._make([progress, motion, template, Watch.new(), *blank])


def expand(state: State, tuning: Tuning, distance_px: float = math.nan) -> State:
    """Have the kernel work out the model, by giving it no frames."""
    frames, rows = read_only(np.empty((0, 0, 0))), np.empty((0, 0))
    tracker.track(state, tuning, frames, 0, rows, Fit.array(0), rows, 0, distance_px)
    return state


def adopt(profile: Floats, variance: Floats, frames: float, tuning: Tuning) -> State | None:
    """Start from a given template, the mean of `frames` frames. None if it has no fringes."""
    if (parts := decompose(profile)) is None:
        return None
    known = np.isfinite(profile) & (variance > 0)
    whole = np.where(known, profile, parts.moving())
    pattern = pattern_of(parts, whole, np.where(known, variance / frames, 0.0), 0.0)
    scatter = variance_of(profile, variance, known, exact=True)
    return expand(new_state(new_template(pattern, scatter, tuning.window, 1 / frames)), tuning)


def search(
    old: State | None, tuning: Tuning, frame: Floats, fit: Fit, filled: Floats
) -> State | None:
    """Make a template of one frame, at the latest known shift. Without fringes, `old` stays."""
    if (parts := decompose(frame)) is None:
        return old
    if old is not None and not tracker.is_asked(old.progress.mode):
        amplitude = np.sqrt(2) * parts.moving(1).std() / parts.wavenumber
        before = abs(old.correlator.numbers.visibility * old.model.numbers.level)
        if amplitude < _FAINTEST_SUCCESSOR * before:
            return old
    moving, shift_px = parts.moving(), 0.0 if old is None else old.motion.shift_px
    filled[:] = np.where(parts.trusted, frame, moving)
    # Until there is a second frame, whatever does not move has to stand in for the noise.
    scatter = variance_of(moving, (filled - moving) ** 2, parts.trusted, exact=False)
    template = new_template(pattern_of(parts, filled, np.inf, shift_px), scatter)
    state = expand(new_state(template), tuning)

    summary, visibility = state.model.numbers, state.correlator.numbers.visibility
    fit.status, fit.hits, fit.model_cause = WARMING, int(np.sum(~parts.trusted)), 0
    fit.shift_px = fit.ct_px = shift_px
    fit.sigma_px = shift_sigma(state.model.normal.inverse, 0.0)
    fit.chi2 = fit.chi2_raw = fit.chi2_limit = math.nan
    fit.flux, fit.period_px, fit.visibility = filled.sum(), summary.period_px, visibility
    fit.background, fit.change_sigmas = summary.level * (1 - visibility), 0.0
    fit.lock_lost = fit.replaced = old is not None
    if old is not None:
        change = summary.period_px / old.model.numbers.period_px - 1
        by_period = abs(change) * parts.wavenumber * len(frame) > 1  # radian across the window
        fit.change_cause, fit.change_size = (BY_PERIOD, change) if by_period else (BY_SHAPE, 1)
        fit.change_sigmas = 1 / (parts.wavenumber * fit.sigma_px)
    return state


def choose_basis(state: State, tuning: Tuning) -> State:
    """Choose the basis again from the template itself, which stays exactly what it was."""
    model, expansion_px = state.model, state.model.numbers.expansion_px
    if (parts := decompose(model.value)) is None:
        keep_basis(state.template.pattern)
        return state
    noise = model.numbers.template_noise / model.normal.weight
    template = state.template._replace(pattern=pattern_of(parts, model.value, noise, expansion_px))
    return expand(state._replace(template=template), tuning, state.motion.shift_px - expansion_px)
