"""The kernel that runs every detector, frame by frame."""

from typing import NamedTuple

from bamstream.kernels.jit import kernel, part, unchecked
from bamstream.kernels.structs import Structs
from bamstream.messages import Floats, Integers
from bamstream.metrology.fit import NO_SIGNAL, OK, SUSPECT, WARMING, Fit
from bamstream.monitoring import agreement, angle, fringes
from bamstream.monitoring.events.onsets import RAMP, STEP
from bamstream.monitoring.events.state import Watch
from bamstream.monitoring.events.watch import Measurement, forget_level, observe, pass_time
from bamstream.monitoring.latches import BAV_DRIFT, BAV_JUMP, BAV_LIMIT, DISAGREEMENT
from bamstream.monitoring.limits import Limits


class State(NamedTuple):
    """The state of all detectors."""

    latches: Structs  # one for each of `latches.IDENTITIES`
    agreement: Structs  # one for each of `latches.ESTIMATORS`
    watch: Watch


@unchecked
@kernel
def detect(
    state: State, limits: Limits, fits: Structs, mc_px: Floats, seq: Integers, stamps: Floats,
    clock: Floats, despun_uas: Floats, changes: Structs,
) -> int:  # fmt: skip
    """Run over `fits[channels, frames]`; fill `despun_uas` and `changes[1:]`, and count those."""
    changes[0].index = 0
    alarms, watch, pair = state.latches, state.watch, len(fits) == 2
    for index in range(len(seq)):
        time = pass_time(watch, limits.periods, stamps[index], clock[index, 0])
        for channel in range(len(fits)):
            fringes.check(alarms, limits, fits[channel, index], channel, index, changes)
        one, two = fits[0, index], fits[len(fits) - 1, index]
        if one.status == NO_SIGNAL or two.status == NO_SIGNAL:
            continue
        warming = one.status == WARMING and two.status == WARMING
        if one.rebased or two.rebased:
            forget_level(watch, warming)
            agreement.forget(state.agreement)

        frame = _measurement(one, two, pair, limits.uas_per_px, seq[index], time)
        found, despun_uas[index] = observe(watch, limits.periods, limits.jump_sigmas, frame)
        # A lone channel is usually a bench's, whose mirror is started and turned on purpose.
        drifts = found == RAMP and not warming and (pair or watch.event.from_line)
        jumps = found == STEP and not warming
        angle.check_jump(alarms[BAV_JUMP], limits, jumps, watch.event, index, changes)
        angle.check_drift(
            alarms[BAV_DRIFT], limits, drifts, watch.event, watch.drift, index, changes
        )
        angle.check_limit(alarms[BAV_LIMIT], limits, frame.angle_uas, index, changes)
        # CT and MC are made for Gaia's kind of fringes, and are no check on any other.
        if pair and one.status == OK and two.status == OK and one.rigid and two.rigid:
            latch = alarms[DISAGREEMENT]
            agreement.check(state.agreement, latch, limits, one, two, mc_px[index], index, changes)
    return int(changes[0].index)


@part
def _measurement(
    one: Fit, two: Fit, pair: bool, uas_per_px: float, seq: int, time: float
) -> Measurement:
    """The BAV of a pair of channels, or else the line of sight of the only one."""
    shift_px = one.shift_px - two.shift_px if pair else one.shift_px
    variance = (one.noise_px**2 + pair * two.noise_px**2) * uas_per_px**2
    suspect, lock_lost = (
        one.status == SUSPECT or two.status == SUSPECT,
        one.lock_lost or two.lock_lost,
    )
    return Measurement(seq, time, shift_px * uas_per_px, variance, suspect, lock_lost)
