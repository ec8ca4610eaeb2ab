"""Windows to profiles, frame by frame: settle the profile, learn, and keep watch."""

import math

import numpy as np

from bamstream.kernels.jit import kernel, part, unchecked
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats, Integers
from bamstream.metrology.readout import model as models
from bamstream.metrology.readout.model import GUESS, Noise
from bamstream.metrology.readout.settling import STILL, TURNED, Reducer, settle
from bamstream.metrology.readout.sweep import COUNT, Bytes, calibrate

MOST_LOST = 0.5
"""A pixel that loses more of its light than this has no value."""
LASTING_FRAMES = 3
"""A change is acted on once it has lasted so long, since one spoilt frame must cost nothing."""

_FULL_LESSONS = 32  # From then on a frame teaches only some of the rows...
_ROW_STRIDE = 20  # ...one in so many, in turn.
_DARK = 1 / 16  # of the fringes' power at the survey: a darker frame teaches nothing
_CONTRAST_CHANGE = 0.03  # in power. Rows that fall out of phase show as a loss of contrast.
_CONTRAST_MEMORY = 8  # frames
_URGENCY = 16  # A misfit calls for a survey so many times sooner than a change of contrast.


class Watch(Struct):
    """What tells that the geometry should be surveyed again."""

    frames: int
    surveyed: int  # the frame of the latest survey
    patience: int  # frames after it before a change of contrast may call for the next
    routine: int  # the frame of the next survey if nothing calls for one
    moving: bool  # The latest frame was not like the one before.
    misfit_frames: int  # in a row
    has_fringes: bool  # whether a survey has ever found any
    usual_power: float  # of the fringes at the survey, or 0 until a frame has told it
    power: float  # in the latest frame
    usual_contrast: float  # their power over that of the whole profile, at the survey
    contrast: float  # of late
    handicap: float  # A geometry that was given is replaced only by one so many times better.
    light_on_marks: float  # when they were found, over the window's mean
    due: bool


@unchecked
@kernel
def reduce(
    frames: Bytes, channel: int, reducer: Reducer, noise: Noise, watch: Watch, profiles: Floats,
    hits: Integers, start: int,
) -> int:  # fmt: skip
    """Fill `profiles[start:, channel]`, and `hits` with the samples replaced less the ends' pixels.

    `frames` is `[frames, channels, rows, bytes]`. Returns the index after the last frame done. It
    stops early when a survey is due, which is work for Python.
    """
    paths = reducer.paths
    for index in range(start, len(frames)):
        window = frames[index, channel]
        widened, needed = settle(window, reducer, noise, TURNED if watch.moving else STILL)
        watch.moving = needed != STILL
        hits[index] = _publish(reducer, profiles[index, channel])
        of_level, power = models.powers(reducer.model, paths.start, paths.stop)
        _keep_watch(watch, widened > 1, of_level, power)
        if watch.misfit_frames == LASTING_FRAMES:
            noise.lessons = 0
        if not 0 < watch.misfit_frames < LASTING_FRAMES and power > _DARK * watch.usual_power:
            _learn(window, reducer, noise, widened, watch)
        if watch.due:
            return index + 1
    return len(frames)


@part
def _publish(reducer: Reducer, profile: Floats) -> int:
    paths, model, work = reducer.paths, reducer.model, reducer.work
    guess, known = model.parts[GUESS, model.margin :], work.known[model.margin :]
    counts, replaced = work.columns[COUNT, model.margin :], np.float32(0)
    for j in range(len(profile)):
        usable = known[j] >= np.float32(1 - MOST_LOST)
        profile[j] = reducer.unit * guess[j] if usable else math.nan
        replaced += counts[j] if usable else np.float32(0)
    return int(replaced) - (len(profile) - (paths.stop - paths.start))


@part
def _learn(window: Bytes, reducer: Reducer, noise: Noise, widened: float, watch: Watch) -> None:
    """Teach the model its shares and the noise, from this frame's turn of the rows."""
    detector, paths, model, _, sigmas, work = reducer
    stride = 1 if noise.lessons < _FULL_LESSONS else min(_ROW_STRIDE, len(window))
    rate, law = models.learning_rate(noise), models.limit_law(noise, sigmas * widened)
    samples, column_rate = 0, rate / max(len(window) // stride, 1)
    for index in range(len(work.sums)):
        work.sums[index] = 0
    for row in range(watch.frames % stride, len(window), stride):
        x = calibrate(window, row, detector, model, work.values)
        for run in paths.runs[paths.first_run[row] : paths.first_run[row + 1]]:
            values = work.values[x + run[3] : x + run[4]]
            here = models.along(model, row, run[3], run[3] - run[0])
            models.learn_shares(here, values, law, rate, watch.usual_power, work.expected)
            models.note_noise(noise, here.excess, values, work.expected, column_rate, work.sums)
            samples += len(values)
    models.learn_noise(noise, work.sums, samples, rate)
    noise.lessons += 1


@part
def _keep_watch(watch: Watch, misfits: bool, of_level: float, power: float) -> None:
    """A survey is due after a misfit, a change of contrast or light, or a long time."""
    contrast = power / (of_level + power + models.least_variance(0.0))
    if not watch.usual_power:
        watch.usual_power = max(power, models.least_variance(0.0))
        watch.usual_contrast = watch.contrast = contrast
    watch.frames, watch.power = watch.frames + 1, power
    watch.misfit_frames = watch.misfit_frames + 1 if misfits else 0
    watch.contrast += (contrast - watch.contrast) / _CONTRAST_MEMORY
    waited = watch.frames - watch.surveyed
    changed = abs(watch.contrast - watch.usual_contrast) > _CONTRAST_CHANGE * watch.usual_contrast
    changed |= power < _DARK * watch.usual_power
    watch.due = watch.frames >= watch.routine or (changed and waited >= watch.patience)
    if watch.misfit_frames:
        watch.due = watch.misfit_frames >= LASTING_FRAMES and waited * _URGENCY >= watch.patience
    watch.due |= watch.moving and not watch.has_fringes
