"""Windows to profiles, frame by frame: sweep until model and profile agree, learn, keep watch."""

import math
from typing import NamedTuple

import numpy as np

from bamstream.kernels.jit import kernel, part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats, Integers
from bamstream.metrology.readout import model as models
from bamstream.metrology.readout.geometry import Paths, Singles
from bamstream.metrology.readout.model import GUESS, Model, Noise
from bamstream.metrology.readout.sweep import (
    COUNT,
    MISSING,
    REJECTED,
    SUM,
    Bytes,
    Detector,
    Work,
    calibrate,
    sweep,
)

FEWEST_ROWS = 8
"""With fewer, a sample is so much of its profile that the other rows cannot vouch for it."""
MOST_LOST = 0.5
"""A pixel that loses more of its light than this has no value."""
LASTING_FRAMES = 3
"""A change is acted on once it has lasted so long, since one spoilt frame must cost nothing."""

_NONE, _BRIGHT, _BOTH = range(3)  # the outliers that a sweep rejects
_MOST_SWEEPS = 12  # Enough to widen the limits from the noise to the light itself.
_MOST_OUTLIERS = 1 / 32  # of the samples, and ten times Gaia's cosmic rays. More is a misfit.
_MOST_REJECTED = 0.25  # of one pixel's light. More may be a change of the profile there.
_LEAST_KEPT = 0.125  # of its light: with less, a pixel is guessed from its neighbours
_WIDER = 3.0  # the factor on the limits, each time that a frame misfits
_SETTLED = 0.1  # of a limit: a guess that moves the model by less than this, RMS, was good enough
_SETTLED_WORST = 0.5  # of a limit: the same for the pixel that moves most
_FULL_LESSONS = 32  # From then on a frame teaches only some of the rows...
_ROW_STRIDE = 16  # ...one in so many, in turn.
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
    misfit_frames: int  # in a row
    has_fringes: bool  # whether a survey has ever found any
    usual_power: float  # of the fringes at the survey, or 0 until a frame has told it
    power: float  # in the latest frame
    usual_contrast: float  # their power over that of the whole profile, at the survey
    contrast: float  # of late
    handicap: float  # A geometry that was given is replaced only by one so many times better.
    due: bool


class Reducer(NamedTuple):
    """All that the kernel needs for one channel."""

    detector: Detector
    paths: Paths
    model: Model
    light_shares: Singles  # [rows]: each row's part in the profile
    unit: float  # what a value of 1 is worth in the profiles
    sigmas: float
    work: Work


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
        widened, moved = _settle(window, reducer, noise)
        hits[index] = _publish(reducer, profiles[index, channel])
        of_level, power = models.powers(reducer.model, paths.start, paths.stop)
        _keep_watch(watch, widened > 1, moved, of_level, power)
        if watch.misfit_frames == LASTING_FRAMES:
            noise.lessons = 0
        if not 0 < watch.misfit_frames < LASTING_FRAMES and power > _DARK * watch.usual_power:
            _learn(window, reducer, noise, widened, watch)
        if watch.due:
            return index + 1
    return len(frames)


@part
def _settle(window: Bytes, reducer: Reducer, noise: Noise) -> tuple[float, bool]:
    """Sweep until the profile is the one that the model was given.

    The first guess is the profile before, so still fringes take one sweep. If it fails, the plain
    sum is the next. Cosmic rays make that too bright, so dark outliers wait until they are out.
    Returns the factor by which the limits had to be widened, and whether the first guess failed.
    """
    detector, paths, model, light_shares, _, sigmas, work = reducer
    most = int(_MOST_OUTLIERS * len(window) * model.shares.shape[2])
    rejecting, widened, moved = _BOTH, 1.0, False
    for attempt in range(_MOST_SWEEPS):
        last = attempt == _MOST_SWEEPS - 1 or len(window) < FEWEST_ROWS
        law = base, slope, floor = models.limit_law(noise, sigmas * widened)
        if last or rejecting == _NONE:
            law = (base, slope, np.float32(np.inf))
        fits = sweep(
            window, detector, paths, model, light_shares, law, rejecting == _BOTH, most, work
        )
        rejected = work.columns[REJECTED, model.margin + paths.start : model.margin + paths.stop]
        if not moved and not (fits and _largest(rejected) <= _MOST_REJECTED):
            rejecting, moved = _NONE, True
        elif not fits:
            widened *= _WIDER
        else:
            typical, worst = _take_profile(reducer, float(max(base + slope * noise.light, floor)))
            settled = typical < _SETTLED and worst < _SETTLED_WORST
            if (settled and rejecting == _BOTH) or attempt == _MOST_SWEEPS - 1:
                break
            if last and (settled or not _largest(work.columns[COUNT])):
                break
            if rejecting == _NONE or (rejecting == _BRIGHT and worst * _MOST_OUTLIERS < 1):
                rejecting += 1
    return widened, moved


