"""Measuring the sample's frames against one template, by the tracker's own kernel."""

import math
from typing import NamedTuple

import numpy as np

from bamstream.kernels.jit import read_only
from bamstream.kernels.structs import Structs
from bamstream.messages import Floats, Integers
from bamstream.metrology import acquisition, motion, tracker
from bamstream.metrology.fit import NO_SIGNAL, Fit
from bamstream.metrology.model import BACKGROUND, ENVELOPE, STRETCH
from bamstream.metrology.state import State, Tuning
from bamstream.metrology.template import batch, pattern
from bamstream.metrology.template.rolling import RollingTemplate

_REACH = 4  # times the distance over which a rigid envelope's extrapolation grows e-fold


class Refit(NamedTuple):
    """The arrays are `[frames, pixels]`, in units of the noise, and 0 for a masked pixel."""

    chosen: Integers  # of the frames that have the fringes, among those given
    fits: Structs
    central_px: Floats
    power: Floats  # the mean square of each frame's residual, in the frames' own units
    shape_power: (
        Floats  # the same of the envelope's fitted change, which shows whether a beam moves
    )
    residual: Floats
    background: Floats  # what the fit has added of it
    value: Floats
    slope: Floats
    curve: Floats


def frozen(template: RollingTemplate, tuning: Tuning) -> tuple[State, Tuning]:
    """A channel that measures against a copy of the template, and learns nothing."""
    given = template.pattern
    waves = given.waveform._replace(carrier=given.waveform.carrier.copy())
    own = given._replace(
        numbers=given.numbers.copy(),  # type: ignore[attr-defined]
        coefficients=given.coefficients.copy(),
        waveform=waves,
    )
    copy = template._replace(pattern=own, batch=batch.new_batch(len(given.static)))
    return acquisition.new_state(copy), tuning._replace(
        fixed=True, reviewed=False, change_sigmas=math.inf
    )


def refit(template: RollingTemplate, tuning: Tuning, frames: Floats, shift_px: Floats) -> Refit:
    """`shift_px` says where to look for each frame's fringes."""
    state, tuning = frozen(template, tuning)
    model, solution, pixels = state.model, state.solution, frames.shape[1]
    order, frames = _within_reach(template, frames, shift_px)
    fits, numbers, lines = Fit.array(len(frames)), np.zeros((3, len(frames))), []
    block, clock, filled = read_only(frames[:, None]), np.zeros((1, 2)), np.empty((1, pixels))
    for k in order:
        motion.place(state.motion, shift_px[k], shift_px[k], 0.0)
        distance_px = shift_px[k] - state.template.pattern.numbers.expansion_px
        distance_px = distance_px if abs(distance_px) > model.numbers.valid_px else math.nan
        tracker.track(state, tuning, block[k : k + 1], 0, clock, fits[k:], filled, 0, distance_px)
        if fits["status"][k] != NO_SIGNAL:
            normal = state.mask.normal if fits["hits"][k] else model.normal
            rest = (solution.residual - solution.step @ model.jacobian) * (normal.weight > 0)
            added = solution.terms[BACKGROUND] * model.response
            shape = solution.terms[ENVELOPE + 1 :] @ model.jacobian[ENVELOPE + 1 :]
            shape -= model.value * (shape @ model.value / (model.value @ model.value))
            powers = rest @ rest / pixels, shape @ shape / pixels
            numbers[:, k] = solution.terms[STRETCH], *powers
            rows = np.array([rest, added, model.value, model.slope, model.half_curve])
            lines.append((k, rows * np.sqrt(normal.weight)))
    lines.sort(key=lambda line: line[0])
    index = np.array([k for k, _ in lines], np.int64)
    arrays = np.stack([rows for _, rows in lines], axis=1) if lines else np.empty((5, 0, pixels))
    central_px = fits["shift_px"][index] - numbers[0, index] * tuning.reference_u
    return Refit(index, fits[index], central_px, *numbers[1:, index], *arrays)


def _within_reach(
    template: RollingTemplate, frames: Floats, shift_px: Floats
) -> tuple[Integers, Floats]:
    """The frames in the order of their shifts, less what a rigid template has never seen."""
    order, geometry = np.argsort(shift_px), template.pattern.numbers
    if not pattern.is_rigid(template.pattern):
        return order, frames
    apart_px, pixels = shift_px - template.numbers.mean_shift_px, frames.shape[1]
    if np.abs(apart_px).max() > geometry.extrapolation_px:
        origin = np.arange(pixels) - apart_px[:, None]
        frames = np.where((origin >= 0) & (origin <= pixels - 1), frames, np.nan)
    reach_px = max(min(_REACH * geometry.extrapolation_px, pixels / 8), geometry.period_px / 2)
    return order[np.abs(shift_px - geometry.expansion_px)[order] <= reach_px], frames
