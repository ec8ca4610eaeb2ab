"""Going on with a new template, from the same zero point."""

import math

import numpy as np

from bamstream.metrology import acquisition, motion
from bamstream.metrology.fit import WARMING, Fit
from bamstream.metrology.quality import sample
from bamstream.metrology.quality.verdict import MOST_ERROR
from bamstream.metrology.review.trial import Trial
from bamstream.metrology.state import State, Tuning
from bamstream.metrology.template import pattern
from bamstream.metrology.tracker import WARM_FRAMES

_SAME_SIGMAS = 2.0  # Within these of the anchor, two templates differ by their noise alone.
_MEASURED_AGAIN = ("sigma_px", "chi2", "chi2_raw", "period_px", "background", "visibility")


def switch(old: State, tuning: Tuning, trial: Trial, fit: Fit) -> State:
    """The anchor keeps its phase. `fit`, which is that of the latest frame, is made anew."""
    template, frames, fits = trial.template, trial.frames, trial.refit.fits
    k, own_px = template.pattern.numbers.wavenumber, fits["shift_px"]
    apart_rad, noise_rad = frames.phase_rad - k * own_px, k * trial.noise_px
    like_anchor = np.abs(apart_rad - apart_rad[0]) <= _SAME_SIGMAS * noise_rad * (not tuning.fixed)
    phase_rad = k * own_px + apart_rad[like_anchor].mean()
    shift_px = old.motion.found_px + (phase_rad - old.motion.found_rad) / k
    pattern.relabel(template.pattern, offset_px := float(shift_px[0] - own_px[0]))
    sample.replace_shifts(old.sample, frames.slots, shift_px, phase_rad)

    state = acquisition.new_state(template)
    state = state._replace(motion=old.motion, sample=old.sample, verdict=old.verdict)
    state.progress.frames = state.progress.age = old.progress.frames
    if tuning.fixed:
        _keep_given(state, old, tuning)
    last = int(np.flatnonzero(frames.slots == old.sample.numbers.latest)[0])
    central_px = trial.refit.central_px[last] + offset_px
    motion.place(state.motion, central_px, shift_px[last], phase_rad[last])
    acquisition.expand(state, tuning, central_px - template.pattern.numbers.expansion_px)

    # Without a frame that was measured right, the new zero point is not tied to the old.
    adrift = old.verdict.unanchored or frames.slots[0] != 0
    lost = adrift and np.ptp(apart_rad) > 2 * MOST_ERROR * noise_rad
    lost |= abs(phase_rad[last] - fit.phase_rad) > math.pi and not old.verdict.cause
    fit.lock_lost |= lost and old.progress.frames > WARM_FRAMES
    old.verdict.unanchored = False
    for name in _MEASURED_AGAIN:
        setattr(fit, name, fits[name][last])
    fit.shift_px, fit.phase_rad = shift_px[last], phase_rad[last]
    fit.ct_px, fit.rebased = fits["ct_px"][last] + offset_px, True
    fit.status, fit.change_sigmas = WARMING, 0.0
    return state


def _keep_given(state: State, old: State, tuning: Tuning) -> None:
    """A fixed template learns how it moves, but at a shift of 0 stays what it was given as."""
    template, given = state.template, old.template.numbers
    acquisition.expand(state, tuning, -template.pattern.numbers.expansion_px)
    template.pattern.static[:] += np.nan_to_num(state.sample.frames[0] - state.model.value)
    template.numbers.frames, template.numbers.noise = given.frames, given.noise
