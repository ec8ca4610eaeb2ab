"""Following one channel from frame to frame: measure, judge, learn. Its modes change only here."""

import math

import numpy as np

from bamstream.kernels.algebra import copy
from bamstream.kernels.jit import kernel, part, unchecked
from bamstream.kernels.structs import Structs
from bamstream.messages import Floats
from bamstream.metrology import findings, motion
from bamstream.metrology.estimators import ct, ml, steady
from bamstream.metrology.fit import BY_PERIOD, BY_SHAPE, NO_SIGNAL, SUSPECT, WARMING, Fit
from bamstream.metrology.model import BACKGROUND, SHIFT, relative_flux
from bamstream.metrology.quality import change, chi2, masking, sample, verdict
from bamstream.metrology.state import Progress, State, Tuning
from bamstream.metrology.template import batch, pattern, rolling, stray, variance

# The modes.
SEARCHING = 0  # There is no template yet.
TRACKING = 1  # Frames match the template, and are averaged into it.
CHANGING = 2  # Frames depart from it. If that lasts, it takes their terms or starts afresh.
ASKED = 3  # An operator has asked for a new template, and no frame has come since.
RELEARNING = 4  # Frames are measured against the old template, and gathered for the new one.

# What can happen: fringes are found, a frame matches or departs, a batch is folded in, a request.
FOUND, MATCH, DEPARTURE, FOLD, REQUEST = range(5)

MOVES = np.array([
    # FOUND    MATCH       DEPARTURE   FOLD       REQUEST
    [TRACKING, SEARCHING,  SEARCHING,  SEARCHING, SEARCHING],   # from SEARCHING
    [TRACKING, TRACKING,   CHANGING,   TRACKING,  ASKED],       # from TRACKING
    [TRACKING, TRACKING,   CHANGING,   TRACKING,  RELEARNING],  # from CHANGING
    [TRACKING, RELEARNING, RELEARNING, ASKED,     ASKED],       # from ASKED
    [TRACKING, RELEARNING, RELEARNING, TRACKING,  RELEARNING],  # from RELEARNING
])  # fmt: skip

# Why the kernel stops and leaves work to Python, as flags. The last three tell of the frames.
NOTHING, CHOOSE_BASIS, SEARCH, REVIEW, LEAPT, RESHAPED, BEATS = 0, 1, 2, 4, 8, 16, 32

WARM_FRAMES = 50  # by which the variance is known well enough to raise alarms on
SETTLING_FRAMES = 8  # from which a new template starts: its noise adds an eighth to a frame's

_SEARCH_EVERY = 4  # frames without fringes, since a search costs as much as a thousand frames
_BASIS_AGES = (24, 240)  # at which the template is 5 and 15 times as clear as the first frame was
_LEAST_SIGNIFICANCE = 6.0  # σ of the fringes' amplitude: noise gets there once in 10⁸ frames
_MAX_EXPANSIONS = 3  # for one frame. CT is close enough for one, but for hits or a new shape.
_FOLD_EVERY = 8  # frames, in fast motion, where folding each one would double the time
_EARLIEST_REVIEW = 4  # frames: fewer cannot show how fringes move
_MOST_VISIBILITY = 3.0  # An etalon's fundamental reaches 2. More means that the level was removed.
_SLACK = 1.5  # on the model's range, so that ML's noise about CT causes no second expansion


@part
def move(progress: Progress, event: int) -> None:
    """Go to the mode that the table gives."""
    progress.mode = MOVES[progress.mode, event]
    if not _is_changing(progress.mode):
        progress.changed_frames = progress.misfit_frames = 0
    if event == FOUND:
        progress.frames, progress.dark_frames, progress.age, progress.basis_age = 1, 0, 0, 0
        progress.folded = 0


@part
def _is_changing(mode: int) -> bool:
    return mode in (CHANGING, RELEARNING)


@part
def is_asked(mode: int) -> bool:
    """Whether an operator is waiting for a new template."""
    return mode in (ASKED, RELEARNING)


@unchecked
@kernel
def track(
    state: State, tuning: Tuning, frames: Floats, channel: int, clock: Floats, fits: Structs,
    filled: Floats, start: int, expand_px: float,
) -> tuple[int, int]:  # fmt: skip
    """Fill `fits` for `frames[start:, channel]`, and `filled` for those with masked pixels.

    `clock` is `[frames, 2]`: the ticks and the seconds since the frame before. Unless `expand_px`
    is NaN, the expansion point first moves that far. Returns the index after the last frame done,
    and the work for which it stopped there. Its last fit then still awaits `conclude`.
    """
    progress = state.progress
    if not state.model.numbers.ready:
        _evaluate(state)
    if not math.isnan(expand_px):
        _expand(state, tuning, expand_px)
    for index in range(start, len(frames)):
        fit = fits[index]
        motion.elapse(state.motion, clock[index, 0], clock[index, 1])
        noise = _measure(state, tuning, frames[index, channel], fit)
        if math.isnan(noise):
            fit.status = NO_SIGNAL
            progress.dark_frames += 1
            if (progress.dark_frames + 1) % _SEARCH_EVERY == 0 and not tuning.fixed:
                return index + 1, SEARCH
            continue
        progress.dark_frames = 0
        if fit.hits:
            copy(state.mask.frame, filled[index])
        if tuning.reviewed:
            work = _follow(state, tuning, frames[index, channel], noise, fit)
            if work:
                return index + 1, work
            conclude(state, fit)
    return len(frames), NOTHING


