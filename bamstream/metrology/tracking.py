"""Following one channel from frame to frame: measure, judge, learn."""

import math

from bamstream.kernels.algebra import copy, fill
from bamstream.kernels.jit import kernel, part, unchecked
from bamstream.messages import Floats
from bamstream.metrology import change, correlation, learning, likelihood, masking, pivot
from bamstream.metrology.model import move, noise_law, place
from bamstream.metrology.restart import batch_misfit, restart
from bamstream.metrology.state import (
    BACKGROUND,
    ENVELOPE,
    NO_SIGNAL,
    OK,
    SHIFT,
    STRETCH,
    SUSPECT,
    TERMS,
    WARMING,
    Record,
    Records,
    State,
    Tuning,
)
from bamstream.metrology.variance import update_variance

WARM_FRAMES = 50
SETTLING_FRAMES = 8
"""Frames from which a new template is started, once a change has proved lasting."""

_SEARCH_EVERY = 4  # frames without fringes, after which others are looked for
_REFIT_AGES = (24, 240)
_REFIT_TURN = 0.3  # radians at the window's edge
_FAINTEST = 1e-3  # of the template's fringes
_LEAST_SIGNIFICANCE = 6.0


@unchecked
@kernel
def track(
    state: State, tuning: Tuning, frames: Floats, channel: int, clock: Floats, fits: Records,
    mended: Floats, start: int,
) -> int:  # fmt: skip
    """Fill `fits` for `frames[start:, channel]`, and `mended` for those with masked pixels.

    `clock` is `[frames, 2]`: the frames' worth of time, and the seconds, since the frame before.
    Returns the index after the last frame done. It stops early when the basis should be chosen
    again or other fringes looked for, which is work for Python.
    """
    numbers = state.numbers[0]
    if numbers.stale:
        numbers.stale = 0.0
        _refresh(state, tuning, numbers.shift_px - numbers.anchor_px)
    for index in range(start, len(frames)):
        fit = fits[index]
        numbers.unseen_ticks += clock[index, 0]
        numbers.unseen_s += clock[index, 1]
        if _follow(state, tuning, frames[index, channel], fit):
            if fit.hits:
                copy(state.work.frame, mended[index])
            numbers.unseen_ticks = numbers.unseen_s = numbers.dark_frames = 0.0
        else:
            fit.status = NO_SIGNAL
            numbers.dark_frames += 1
        numbers.search_due = numbers.dark_frames % _SEARCH_EVERY == _SEARCH_EVERY - 1
        if numbers.refit_due or numbers.search_due:
            return index + 1
    return len(frames)


@part
def _follow(state: State, tuning: Tuning, frame: Floats, fit: Record) -> bool:
    """Measure one frame and learn from it. False if it has no fringes like the template's."""
    numbers, model, work = state.numbers[0], state.model, state.work
    absent = masking.take(numbers, model, work, frame)
    if 2 * absent > len(frame):
        return False
    offset_px, amplitude = correlation.correlate(numbers, model, work.frame)
    if not amplitude > _FAINTEST:
        return False
    period_px = 2 * math.pi / numbers.wavenumber
    turns = math.floor((numbers.shift_px - numbers.anchor_px - offset_px) / period_px + 0.5)
    distance_px = offset_px + turns * period_px
    for _ in range(3):
        if abs(distance_px) > numbers.leash_px:
            _refresh(state, tuning, distance_px)
            offset_px, amplitude = correlation.correlate(numbers, model, work.frame)
        chi2, noise, masked = _fit(state, tuning, offset_px, amplitude, absent)
        distance_px = work.terms[SHIFT]
        if abs(distance_px) <= 1.5 * numbers.leash_px:
            break

    if masked:  # Their stand-ins so far were the template's values, fringes and all.
        masking.mend(work)
        offset_px, amplitude = correlation.correlate(numbers, model, work.frame)
    chi2 /= max(len(frame) - masked - TERMS, 1) * noise
    inverse = work.inverse if masked else model.inverse
    phase_noise = numbers.wavenumber * math.sqrt(inverse[SHIFT, SHIFT] * noise) / amplitude
    if not (amplitude > _FAINTEST and phase_noise * math.sqrt(chi2) < 1 / _LEAST_SIGNIFICANCE):
        return False

    hits = learning.note_hits(numbers, state.batch, work) if masked else 0
    fit.ct_px = numbers.anchor_px + offset_px
    fit.chi2, fit.hits, fit.replaced = chi2, masked, 0.0
    _describe(state, tuning, noise, fit)
    _judge(state, tuning, hits, phase_noise, fit)
    _learn(state, tuning, noise, fit)
    return True


