"""A new template, from a fit of the general model to the sample."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from bamstream.metrology import acquisition
from bamstream.metrology.fit import MISFIT, STATIC, WAVEFORM
from bamstream.metrology.review.trial import Frames, Trial, try_out
from bamstream.metrology.separation import start
from bamstream.metrology.separation.families import MOST_HARMONICS
from bamstream.metrology.separation.fit import BUDGET, Separation, separate
from bamstream.metrology.separation.fringes import AMPLITUDE, HARMONICS, MOTION, PHASE, THETA
from bamstream.metrology.separation.guess import WIDE_RAD, Guess
from bamstream.metrology.separation.ridge import count_fringes, refined
from bamstream.metrology.state import State, Tuning
from bamstream.metrology.template import pattern
from bamstream.metrology.template.separated import template_of

_ONE_MAP_RAD = 30.0  # Over a wider range, any shape of the motion blurs the principal component.
_FAINT_MISFIT = 0.2  # of χ²: a fit that has gone astray leaves more than this in one pattern


def _own_guess(state: State, frames: Frames) -> Guess | None:
    """The template's own phase map, with the phases that it has measured."""
    template, model = state.template.pattern, state.model
    k, waves = template.numbers.wavenumber, template.waveform
    theta_rad = k * (frames.shift_px - template.numbers.expansion_px)
    if not pattern.is_rigid(template):
        phase_rad = np.unwrap(np.arctan2(*waves.carrier[::-1]))
        return Guess(phase_rad, waves.motion, theta_rad, waves.harmonics[0] * template.response)
    if (ridge := refined(model.moving, np.arange(len(model.moving), dtype=np.float64) * k)) is None:
        return None
    return Guess(ridge.phase_rad, np.ones(len(model.moving)), theta_rad, ridge.amplitude)


def renew(state: State, tuning: Tuning, frames: Frames) -> Trial | None:
    """The best of the fits from each first guess. Its shifts have no zero point yet."""
    best, at_px = None, acquisition.reference_px(tuning, frames.values.shape[1])
    values, budget = start.without_wild(frames.values), BUDGET
    travel_rad = float(np.median(frames.phase_rad)) - state.motion.found_rad
    for guess in _guesses(state, frames._replace(values=values), at_px, tuning.period_px or None):
        with suppress(np.linalg.LinAlgError):
            found = separate(values, frames.times, guess, at_px, budget)
            budget -= found.work
            trial = _trial_of(found, tuning, frames, travel_rad)
            if trial and (best is None or trial.misfit_over(best) < 0):
                best = trial
        if budget < BUDGET // 8 or (
            best and best.audit.pattern_power < _FAINT_MISFIT * values.shape[1]
        ):
            break
    return best


def _guesses(
    state: State, frames: Frames, at_px: float, period_px: float | None
) -> Iterator[Guess]:
    """The template's own and those of the frames alone, with the likeliest first."""
    period_px = period_px or math.tau / state.model.numbers.wavenumber
    finders: list[Callable[[], Guess | None]] = [
        partial(_own_guess, state, frames),
        partial(start.from_changes, frames.values, at_px, period_px),
        partial(start.from_last_frame, frames.values, at_px, period_px),
    ]
    if state.verdict.in_vain and WIDE_RAD < np.ptp(frames.phase_rad) < _ONE_MAP_RAD:
        finders.insert(0, finders.pop(1))
    for find in finders:
        if guess := find():
            yield start.counted(guess, frames.phase_rad)


def _trial_of(found: Separation, tuning: Tuning, frames: Frames, travel_rad: float) -> Trial | None:
    if (template := template_of(found, travel_rad)) is None:
        return None
    k, values = template.pattern.numbers.wavenumber, found.fringes.functions()
    frames = frames._replace(shift_px=found.fringes.terms[:, THETA] / k)
    trial = try_out(template, tuning, frames, count_fringes(values[PHASE], values[AMPLITUDE]))
    if not len(trial.frames.slots):
        return None
    culprit = found.errors.culprit
    cause = MISFIT if culprit == MOTION else STATIC
    if culprit >= HARMONICS or found.highest >= MOST_HARMONICS - 2:
        cause = WAVEFORM
    # The fit takes the noise of neighbouring pixels to be independent.
    error_px = found.errors.theta_rad / k * math.sqrt(max(trial.audit.band_noise, 1.0))
    return trial._replace(fit_error_px=float(error_px), fit_cause=cause)
