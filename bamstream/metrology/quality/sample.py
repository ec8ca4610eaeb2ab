"""A sample of a channel's frames, and when its template is next to be reviewed against them.

χ² cannot see an error of scale: the template absorbs whatever stands still, and so fits each frame
while its slope is wrong. Only frames from different shifts, side by side, can show that.
"""

from typing import NamedTuple

import numpy as np

from bamstream.kernels.algebra import copy
from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats, Integers
from bamstream.metrology.fit import BY_HITS, BY_PERIOD, Fit

FRAMES = 48  # A model fitted to these is good to a fifth of one frame's σ.
FEWEST_FRAMES = 8  # from which anything can be judged
SMALL_RAD = 0.1  # A slow drift can mimic any effect of a smaller motion.
MOST_EFFECT = 3.0  # times the motion: no error of a template makes a larger change of the frames

_MOST_SAMPLES = 2**17  # of long frames: 1 MB, which also bounds the time of a fit
_FIRST_REVIEW, _REVIEW_FACTOR = 12, 4  # The second is then the last frame but two of warming up.
_YOUNG = 500  # frames, until which the sample still gains much in length
_WAIT = 32_768  # frames. A change brings a review on by itself, and a routine one then costs 3%.
_WAIT_IN_DOUBT = 1024  # which renews most of a sample
_MARGIN = 0.5  # of the range reviewed: a misfit too small to be seen in it stays small this far out
_SMALL_MARGIN = 1.5  # likewise for a small motion, whose errors grow only in proportion
_MARGIN_IN_DOUBT = 0.15  # over which even a misfit of the third order grows by less than twice
_MARGIN_SIGMAS = 6.0  # Within these of the range, not even a wrong scale makes a wrong result.
_NOISIER, _LESS_STEADY = 1.5, 2.0  # than at the review: more than chance or a slow drift do
_ANCHOR_WINDOWS = 3  # By then the template has forgotten the frame that holds the zero point.
_PRIME, _MULTIPLIER = 65_521, 40_503  # for a draw that no steady sweep can keep step with


class Schedule(Struct):
    """Counts of frames since the sample was emptied, and what the latest review has covered."""

    seen: int
    kept: int
    latest: int  # the slot of the frame kept last
    reviewed: int
    next_review: int
    low_px: float
    high_px: float
    margin_px: float
    noise_px: float
    contrast_scatter: float


class Sample(NamedTuple):
    """Slot 0 is the anchor, whose phase stays when the fringes are fitted anew."""

    numbers: Schedule
    frames: Floats  # [slots, pixels], as they came
    shift_px: Floats  # [slots]
    phase_rad: Floats  # [slots]
    times: Integers  # [slots]: the count of frames seen


