"""One angle, watched frame by frame.

angle → take out the spin → hold back glitches → follow the course → try steps and ramps
                ↑                                                           │
                └───────── fit ← bins ← frames in which nothing began ←─────┘
"""

import math
from typing import NamedTuple

from bamstream.kernels.jit import part
from bamstream.monitoring.events import choice, course, despin, drift, glitches, onsets, timebase
from bamstream.monitoring.events.course import CURVED, ORDER, WORKING
from bamstream.monitoring.events.glitches import Sample
from bamstream.monitoring.events.onsets import NOTHING, ONSETS, RAMP, STEP
from bamstream.monitoring.events.state import Watch
from bamstream.monitoring.events.verdict import judge
from bamstream.monitoring.spin import learner, window
from bamstream.monitoring.spin.model import PeriodRange, signal_uas
from bamstream.monitoring.spin.trend import CONTINUES, NEW_COURSE, NEW_LEVEL

_BLIND_FRAMES = 40
"""At the start: the course has by then been chosen twice."""
_SETTLED_FRAMES = 200
"""After a new start. Until then the excess changes from choice to choice on white noise too."""
_PROVING_FRAMES = 500
"""Before the course may be a line. Any sway looks like one for a while about its middle."""
_LONG_GAP_TICKS = 150
"""No cubic bridges more. Only the despun angle is followed across such a gap."""
_DOUBTFUL_TICKS = 4
"""A frame after such a gap may only have a wrong time, so the spin is not learnt from it."""


class Measurement(NamedTuple):
    """One frame's angle."""

    seq: int
    time: float
    angle_uas: float
    variance: float  # µas²
    suspect: bool
    lock_lost: bool


@part
def pass_time(watch: Watch, periods: PeriodRange, stamp: float, ticks: float) -> float:
    """Take every frame's time, with or without an angle. Returns it as the spin counts it."""
    time, elapsed_s, after_wild = timebase.advance(watch.timebase, stamp, ticks)
    # The clock reports a long gap also where it does not know the length; the times then differ.
    measured = abs(elapsed_s / (ticks * watch.timebase.cadence_s) - 1) < 0.5
    bridged = ticks < _LONG_GAP_TICKS or (measured and despin.is_despun(watch, periods))
    if after_wild or not bridged:
        watch.flow.held, watch.course.fresh = 0, 0
    return time


@part
def forget_level(watch: Watch, thoroughly: bool) -> None:
    """The angle may step at the next frame for no cause of its own, and its noise may change."""
    watch.flow.held, watch.course.fresh = 0, 0
    if thoroughly:
        _forget_noise(watch)


@part
def _forget_noise(watch: Watch) -> None:
    """Begin as at the first frame, but for the spin."""
    choice.forget(watch.scores, watch.course)
    onsets.forget(watch.onsets)
    watch.event.frame = 0


@part
def observe(
    watch: Watch, periods: PeriodRange, sigmas: float, frame: Measurement
) -> tuple[int, float]:
    """The kind of event that this frame confirms, and its despun angle or NaN.

    `watch.event` then describes the event.
    """
    flow, found = watch.flow, NOTHING
    expired = learner.has_expired(watch.spin.used, frame.time)
    flow.overdue = expired and not flow.overdue  # One wild time must not cost the spin.
    if flow.overdue or not (math.isfinite(frame.angle_uas) and 0 < frame.variance < math.inf):
        return found, math.nan
    spin_uas = _hold(watch, periods, frame, expired)
    if not despin.is_despun(watch, periods):
        spin_uas = learner.rough_signal_uas(watch.spin, frame.time)
    despun_uas = frame.angle_uas - spin_uas
    while flow.held and found == NOTHING:
        excess = choice.present_excess(watch.scores)
        count, glitch = glitches.screen(watch.held, flow.held, watch.course, excess)
        if not count:
            return found, despun_uas
        if _release(watch, periods, sigmas, count, glitch):
            found = _conclude(watch, sigmas)
    noise_uas = math.sqrt(watch.course.variance * (1 + watch.scores.excess))
    lag_s = ONSETS * watch.timebase.cadence_s
    if not flow.held and learner.refit(watch.spin, periods, frame.time, lag_s, noise_uas):
        despin.adopt(watch)
    return found, despun_uas


@part
def _hold(watch: Watch, periods: PeriodRange, frame: Measurement, expired: bool) -> float:
    """Put the frame behind those that are held. Returns the spin's signal at its time."""
    flow, spin, tick = watch.flow, watch.spin.used, watch.timebase.tick
    gap = tick - (watch.held[flow.held - 1].tick if flow.held else watch.course.tick)
    join = NEW_LEVEL if frame.lock_lost else CONTINUES
    if expired:
        despin.abandon(watch)
        flow.held, join = 0, NEW_COURSE
    elif gap >= _LONG_GAP_TICKS and despin.is_despun(watch, periods):
        flow.held = 0
        if frame.lock_lost:  # an outage, after which the angle may settle for a long time
            choice.start_over(watch.scores, watch.course)
            join = NEW_COURSE
        elif spin.period_s:
            despin.bridge_gap(watch, frame.time)
    sample = watch.held[flow.held]
    sample.seq, sample.tick, sample.time, sample.join = frame.seq, tick, frame.time, join
    sample.angle_uas, sample.variance = frame.angle_uas, frame.variance
    sample.spin_uas = signal_uas(spin, frame.time)
    sample.teaches = not (frame.suspect or frame.lock_lost) and gap < _DOUBTFUL_TICKS
    flow.held += 1
    return float(sample.spin_uas)


