"""Giving a channel a template or a new basis: the rare work that the tracker leaves to Python."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bamstream.kernels.blas import one_thread
from bamstream.kernels.jit import read_only
from bamstream.messages import Floats
from bamstream.metrology import motion, tracker
from bamstream.metrology.estimators.ct import new_correlator
from bamstream.metrology.estimators.ml import new_solution, shift_sigma
from bamstream.metrology.estimators.steady import new_steady
from bamstream.metrology.fit import BY_PERIOD, BY_SHAPE, WARMING, Fit
from bamstream.metrology.model import new_model
from bamstream.metrology.quality import sample
from bamstream.metrology.quality.change import Watch
from bamstream.metrology.quality.masking import new_mask
from bamstream.metrology.quality.verdict import Verdict, inherit
from bamstream.metrology.separation import start
from bamstream.metrology.separation.fit import separate
from bamstream.metrology.state import Progress, State, Tuning
from bamstream.metrology.template import pattern
from bamstream.metrology.template.decomposition import Flags, decompose, is_white
from bamstream.metrology.template.rolling import RollingTemplate, new_template
from bamstream.metrology.template.separated import template_of
from bamstream.metrology.template.stray import new_beats
from bamstream.metrology.template.variance import variance_of

_FAINTEST_SUCCESSOR = 0.02  # A detector's ripple shows in the dark, and must not cost a template.
_KNOWN_STILL = 0.5  # Fringes of which the still part holds this share were there all along.
_LEAST_CLARITY = 1.5  # fringes over misfit, in RMS: so supple a model finds fainter ones in noise
_CLEARER = 0.6  # of the misfit of rigid fringes, which are the simpler model
_INLIERS = 0.97  # of the pixels: the others may have been hit
_WILD_MISFITS = 10.0  # Bright pixels are noisier than the mean, but not by this much.
_EAGER_FRAMES, _THOROUGH_EVERY = 8, 16  # A search for uneven fringes takes 50 times as long.


class Dark(NamedTuple):
    """The frames in a row that had no fringes, and the latest of them, if it is known."""

    frames: int = 0
    latest: Floats | None = None


NOT_DARK = Dark()


def new_state(template: RollingTemplate, before: motion.Motion | None = None) -> State:
    """A channel that has just found these fringes. `expand` works out its model."""
    tracker.move(progress := Progress.new(mode=tracker.SEARCHING), tracker.FOUND)
    pixels = len(template.batch.square)
    history = Watch.new(), new_steady(), new_beats(), sample.new_sample(pixels), Verdict.new()
    blank = (new(pixels) for new in (new_model, new_correlator, new_mask, new_solution))
    return State._make([progress, motion.continued(before), template, *history, *blank])


def expand(state: State, tuning: Tuning, distance_px: float = math.nan) -> State:
    """Have the kernel work out the model, by giving it no frames."""
    frames, rows = read_only(np.empty((0, 0, 0))), np.empty((0, 0))
    tracker.track(state, tuning, frames, 0, rows, Fit.array(0), rows, 0, distance_px)
    return state


def reference_px(tuning: Tuning, pixels: int) -> float:
    return (tuning.reference_u + 1) * (pixels - 1) / 2


def adopt(profile: Floats, variance: Floats, frames: float, tuning: Tuning) -> State | None:
    """Start from a given template, the mean of `frames` frames. None if it has no fringes."""
    known = np.isfinite(profile) & (variance > 0)
    if (found := _pattern(profile, np.where(known, variance / frames, 0.0), known, tuning)) is None:
        return None
    scatter = variance_of(profile, variance, known, exact=True)
    state = new_state(new_template(found[0], scatter, tuning.window, 1 / frames))
    sample.offer(state.sample, np.where(known, profile, np.nan), Fit.new(), 1, True, True)
    return expand(state, tuning)


def search(
    old: State | None, tuning: Tuning, frame: Floats, fit: Fit, filled: Floats,
    dark: Dark = NOT_DARK,
) -> State | None:  # fmt: skip
    """Make a template of one frame, at the latest known shift. Without fringes, `old` stays."""
    if (state := first_state(tuning, frame, filled, old, dark)) is None:
        return old
    if old is not None and not tracker.is_asked(old.progress.mode) and not _succeeds(state, old):
        return old
    if old is not None and not tracker.is_asked(old.progress.mode):
        inherit(state.verdict, old.verdict)
    describe_first(state, old, frame, filled, fit)
    sample.offer(state.sample, frame, fit, tuning.window, True, True)
    return state


def first_state(
    tuning: Tuning, frame: Floats, filled: Floats, old: State | None, dark: Dark = NOT_DARK
) -> State | None:
    """A channel whose template is this frame, which is left in `filled` without its bad pixels."""
    if (found := _pattern(frame, np.inf, None, tuning, dark)) is None:
        return None
    first, fitted, trusted = found
    pattern.relabel(first, 0.0 if old is None else old.motion.shift_px)
    filled[:] = np.where(trusted, frame, fitted)
    # Until there is a second frame, whatever does not move has to stand in for the noise.
    scatter = variance_of(fitted, (filled - fitted) ** 2, trusted, exact=False)
    return expand(new_state(new_template(first, scatter), old and old.motion), tuning)


def describe_first(
    state: State, old: State | None, frame: Floats, filled: Floats, fit: Fit
) -> None:
    """The fit of the frame that a template was made of."""
    summary, visibility = state.model.numbers, state.correlator.numbers.visibility
    fit.status, fit.hits, fit.rebased = WARMING, int(np.sum(filled != frame)), False
    fit.shift_px = fit.ct_px = state.motion.shift_px
    fit.phase_rad = state.motion.phase_rad
    fit.sigma_px = shift_sigma(state.model.normal.inverse, 0.0)
    fit.chi2 = fit.chi2_raw = fit.chi2_limit = math.nan
    fit.flux, fit.period_px, fit.visibility = filled.sum(), summary.period_px, visibility
    fit.background, fit.change_sigmas = summary.level * (1 - visibility), 0.0
    fit.lock_lost = fit.replaced = old is not None
    if old is not None:
        change = summary.period_px / old.model.numbers.period_px - 1
        by_period = abs(change) * summary.wavenumber * len(frame) > 1  # radian across the window
        fit.change_cause, fit.change_size = (BY_PERIOD, change) if by_period else (BY_SHAPE, 1)
        fit.change_sigmas = 1 / (summary.wavenumber * fit.sigma_px)


def choose_basis(state: State, tuning: Tuning) -> State:
    """Choose the basis again from the template itself, which stays exactly what it was."""
    model, expansion_px = state.model, state.model.numbers.expansion_px
    if (parts := decompose(model.value, model.numbers.period_px)) is None:
        pattern.keep_basis(state.template.pattern)
        return state
    noise = model.numbers.template_noise / model.normal.weight
    at_px = reference_px(tuning, len(noise))
    chosen = pattern.pattern_of(parts, model.value, noise, expansion_px, at_px)
    template = state.template._replace(pattern=chosen)
    return expand(state._replace(template=template), tuning, state.motion.shift_px - expansion_px)


def fringes_of(state: State) -> Floats:
    """The template's fringes alone, about 0."""
    summary = state.model.numbers
    return np.asarray(-2 * state.model.half_curve / (summary.wavenumber * summary.sharpness) ** 2)


