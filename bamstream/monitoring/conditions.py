"""The conditions behind the pipeline's alarms, tested frame by frame."""

import math
from typing import NamedTuple

from bamstream.kernels.jit import kernel, part, unchecked
from bamstream.kernels.structs import Struct, Structs
from bamstream.messages import CRITICAL, WARNING, Floats, Integers
from bamstream.metrology.fit import NO_SIGNAL, OK, WARMING, Fit
from bamstream.monitoring import jumps, latches, prediction
from bamstream.monitoring.latches import Latch, announce, observe
from bamstream.settings import Settings

_HYSTERESIS = 0.9  # An alarm clears below this share of its threshold.
_LONGEST_GAP = 150  # ticks across which a jump is looked for
_FORGETTING_GAP = 1e5
_AGREEMENT_FRAMES = 10_000
_AGREEMENT_LEARNT = 24
_LASTING_DISAGREEMENT = 100
_MOTION_SLACK = 0.005  # Pixel gain gives each estimator its own small error of scale.


class Limits(NamedTuple):
    """The settings that the detectors use."""

    uas_per_px: float
    persistence: int
    clear_frames: int
    change_sigmas: float
    jump_sigmas: float
    jump_min_uas: float
    disagreement_sigmas: float
    warning_uas: float
    critical_uas: float


def limits_of(settings: Settings) -> Limits:
    """The detectors' share of the settings."""
    return Limits(
        uas_per_px=settings.uas_per_px,
        persistence=int(settings.persistence),
        clear_frames=int(settings.clear_frames),
        change_sigmas=settings.chi2_sigmas,
        jump_sigmas=settings.jump_sigmas,
        jump_min_uas=settings.jump_min_uas,
        disagreement_sigmas=settings.disagreement_sigmas,
        warning_uas=settings.bav_warning_uas or math.inf,
        critical_uas=settings.bav_critical_uas or math.inf,
    )


class Agreement(Struct):
    """The usual difference of one estimator from ML, and the shifts at which it was learnt."""

    count: int
    offset_px: float
    scatter: float  # its variance over that of ML
    shift1_px: float
    shift2_px: float


class Time(Struct):
    """The time of the latest frame."""

    tick: float  # in cadences


class State(NamedTuple):
    """The state of all detectors."""

    latches: Structs  # one for each of `latches.IDENTITIES`
    agreement: Structs  # one for each of `latches.ESTIMATORS`
    time: Time
    predictor: prediction.Bank
    jumps: jumps.Jumps


@unchecked
@kernel
def detect(
    state: State, limits: Limits, fits: Structs, mc_px: Floats, seq: Integers, clock: Floats,
    events: Structs,
) -> int:  # fmt: skip
    """Run every detector over `fits[channels, frames]`; fill `events[1:]`, return their number."""
    events[0].index = 0
    for index in range(len(seq)):
        state.time.tick += clock[index, 0] if clock[index, 0] < _LONGEST_GAP else _FORGETTING_GAP
        for channel in range(len(fits)):
            _signal(state.latches, limits, fits[channel, index], channel, index, events)
            _match(state.latches, limits, fits[channel, index], channel, index, events)
        one, two = fits[0, index], fits[len(fits) - 1, index]
        if len(fits) == 2 and one.status != NO_SIGNAL and two.status != NO_SIGNAL:
            _jump(state, limits, one, two, seq[index], index, events)
            bav_uas = (one.shift_px - two.shift_px) * limits.uas_per_px
            _limit(state.latches[latches.BAV_LIMIT], limits, bav_uas, index, events)
            if one.status == OK and two.status == OK:
                _disagreement(state, limits, one, two, mc_px[index], index, events)
    return int(events[0].index)


@part
def _signal(
    all_latches: Structs, limits: Limits, fit: Fit, channel: int, index: int, events: Structs
) -> None:
    """`no_signal`. Its value is the number of frames in a row without fringes."""
    alarm, dark = latches.NO_SIGNAL + channel, fit.status == NO_SIGNAL
    latch = all_latches[alarm]
    observe(latch, latch.bad_frames + 1.0 if dark else 0.0, dark, not dark)
    latch.threshold = limits.persistence
    if not latch.severity and latch.bad_frames >= limits.persistence:
        announce(latch, alarm, CRITICAL, index, events)
    elif latch.severity and latch.good_frames >= limits.clear_frames:
        announce(latch, alarm, 0, index, events)


@part
def _match(
    all_latches: Structs, limits: Limits, fit: Fit, channel: int, index: int, events: Structs
) -> None:
    """`chi2`. Its value is the largest departure of χ² or a fitted term, in σ."""
    if fit.status == NO_SIGNAL:
        return
    alarm, sigmas = latches.CHI2 + channel, fit.change_sigmas
    latch = all_latches[alarm]
    observe(
        latch, sigmas, sigmas > limits.change_sigmas, sigmas < _HYSTERESIS * limits.change_sigmas
    )
    latch.threshold = limits.change_sigmas
    if not latch.severity and (latch.bad_frames >= limits.persistence or fit.replaced):
        latch.cause = fit.change_cause
        announce(latch, alarm, WARNING, index, events).detail = fit.change_size
    elif latch.severity and latch.good_frames >= limits.clear_frames:
        announce(latch, alarm, 0, index, events)