def new_sample(pixels: int) -> Sample:
    slots = min(max(_MOST_SAMPLES // pixels, _FIRST_REVIEW), FRAMES)
    arrays = np.zeros((slots, pixels)), np.zeros(slots), np.zeros(slots), np.zeros(slots, np.int64)
    return Sample(Schedule.new(next_review=_FIRST_REVIEW), *arrays)


@part
def empty(sample: Sample) -> None:
    """The frames so far are of fringes that have changed."""
    schedule = sample.numbers
    schedule.seen, schedule.kept, schedule.next_review = 0, 0, _FIRST_REVIEW
    schedule.reviewed = 0


@part
def is_narrow(sample: Sample, wavenumber: float) -> bool:
    """Whether its fringes have moved so little that any change in time could pass for an effect."""
    return bool((sample.numbers.high_px - sample.numbers.low_px) * wavenumber < SMALL_RAD)


@part
def could_explain(sample: Sample, fit: Fit, wavenumber: float) -> bool:
    """Whether a frame has moved beyond the reviewed shifts by enough to cause its departure."""
    beyond_px = max(sample.numbers.low_px - fit.shift_px, fit.shift_px - sample.numbers.high_px)
    sized = fit.change_cause != BY_PERIOD and fit.change_cause != BY_HITS  # as a share of the light
    return bool(
        (abs(fit.change_size) if sized else SMALL_RAD) < MOST_EFFECT * wavenumber * beyond_px
    )


@part
def has_strayed(sample: Sample, fit: Fit) -> bool:
    """Whether a frame lies well beyond the shifts that have been reviewed."""
    schedule = sample.numbers
    beyond_px = max(schedule.low_px - fit.shift_px, fit.shift_px - schedule.high_px)
    return bool(beyond_px > schedule.margin_px + _MARGIN_SIGMAS * fit.sigma_px)


@part
def is_due(sample: Sample, fit: Fit, contrast_scatter: float) -> bool:
    """Whether it is time, or the noise or the contrast's scatter are no longer as reviewed.

    Both are noted a while after the review, when a new template has settled.
    """
    schedule = sample.numbers
    if schedule.seen + 1 >= schedule.next_review:
        return True
    if schedule.seen < schedule.reviewed + FRAMES:
        schedule.noise_px, schedule.contrast_scatter = fit.sigma_px, contrast_scatter
    noisier = not 1 / _NOISIER < fit.sigma_px / schedule.noise_px < _NOISIER
    return noisier or contrast_scatter > _LESS_STEADY * max(schedule.contrast_scatter, 1.0)


@part
def offer(
    sample: Sample, frame: Floats, fit: Fit, window: int, wanted: bool, hold_anchor: bool
) -> None:
    """Keep a frame if it is `wanted`, or else by chance, so that the sample spans the window."""
    schedule, slots = sample.numbers, len(sample.times)
    schedule.seen += 1
    if not schedule.kept:
        schedule.low_px = schedule.high_px = fit.shift_px
        schedule.margin_px = 0.0
    count = schedule.seen % _PRIME
    draw = (count * count + count) * _MULTIPLIER % _PRIME / _PRIME
    slot = int(draw * max(min(schedule.seen, window), slots))
    if schedule.kept < slots:
        slot, schedule.kept = schedule.kept, schedule.kept + 1
    elif wanted:
        slot = 1 + int(draw * (slots - 1))
    elif not slot and (hold_anchor or schedule.seen < sample.times[0] + _ANCHOR_WINDOWS * window):
        return
    if slot < slots:
        copy(frame, sample.frames[slot])
        sample.shift_px[slot], sample.phase_rad[slot] = fit.shift_px, fit.phase_rad
        sample.times[slot], schedule.latest = schedule.seen, slot


def reviewed(sample: Sample, radian_px: float, flawless: bool) -> None:
    """Note what a review has covered, and plan the next."""
    schedule, shifts_px = sample.numbers, sample.shift_px[: sample.numbers.kept]
    schedule.low_px = min(schedule.low_px, shifts_px.min())
    schedule.high_px = max(schedule.high_px, shifts_px.max())
    # A long sweep is reviewed as often as it renews the sample, and a slow drift is not.
    covered_px = min(schedule.high_px - schedule.low_px, max(np.ptp(shifts_px), radian_px))
    margin = _SMALL_MARGIN if covered_px < SMALL_RAD * radian_px / 2 else _MARGIN
    schedule.margin_px = (margin if flawless else _MARGIN_IN_DOUBT) * covered_px
    schedule.reviewed = schedule.seen
    if schedule.seen >= schedule.next_review:
        young = schedule.seen < _YOUNG
        schedule.next_review = _REVIEW_FACTOR * schedule.seen if young else schedule.seen + _WAIT
    if not flawless:  # The fault may pass, and the sample with it.
        schedule.next_review = min(schedule.next_review, schedule.seen + _WAIT_IN_DOUBT)


def correct_latest(sample: Sample, before_px: float, fit: Fit) -> None:
    """A frame has been measured again. It is in the sample if its former shift is."""
    if sample.shift_px[slot := sample.numbers.latest] == before_px:
        sample.shift_px[slot], sample.phase_rad[slot] = fit.shift_px, fit.phase_rad


def replace_shifts(sample: Sample, slots: Integers, shift_px: Floats, phase_rad: Floats) -> None:
    """New fringes have been fitted to these frames. Only their range counts as reviewed."""
    schedule = sample.numbers
    others = np.setdiff1d(np.arange(schedule.kept), slots)
    for line, new in ((sample.shift_px, shift_px), (sample.phase_rad, phase_rad)):
        line[others] += np.median(new - line[slots])
        line[slots] = new
    schedule.low_px, schedule.high_px = shift_px.min(), shift_px.max()