@part
def _fit(
    state: State, tuning: Tuning, offset_px: float, amplitude: float, absent: int
) -> tuple[float, float, int]:
    """ML, started from CT. Returns χ², the expected variance over the model's, pixels masked."""
    numbers, model, work = state.numbers[0], state.model, state.work
    fill(work.terms, 0.0)
    work.terms[SHIFT], work.terms[ENVELOPE] = offset_px, amplitude
    noise = _expected_noise(numbers, amplitude, 0.0)
    if absent:
        masking.exclude_masked(model, work)
    outlier = masking.hit_sigmas(numbers, tuning) ** 2 * noise
    chi2, outliers = likelihood.solve(numbers, model, work, absent > 0, outlier)
    masked = absent
    if outliers:
        chi2, masked = masking.refit(numbers, model, work, tuning, noise)
    else:
        masking.note_rate(numbers, 0.0)
    flux = likelihood.mean_envelope(model, work.terms)
    return chi2, _expected_noise(numbers, flux, work.terms[BACKGROUND]), masked


@part
def _expected_noise(numbers: Record, flux: float, background: float) -> float:
    """A frame's variance about the template, over the model's, given how bright the frame is."""
    brighter = noise_law(numbers, flux * numbers.level + background) / noise_law(
        numbers, numbers.level
    )
    return float(brighter + flux**2 * numbers.template_noise)


@part
def _describe(state: State, tuning: Tuning, noise: float, fit: Record) -> None:
    """Fill in what the fit says of the frame, and follow the shift."""
    numbers, model, work = state.numbers[0], state.model, state.work
    terms, pixels, u = work.terms, len(work.frame), tuning.reference_u
    flux = likelihood.mean_envelope(model, terms)
    # The second-order model finds the sine of the phase.
    centre_px = terms[SHIFT] * (1 + (numbers.wavenumber * terms[SHIFT]) ** 2 / 6)
    fit.shift_px = numbers.anchor_px + centre_px + terms[STRETCH] * u
    inverse = work.inverse if fit.hits else model.inverse
    fit.sigma_px = math.sqrt(pivot.spread_at(inverse, u) * noise) / abs(flux)
    raw = likelihood.raw_chi2(model, work, work.weight if fit.hits else model.weight)
    fit.chi2_raw = raw / ((pixels - fit.hits - 1) * (1 + numbers.template_noise))
    level = flux * (numbers.level - terms[SHIFT] * numbers.mean_slope) + terms[BACKGROUND]
    amplitude = flux * numbers.visibility * numbers.level
    fit.flux, fit.background, fit.visibility = pixels * level, level - amplitude, amplitude / level
    fit.period_px = numbers.period_px * (1 + 2 * terms[STRETCH] / (pixels - 1))

    moved_px, ticks = numbers.anchor_px + centre_px - numbers.shift_px, numbers.unseen_ticks
    unseen_px = max(abs(moved_px), abs(numbers.speed_px) * ticks)
    doubt = unseen_px > numbers.period_px / 4 or numbers.unseen_s > tuning.max_outage_s
    fit.lock_lost = ticks > 1.5 and doubt
    numbers.speed_px += (moved_px / max(ticks, 1.0) - numbers.speed_px) / 16
    numbers.shift_px += moved_px