@part
def conclude(state: State, fit: Fit) -> None:
    """Give a fit its whole error, and its last word on the status."""
    geometry, rigid = state.template.pattern.numbers, state.model.numbers.rigid
    verdict.state_error(state.verdict, geometry, state.motion, rigid, state.progress.frames, fit)


@part
def _follow(state: State, tuning: Tuning, frame: Floats, noise: float, fit: Fit) -> int:
    """Count the fringes, learn from the frame and offer it to the sample. Returns the work due."""
    progress, kept, summary = state.progress, state.sample, state.model.numbers
    central_px, departs = ml.central_shift(state.solution, state.model), fit.status == SUSPECT
    fit.lock_lost, leapt = motion.follow(
        state.motion, central_px, math.tau / summary.wavenumber, tuning.max_outage_s
    )
    rad_per_px = state.template.pattern.numbers.rad_per_px
    fit.phase_rad = motion.phase_at(state.motion, fit.shift_px, rad_per_px)
    beats = not (summary.rigid or tuning.fixed) and _collect_beat(state, fit)
    reshaped = departs and progress.mode == TRACKING and fit.change_cause in (BY_SHAPE, BY_PERIOD)
    work = LEAPT * leapt | RESHAPED * reshaped | BEATS * beats
    by_motion = departs and sample.could_explain(kept, fit, summary.wavenumber)
    if departs and progress.mode == TRACKING:
        progress.by_motion = by_motion
    if _learn(state, tuning, noise, fit):
        progress.basis_age, work = progress.age, work | CHOOSE_BASIS

    far = abs(fit.shift_px - kept.numbers.low_px) * summary.wavenumber > sample.SMALL_RAD
    due = kept.numbers.kept >= _EARLIEST_REVIEW and (far or progress.frames > WARM_FRAMES)
    due = due and sample.has_strayed(kept, fit) and (by_motion or not departs)
    evidence = progress.by_motion or (
        state.verdict.cause and not sample.is_narrow(kept, summary.wavenumber)
    )
    if due or not departs or evidence or kept.numbers.kept < sample.FEWEST_FRAMES:
        due = due or sample.is_due(kept, fit, change.contrast_scatter(state.watch))
        due = due and not is_asked(progress.mode)
        hold_anchor = tuning.fixed or state.verdict.error_px > fit.sigma_px / 2
        sample.offer(kept, frame, fit, tuning.window, due, hold_anchor)
    return work | REVIEW if due else work


@part
def _collect_beat(state: State, fit: Fit) -> bool:
    """True if the contrast has been unsteady. Without still light, the flux stands for it."""
    summary, terms = state.model.numbers, state.solution.terms
    flux, still = (
        relative_flux(summary, terms),
        summary.level + state.template.pattern.numbers.pedestal,
    )
    lit = 0 < state.correlator.numbers.visibility < _MOST_VISIBILITY
    contrast = -terms[BACKGROUND] / (flux * still) if lit else flux - 1
    unsteady = stray.collect(
        state.beats, fit.phase_rad, contrast, summary.wavenumber * fit.sigma_px
    )
    if not state.beats.recent.frames:
        verdict.note_beat(state.verdict, 0.0, fit.sigma_px)
    return unsteady


@part
def _measure(state: State, tuning: Tuning, frame: Floats, fit: Fit) -> float:
    """CT, then ML from there. Returns the frame's variance over V, or NaN if it has no fringes."""
    model, mask, solution = state.model, state.mask, state.solution
    summary, law, frames = model.numbers, state.template.variance.numbers, state.progress.frames
    absent = masking.take(mask, model, frame)
    offset_px, amplitude = ct.correlate(state.correlator, mask.frame)
    if 2 * absent > len(frame) or not amplitude > ml.FAINTEST:
        return math.nan
    period_px = math.tau / summary.wavenumber
    expected_px = motion.expected_px(state.motion, period_px) - summary.expansion_px
    distance_px = motion.unwrap(offset_px, expected_px, period_px)
    for _ in range(_MAX_EXPANSIONS):
        if abs(distance_px) > summary.valid_px:
            _keep_up(state, tuning, distance_px)
            offset_px, amplitude = ct.correlate(state.correlator, mask.frame)
        ml.start(solution, offset_px, amplitude)
        noise = variance.of_frame(law, summary, amplitude, 0.0)
        masked = masking.fit(mask, solution, model, absent, noise, tuning.hit_sigmas, frames)
        distance_px = solution.terms[SHIFT]
        if abs(distance_px) <= _SLACK * summary.valid_px:
            break
    if masked:  # Their stand-ins so far were the template's values, fringes and all.
        masking.fill_in(mask, solution.residual)
        offset_px, amplitude = ct.correlate(state.correlator, mask.frame)

    normal, freedom = mask.normal if masked else model.normal, chi2.freedom(len(frame), masked)
    flux = relative_flux(summary, solution.terms)
    noise = variance.of_frame(law, summary, flux, solution.terms[BACKGROUND])
    fit.chi2, fit.hits = solution.numbers.chi2 / (freedom * noise), masked
    phase_rad = summary.wavenumber * math.sqrt(normal.inverse[SHIFT, SHIFT] * noise) / amplitude
    if not (amplitude > ml.FAINTEST and phase_rad * math.sqrt(fit.chi2) < 1 / _LEAST_SIGNIFICANCE):
        return math.nan
    fit.ct_px, fit.replaced, fit.rebased = summary.expansion_px + offset_px, False, False
    findings.describe(state, tuning, normal, noise, fit)
    findings.judge(state, tuning, normal, phase_rad, _is_changing(state.progress.mode), fit)
    return noise