@part
def _largest(values: Singles) -> float:
    """Of values that are not negative. As integers they have the same order, and vectorise."""
    bits, best = values.view(np.int32), np.int32(0)
    for j in range(len(bits)):
        best = max(best, bits[j])
    return float(np.int32(best).view(np.float32))


@part
def _take_profile(reducer: Reducer, squared_limit: float) -> tuple[float, float]:
    """Make the sweep's sum the new guess. Returns the RMS and the largest move, in limits."""
    paths, model, work = reducer.paths, reducer.model, reducer.work
    start, stop = model.margin + paths.start, model.margin + paths.stop
    total, guess = work.columns[SUM, start:stop], model.parts[GUESS, start:stop]
    missing, rejected = work.columns[MISSING, start:stop], work.columns[REJECTED, start:stop]
    known, moves, squares = work.known[start:stop], work.expected[: stop - start], np.float32(0)
    for j in range(len(total)):
        kept = np.float32(1) - missing[j] - rejected[j]
        usable = kept >= np.float32(_LEAST_KEPT)
        # The stand-ins came from the old guess. This is the sum that they would give from the new.
        move = (total[j] - guess[j]) / kept if usable else np.float32(0)
        guess[j] += move
        known[j], moves[j] = kept if usable else 0, kept * abs(move)
        squares += moves[j] * moves[j]
    models.split(model, work.known)
    limit = math.sqrt(squared_limit) * len(paths.weights)
    return math.sqrt(squares / max(len(total), 1)) / limit, _largest(moves) / limit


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
    detector, paths, model, _, _, sigmas, work = reducer
    stride = 1 if noise.lessons < _FULL_LESSONS else min(_ROW_STRIDE, len(window))
    rate, law = models.learning_rate(noise), models.limit_law(noise, sigmas * widened)
    samples, column_rate = 0, rate / max(len(window) // stride, 1)
    for index in range(len(work.sums)):
        work.sums[index] = 0
    for row in range(watch.frames % stride, len(window), stride):
        calibrate(window[row], detector, row, work.values[model.margin :])
        for run in paths.runs[paths.first_run[row] : paths.first_run[row + 1]]:
            values = work.values[model.margin + run[3] : model.margin + run[4]]
            here = models.along(model, row, run[3], run[3] - run[0])
            models.learn_shares(here, values, law, rate, watch.usual_power, work.expected)
            models.note_noise(noise, here.excess, values, work.expected, column_rate, work.sums)
            samples += len(values)
    models.learn_noise(noise, work.sums, samples, rate)
    noise.lessons += 1


@part
def _keep_watch(watch: Watch, misfits: bool, moved: bool, of_level: float, power: float) -> None:
    """A survey is due after a misfit, a change of contrast or light, or a long time."""
    contrast = power / max(of_level + power, 1e-300)
    if not watch.usual_power:
        watch.usual_power, watch.usual_contrast, watch.contrast = (
            max(power, 1e-20),
            contrast,
            contrast,
        )
    watch.frames, watch.power = watch.frames + 1, power
    watch.misfit_frames = watch.misfit_frames + 1 if misfits else 0
    watch.contrast += (contrast - watch.contrast) / _CONTRAST_MEMORY
    waited = watch.frames - watch.surveyed
    changed = abs(watch.contrast - watch.usual_contrast) > _CONTRAST_CHANGE * watch.usual_contrast
    changed |= power < _DARK * watch.usual_power
    watch.due = watch.frames >= watch.routine or (changed and waited >= watch.patience)
    if watch.misfit_frames:
        watch.due = watch.misfit_frames >= LASTING_FRAMES and waited * _URGENCY >= watch.patience
    watch.due |= moved and not watch.has_fringes