@part
def _jump(
    state: State, limits: Limits, one: Fit, two: Fit, seq: int, index: int,
    events: Structs,
) -> None:  # fmt: skip
    """`bav_jump`. Every jump raises it, even before the last has cleared."""
    latch, scale = state.latches[latches.BAV_JUMP], limits.uas_per_px
    bav_uas = (one.shift_px - two.shift_px) * scale
    sigma_uas = math.sqrt(one.sigma_px**2 + two.sigma_px**2) * scale
    jump, bank = state.jumps, state.predictor
    found = jumps.add(jump, bank, state.time.tick, bav_uas, sigma_uas, seq, limits.jump_sigmas)
    armed = one.status != WARMING or two.status != WARMING
    if found and armed and abs(jump.step) >= limits.jump_min_uas:
        observe(latch, jump.step, True, False)
        latch.threshold = max(jump.threshold, limits.jump_min_uas)
        announce(latch, latches.BAV_JUMP, CRITICAL, index, events).detail = jump.seq_since
    elif latch.severity:
        observe(latch, latch.latest, False, True)
        if latch.good_frames >= limits.clear_frames:
            announce(latch, latches.BAV_JUMP, 0, index, events)


@part
def _limit(latch: Latch, limits: Limits, bav_uas: float, index: int, events: Structs) -> None:
    """`bav_limit`. A warning is raised again when it becomes critical."""
    size, lowest = abs(bav_uas), min(limits.warning_uas, limits.critical_uas)
    next_limit = limits.critical_uas if latch.severity else lowest
    observe(latch, bav_uas, size > next_limit, size < _HYSTERESIS * lowest)
    if latch.severity < CRITICAL and latch.bad_frames >= limits.persistence:
        critical = size > limits.critical_uas
        latch.threshold = limits.critical_uas if critical else limits.warning_uas
        latch.bad_frames = 0
        announce(latch, latches.BAV_LIMIT, CRITICAL if critical else WARNING, index, events)
    elif latch.severity and latch.good_frames >= limits.clear_frames:
        announce(latch, latches.BAV_LIMIT, 0, index, events)


@part
def _disagreement(
    state: State, limits: Limits, one: Fit, two: Fit, mc_px: float, index: int,
    events: Structs,
) -> None:  # fmt: skip
    """`disagreement`. Its value is how far CT or MC has moved from its usual offset to ML."""
    latch, ml_px = state.latches[latches.DISAGREEMENT], one.shift_px - two.shift_px
    sigma_px = math.sqrt(one.sigma_px**2 + two.sigma_px**2)
    share = parted_px = allowed_px = 0.0
    cause = 0
    for estimator, estimate_px in enumerate((one.ct_px - two.ct_px, mc_px)):
        usual = state.agreement[estimator]
        if math.isnan(estimate_px) or latch.bad_frames >= _LASTING_DISAGREEMENT:
            usual.count = 0
            continue
        apart_px = estimate_px - ml_px - usual.offset_px
        moved_px = abs(one.shift_px - usual.shift1_px) + abs(two.shift_px - usual.shift2_px)
        limit_px = limits.disagreement_sigmas * sigma_px * math.sqrt(max(1.0, usual.scatter))
        limit_px += _MOTION_SLACK * moved_px
        if usual.count >= _AGREEMENT_LEARNT and abs(apart_px) > share * limit_px:
            share, parted_px, allowed_px, cause = (
                abs(apart_px) / limit_px,
                apart_px,
                limit_px,
                estimator,
            )
        if usual.count < _AGREEMENT_LEARNT or abs(apart_px) < limit_px:
            _learn_agreement(usual, apart_px, sigma_px, one, two)
    observe(latch, parted_px * limits.uas_per_px, share > 1, share < _HYSTERESIS)
    if not latch.severity and latch.bad_frames >= limits.persistence:
        latch.threshold, latch.cause = allowed_px * limits.uas_per_px, cause
        announce(latch, latches.DISAGREEMENT, WARNING, index, events)
    elif latch.severity and latch.good_frames >= limits.clear_frames:
        announce(latch, latches.DISAGREEMENT, 0, index, events)


@part
def _learn_agreement(
    usual: Agreement, apart_px: float, sigma_px: float, one: Fit, two: Fit
) -> None:
    usual.count += 1
    share = 1 / min(usual.count, _AGREEMENT_FRAMES)
    usual.offset_px += share * apart_px
    usual.shift1_px += share * (one.shift_px - usual.shift1_px)
    usual.shift2_px += share * (two.shift_px - usual.shift2_px)
    if usual.count > 1:
        square = (apart_px / sigma_px) ** 2
        usual.scatter += (square - usual.scatter) / min(usual.count - 1, _AGREEMENT_FRAMES / 10)