@part
def _judge(state: State, tuning: Tuning, hits: int, phase_noise: float, fit: Record) -> None:
    """Give the frame its status, and the cause if it is suspect."""
    numbers, watch, limit = state.numbers[0], state.watch, tuning.change_sigmas
    freedom = max(len(state.work.frame) - fit.hits - TERMS, 1.0)
    change.express(numbers, state.model, state.work.terms, watch.latest)
    fit.chi2_limit = change.chi2_limit(numbers, watch, limit, freedom)
    fit.change_sigmas = change.assess(numbers, watch, fit.chi2, hits, phase_noise, freedom)
    if fit.change_sigmas > limit:
        fit.status = SUSPECT
        if change.misfits(watch, limit):
            numbers.misfit_frames += 1
            fit.sigma_px *= math.sqrt(max(fit.chi2, 1.0))
        change.reject(watch, limit, numbers.suspect_frames == 0 and not tuning.fixed)
        fit.change_cause, fit.change_size = change.name_cause(
            numbers, watch, limit, phase_noise, freedom
        )
    else:
        fit.status = OK
        pivot.read_at_pivot(state, tuning.reference_u, fit)
        change.accept(numbers, watch, phase_noise, freedom)


@part
def _learn(state: State, tuning: Tuning, noise: float, fit: Record) -> None:
    """Let the frame into the template, or hold it back until a change has proved lasting."""
    numbers, batch = state.numbers[0], state.batch
    changing = fit.status == SUSPECT or numbers.relearn > 0
    if changing and not numbers.suspect_frames and numbers.batched:
        _refresh(state, tuning, 0.0)
    elif numbers.suspect_frames and not changing:
        learning.discard(numbers, batch)
        numbers.misfit_frames = 0.0
    numbers.suspect_frames = numbers.suspect_frames + 1 if changing else 0.0
    if not changing or numbers.suspect_frames > tuning.persistence:
        learning.collect(numbers, batch, state.work, noise, fit.hits > 0)
    numbers.frames += 1
    numbers.age += 1
    if numbers.frames <= WARM_FRAMES or numbers.relearn:
        fit.status, fit.change_sigmas = WARMING, 0.0

    full = SETTLING_FRAMES if changing else min(max(numbers.memory / 12, 1.0), 128.0)
    if numbers.batched >= full:
        _refresh(state, tuning, state.work.terms[SHIFT])
    if not tuning.fixed and not changing and not numbers.batched:
        numbers.refit_due = abs(numbers.stretch_folded_px) * numbers.wavenumber > _REFIT_TURN
        for age in _REFIT_AGES:
            numbers.refit_due += numbers.refitted < age <= numbers.age


@part
def _refresh(state: State, tuning: Tuning, distance_px: float) -> None:
    """Fold the batch into the template, move the anchor, and work the model out again."""
    numbers = state.numbers[0]
    if numbers.batched:
        lasting = numbers.suspect_frames > 0
        if not tuning.fixed:
            _fold(state, tuning, lasting)
        if lasting:
            change.settle(state.watch, not tuning.fixed)
            numbers.suspect_frames = numbers.misfit_frames = numbers.relearn = 0.0
        learning.discard(numbers, state.batch)
    move(numbers, state.template, state.work.modes, distance_px)
    place(numbers, state.template, state.model, state.work)


@part
def _fold(state: State, tuning: Tuning, lasting: bool) -> None:
    """After a lasting change the template takes the terms whole; after a misfit, everything."""
    numbers, template, model, batch = state.numbers[0], state.template, state.model, state.batch
    learning.complete(model, batch)
    if not lasting:
        update_variance(numbers, template, model, batch, tuning)
    elif (
        numbers.relearn
        or 2 * numbers.misfit_frames > numbers.suspect_frames
        or batch_misfit(numbers, model, batch) > 1 + 5 * math.sqrt(2 / len(model.value))
    ):
        restart(numbers, model, batch, state.work.wide, tuning.reference_u)
    share = learning.share_of_batch(numbers, tuning)
    learning.scale_terms(numbers, batch, 1.0 if lasting else share)
    change.rebase(numbers, model, state.watch, batch.terms, state.work.rows[0])
    if not lasting and numbers.memory > 0.99 * tuning.window:  # Before, it is mostly noise.
        learning.settle_creep(numbers, model, batch, share)
    learning.update_template(numbers, template, model, batch, state.work, share)
    # The template has stretched about its centre; the shift is that of the reference pixel.
    stretch_px = batch.terms[STRETCH]
    numbers.anchor_px += stretch_px * tuning.reference_u
    numbers.stretch_folded_px += stretch_px
    numbers.period_px *= 1 + 2 * stretch_px / (len(model.value) - 1)