def still_part_of(state: State) -> Floats:
    """All of the template that is known not to move with the fringes."""
    model, rigid = state.model, state.model.numbers.rigid
    return np.asarray(model.value - model.moving if rigid else state.template.pattern.static)


def _succeeds(new: State, old: State) -> bool:
    """Whether fringes that were found while the old ones are gone are worth following."""
    fringes, still = fringes_of(new), still_part_of(old)
    power, brighter = fringes @ fringes, new.model.numbers.level / old.model.numbers.level
    was_still = abs(np.diff(fringes) @ np.diff(still) * brighter) / np.sum(np.diff(fringes) ** 2)
    bright = power > _FAINTEST_SUCCESSOR**2 * np.sum(fringes_of(old) ** 2)
    return bool(bright and not was_still > _KNOWN_STILL)


def _pattern(
    profile: Floats, variance: Floats | float, known: Flags | None, tuning: Tuning,
    dark: Dark = NOT_DARK,
) -> tuple[pattern.Pattern, Floats, Flags] | None:  # fmt: skip
    """The pattern that is the profile, at a shift of 0, what was fitted, and where it fits.

    It is rigid unless that leaves a misfit which the general model removes. Where the profile is
    not `known`, or else where it does not fit, the pattern has the fitted values.
    """
    at_px, period_px = reference_px(tuning, len(profile)), tuning.period_px or None
    parts, general = decompose(profile, period_px), None
    thorough = dark.frames < _EAGER_FRAMES or (dark.frames + 1) % _THOROUGH_EVERY == 0
    if thorough and not (parts and is_white(np.where(parts.trusted, profile - parts.moving(), 0))):
        general = _general(profile, at_px, period_px, dark.latest)
    if general and not (parts and general[2] > _CLEARER * parts.misfit):
        first, fitted, misfit = general
        trusted = np.abs(profile - fitted) <= _WILD_MISFITS * misfit
        first.static[:] += np.where(trusted if known is None else known, profile - fitted, 0.0)
        return first, fitted, trusted
    if parts is None:
        return None
    whole = np.where(parts.trusted if known is None else known, profile, fitted := parts.moving())
    return pattern.pattern_of(parts, whole, variance, 0.0, at_px), fitted, parts.trusted


def _general(
    profile: Floats, at_px: float, period_px: float | None, before: Floats | None
) -> tuple[pattern.Pattern, Floats, float] | None:
    """The general model's pattern, its values, and the RMS of its misfit."""
    frames = start.without_wild(profile[None])
    with one_thread(), np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        if (guess := start.from_last_frame(frames, at_px, period_px, before)) is None:
            return None
        found = separate(frames, np.zeros(1), guess, at_px)
        if (template := template_of(found)) is None:
            return None
        fitted = found.scale * found.fringes.linearised().value[0]
        squares = np.sort((frames[0] - fitted)[np.isfinite(frames[0])] ** 2)
        misfit = float(np.sqrt(np.mean(squares[: int(_INLIERS * len(squares))])))
        if period_px or np.std(fitted - template.pattern.static) > _LEAST_CLARITY * misfit:
            return template.pattern, fitted, misfit
    return None