@part
def _learn(state: State, tuning: Tuning, noise: float, fit: Fit) -> bool:
    """Let the frame into the template, or hold it back until a change has proved lasting.

    True when the template's basis should be chosen again.
    """
    progress, template, sums = state.progress, state.template, state.template.batch
    event = DEPARTURE if fit.status == SUSPECT else MATCH
    was_changing, changing = _is_changing(progress.mode), _is_changing(MOVES[progress.mode, event])
    if was_changing and not changing:
        batch.empty(sums)
    elif changing and not was_changing and sums.numbers.frames:
        _expand(state, tuning, 0.0)  # The frames from before the change must not be mixed with it.
    move(progress, event)
    progress.changed_frames += changing
    progress.misfit_frames += event == DEPARTURE and change.misfits(
        state.watch, tuning.change_sigmas
    )
    if not changing or progress.changed_frames > tuning.persistence:
        batch.collect(sums, state.solution, state.mask.normal.weight, fit.hits, noise)
    progress.frames += 1
    progress.age += 1
    if progress.frames <= WARM_FRAMES or is_asked(progress.mode):
        fit.status, fit.change_sigmas = WARMING, 0.0

    if sums.numbers.frames >= SETTLING_FRAMES if changing else rolling.batch_is_full(template):
        _expand(state, tuning, state.solution.terms[SHIFT])
    if tuning.fixed or changing or sums.numbers.frames or not state.model.numbers.rigid:
        return False
    due = pattern.has_outgrown_basis(template.pattern)
    for age in _BASIS_AGES:
        due = due or progress.basis_age < age <= progress.age
    return due


@part
def _keep_up(state: State, tuning: Tuning, distance_px: float) -> None:
    """Move the expansion point to a frame that has left its range."""
    progress, rigid = state.progress, state.model.numbers.rigid
    changing, lately = _is_changing(progress.mode), progress.frames < progress.folded + _FOLD_EVERY
    if rigid or not (changing or lately):
        _expand(state, tuning, distance_px)
        return
    if not changing:  # What has changed and stands still is gathered at any phase.
        batch.empty(state.template.batch)
    pattern.move(state.template.pattern, distance_px)
    _evaluate(state)


@part
def _expand(state: State, tuning: Tuning, distance_px: float) -> None:
    """Fold the batch into the template, move the expansion point, and work the model out again."""
    progress, template = state.progress, state.template
    if template.batch.numbers.frames:
        if not tuning.fixed:
            _fold(state, tuning)
        if _is_changing(progress.mode):
            change.settle(state.watch, not tuning.fixed)
        move(progress, FOLD)
        batch.empty(template.batch)
    pattern.move(template.pattern, distance_px)
    _evaluate(state)


@part
def _fold(state: State, tuning: Tuning) -> None:
    progress, template, model = state.progress, state.template, state.model
    changed, offsets = _is_changing(progress.mode), state.mask.scratch
    anew = is_asked(progress.mode) or 2 * progress.misfit_frames > progress.changed_frames
    asked = is_asked(progress.mode)
    anew = rolling.fold(template, model, tuning.window, tuning.reference_u, changed, anew)
    if anew:
        progress.age = progress.basis_age = 0
    # A change that may be the template's own fault leaves the sample, which is the evidence.
    narrow = sample.is_narrow(state.sample, model.numbers.wavenumber)
    if asked or (changed and not progress.by_motion and (narrow or not state.verdict.cause)):
        if anew or narrow:
            sample.empty(state.sample)
        if anew:
            verdict.await_review(state.verdict, progress.frames + WARM_FRAMES, model.numbers.rigid)
    progress.folded = progress.frames
    change.rebase(state.watch, model.numbers, template.scratch.terms)
    steady.rebase(state.steady, template.scratch.terms)
    if masking.changed_pixels(state.mask.hits, progress.frames, offsets):
        pattern.correct_response(template.pattern, model, offsets)
        variance.distrust(template.variance, offsets)
        if progress.basis_age:  # It may be the moving part that is wrong.
            progress.age = progress.basis_age = 0


@part
def _evaluate(state: State) -> None:
    rolling.evaluate(state.template, state.model)
    ct.prepare(state.correlator, state.model)