@part
def _release(watch: Watch, periods: PeriodRange, sigmas: float, count: int, glitch: bool) -> bool:
    """Follow or drop the first `count` held frames. Returns whether an event may be at hand."""
    flow, held, notable = watch.flow, watch.held, False
    for frame in range(count):
        flow.join = max(flow.join, held[frame].join)
        if glitch or count == 1:  # Several frames that stay away together are a step, not noise.
            choice.feel_noise(watch.scores, held[frame].pull)
        if not glitch:
            notable = _follow(watch, periods, sigmas, held[frame])
    flow.held -= count
    for frame in range(flow.held):
        held[frame] = held[frame + count]
    return notable


@part
def _follow(watch: Watch, periods: PeriodRange, sigmas: float, sample: Sample) -> bool:
    bank, scores, trials = watch.course, watch.scores, watch.onsets
    course.update(bank, sample.tick, sample.angle_uas - sample.spin_uas, sample.variance)
    trials.newest = (trials.newest + 1) % ONSETS
    _teach(watch, periods, watch.recent[trials.newest])
    watch.recent[trials.newest] = sample
    newest = watch.recent[trials.newest]
    newest.join, watch.flow.join = watch.flow.join, CONTINUES
    notable = onsets.advance(trials, bank, sigmas**2 * (1 + scores.excess) / 2)
    if bank.fresh <= course.SETTLING_FRAMES or bank.frames < _BLIND_FRAMES:
        onsets.drop(trials, STEP)
        notable, newest.teaches, newest.join = False, False, max(newest.join, NEW_LEVEL)
    if watch.drift.frames:
        drift.follow(watch.drift, bank)
        newest.teaches = False
    if bank.fresh > course.SETTLING_FRAMES + 1:
        choice.score(scores, bank, sample.variance)
        if not bank.frames % choice.EVERY_FRAMES:
            _review(watch, despin.is_despun(watch, periods), notable)
    return notable and bank.frames > 0


@part
def _teach(watch: Watch, periods: PeriodRange, sample: Sample) -> None:
    """Hand the spin a frame that can no longer be an event's onset."""
    sums, bins, period_s = watch.spin.window, watch.spin.bins, periods.centre_s
    if period_s and sample.join != CONTINUES:
        window.cut(sums, bins, period_s, sample.join)
    if period_s and sample.teaches:
        window.add(sums, bins, period_s, sample.time, sample.angle_uas, sample.variance)


@part
def _review(watch: Watch, despun: bool, notable: bool) -> None:
    """Measure the noise and choose the course anew."""
    if choice.is_outdated(watch.scores, watch.course):
        _forget_noise(watch)
        return
    onsets.measure_scatter(watch.onsets, watch.scores.excess)
    proven = despun and watch.course.frames >= _PROVING_FRAMES
    lane = choice.likeliest(watch.scores, WORKING if proven else CURVED)
    if not (notable and watch.course.lane >= CURVED):  # A suppler lane would absorb the event.
        before, stiffer = watch.scores.excess, lane > watch.course.lane
        choice.choose(watch.scores, watch.course, lane)
        settled = watch.course.fresh > _SETTLED_FRAMES
        if stiffer and settled and choice.excess_persists(watch.scores, lane):
            onsets.expect_colour(watch.onsets, before, watch.scores.excess)
    if despun and watch.drift.frames:
        choice.rescue(watch.scores, watch.course)


@part
def _conclude(watch: Watch, sigmas: float) -> int:
    """Act on the event that is confirmed, if any. A turn within a drift is no new one."""
    bank, trials, event, unseen = watch.course, watch.onsets, watch.event, watch.scratch
    drifting, straight = watch.drift.frames > 0, bank.lane >= CURVED
    unsettled = drifting or bank.frames - event.frame < ONSETS
    excess = choice.present_excess(watch.scores)
    wave = learner.wave_variance(watch.spin.used, watch.recent[trials.newest].time)
    kind, age, least_gain = judge(trials, sigmas, excess, wave, straight, unsettled)
    if kind == NOTHING:
        return kind
    slot = onsets.slot_of(trials, age)
    onset, trial = watch.recent[slot], kind * ONSETS + slot
    size, variance = onsets.size(trials, trial), 1 / trials.information[trial]
    ticks = 1.0 if kind == STEP else bank.tick - onset.tick + 1
    event.size_uas, event.threshold_uas = size * ticks, math.sqrt(least_gain * variance) * ticks
    event.onset_seq, event.frame, event.from_line = onset.seq, bank.frames, straight
    for order in range(ORDER):
        unseen[order] = trials.unseen[order, trial]
    if kind == STEP:
        course.absorb_step(bank, unseen, size, variance)
        watch.drift.level_uas += size
    else:
        if not drifting:
            level_uas = bank.state[0, WORKING] + size * (unseen[0] - ticks)
            slope_uas = bank.state[1, WORKING] + size * (unseen[1] - 1)
            drift.begin(watch.drift, bank, level_uas, slope_uas, event.size_uas)
        watch.drift.frames = 1
        choice.start_over(watch.scores, bank)
    onsets.drop(trials, STEP)
    for frame in range(ONSETS):  # The onset of a small event is uncertain.
        watch.recent[frame].teaches = False
    watch.flow.join = NEW_LEVEL if kind == STEP else NEW_COURSE
    return NOTHING if kind == RAMP and drifting else kind
