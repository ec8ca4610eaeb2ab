"""Each of the latest frames, tried as the onset of a step and of a ramp.

An event leaves a known trace g in the working filter's innovations ν, whose variance is S. Its
size is Σ gν/S over Σ g²/S, and it gains (Σ gν/S)² / Σ g²/S in χ². This is the generalised
likelihood ratio of Willsky and Jones (1976).
"""

import math
from typing import Annotated

from bamstream.kernels.algebra import fill
from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.monitoring.events.course import CURVED, ORDER, WORKING, Course, carry
from bamstream.monitoring.events.glitches import LONGEST_GLITCH

ONSETS = 64
"""Over more frames the prediction's error outweighs the noise, and little more is gained."""
STEP, RAMP, NOTHING = 0, 1, 2
_TRIALS = 2 * ONSETS

_RAMP_GAP_TICKS = 8
"""Across a longer gap, a ramp from just before it cannot be told from a step within it."""
_SCATTER_LOOKS = 512
"""The scatter of the gains is a mean over this many looks, which knows it to about 10%."""
_PRIOR_LOOKS = 4
"""The filter's own variances count for this many looks, so that the first few do not decide."""
_SLIGHT_RISE = 0.1
"""Of the innovations' variance. On white noise, neighbouring lanes differ by less."""
_DOUBTED_LOOKS = 32
"""What a guess at the scatter counts for: it has halved after 500 frames."""
_LARGEST_GAIN = 9.0
"""A gain counts as 3σ at most in the scatter, so that an event does not raise the threshold."""


class Onsets(Struct):
    """Trial `kind * ONSETS + slot` began at the frame in `slot` of a ring. All zero, it is idle."""

    unseen: Annotated[Floats, (ORDER, _TRIALS)]  # what the working state lacks of a unit event
    match: Annotated[Floats, _TRIALS]  # Σ gν/S
    information: Annotated[Floats, _TRIALS]  # Σ g²/S
    early_size: Annotated[Floats, ONSETS]  # of each step, when it could still be a glitch
    scatter: Annotated[Floats, _TRIALS]  # the mean gain less 1, by kind and age instead of slot
    looks: int
    newest: int  # the slot of the latest frame


@part
def advance(onsets: Onsets, course: Course, notable: float) -> bool:
    """Begin the latest frame's trials and match all with its innovation.

    Returns whether any gain is above `notable`.
    """
    unseen, t, bends = onsets.unseen, course.ticks, 1.0 if course.lane < CURVED else 0.0
    if t > _RAMP_GAP_TICKS:
        drop(onsets, RAMP)
    for kind in range(NOTHING):  # Carried over this step, each trial's trace is 1.
        n = kind * ONSETS + onsets.newest
        unseen[0, n], unseen[1, n], unseen[2, n], unseen[3, n] = 1 - kind * t, kind, 0.0, 0.0
        onsets.match[n] = onsets.information[n] = 0.0

    gains, weight, above = course.gain, 1 / course.spread[WORKING], 0
    k0, k1, k2, k3 = gains[0, WORKING], gains[1, WORKING], gains[2, WORKING], gains[3, WORKING]
    weighted = weight * course.innovation[WORKING]
    for n in range(_TRIALS):
        trace, b, c, d = carry(
            t, unseen[0, n], unseen[1, n], bends * unseen[2, n], bends * unseen[3, n]
        )
        unseen[0, n], unseen[1, n] = trace - k0 * trace, b - k1 * trace
        unseen[2, n], unseen[3, n] = c - k2 * trace, d - k3 * trace
        match = onsets.match[n] + trace * weighted
        information = onsets.information[n] + trace * trace * weight
        onsets.match[n], onsets.information[n] = match, information
        above += match * match > notable * information
    slot = slot_of(onsets, LONGEST_GLITCH)
    onsets.early_size[slot] = size(onsets, slot)
    return above > 0


@part
def slot_of(onsets: Onsets, age: int) -> int:
    """The slot of the onset that `age` frames have followed, itself included."""
    return (onsets.newest + 1 - age) % ONSETS


@part
def gain(onsets: Onsets, trial: int) -> float:
    """The χ² that an event would explain."""
    information = onsets.information[trial]
    return float(onsets.match[trial] ** 2 / information) if information else 0.0


@part
def size(onsets: Onsets, trial: int) -> float:
    """Of a step in µas, and of a ramp in µas a tick."""
    information = onsets.information[trial]
    return float(onsets.match[trial] / information) if information else 0.0


@part
def has_lasted(onsets: Onsets, age: int) -> bool:
    """Whether a step's size is nearer to what it was than to what a glitch's would be by now."""
    slot = slot_of(onsets, age)
    early = onsets.early_size[slot]
    return bool(size(onsets, slot) * early >= early**2 * (1 + LONGEST_GLITCH / age) / 2)


@part
def likeliest(onsets: Onsets, kind: int) -> tuple[float, int]:
    """The largest gain of a kind of event, and that event's age."""
    best, best_age = 0.0, 1
    for age in range(1, ONSETS + 1):
        own = gain(onsets, kind * ONSETS + slot_of(onsets, age))
        if own > best:
            best, best_age = own, age
    return best, best_age


@part
def measure_scatter(onsets: Onsets, excess: float) -> None:
    """Learn what noise alone gains at each age: 1 if it is white and as stated."""
    onsets.looks += 1
    share = 1 / min(onsets.looks + _PRIOR_LOOKS, _SCATTER_LOOKS)
    for kind in (STEP, RAMP):
        for age in range(1, ONSETS + 1):
            trial, n = kind * ONSETS + slot_of(onsets, age), kind * ONSETS + age - 1
            if onsets.information[trial]:
                largest = _LARGEST_GAIN * (1 + max(onsets.scatter[n], excess))
                onsets.scatter[n] += share * (
                    min(gain(onsets, trial), largest) - 1 - onsets.scatter[n]
                )


@part
def usual_gain(onsets: Onsets, kind: int, age: int, excess: float) -> float:
    """The gain of noise: that of white noise, unless more is measured, and then a safe value.

    It begins to rise where the measure is one of its errors too high, and ends two errors above it.
    """
    error = math.sqrt(2 / min(onsets.looks + _PRIOR_LOOKS, _SCATTER_LOOKS))
    ratio = (1 + onsets.scatter[kind * ONSETS + age - 1]) / (1 + excess)
    return float((1 + excess) * max(1.0, min(3 * (ratio - error) - 2, ratio * (1 + 2 * error))))


@part
def expect_colour(onsets: Onsets, before: float, excess: float) -> None:
    """The course now leaves more of the angle over: its excess was `before`.

    What is newly left over is not white, and the scatter has not seen it. Until it has, take it to
    be shared by half of an event's frames.
    """
    rise = (1 + excess) / (1 + before) - 1
    if rise > _SLIGHT_RISE:
        onsets.looks = min(onsets.looks, _DOUBTED_LOOKS)
        for n in range(_TRIALS):
            gain_of_colour = (1 + before) * (1 + rise * (1 + n % ONSETS) / 2)
            onsets.scatter[n] = max(onsets.scatter[n], gain_of_colour - 1)


@part
def forget(onsets: Onsets) -> None:
    """Measure the scatter anew."""
    fill(onsets.scatter, 0.0)
    onsets.looks = 0


@part
def drop(onsets: Onsets, first_kind: int) -> None:
    """End the trials of ramps or, from `STEP` on, all."""
    for n in range(first_kind * ONSETS, _TRIALS):
        onsets.match[n] = onsets.information[n] = 0.0
        for order in range(ORDER):
            onsets.unseen[order, n] = 0.0
