"""Events under the real spin. Each docstring is the experiment's text on the page."""

from typing import NamedTuple

import numpy as np

from bamstream import Pipeline
from simulator import simulate
from tests.analysis.records import plain, summary_of
from tests.monitoring.series import (
    CADENCE_S,
    HARMONICS_UAS,
    PERIOD_S,
    SIGMA_UAS,
    SPIN,
    START,
    Rig,
    detect,
    flight_signal,
    raised,
)
from tests.qualification.findings import Outcome

YEAR = round(365.25 * 86_400 / CADENCE_S)  # frames
AFTERMATH = 5 * SPIN  # The longest drift, and the two spins of fits that follow it.


class Case(NamedTuple):
    """An event with the keys of the simulator's `bav_step`, and its target."""

    size_uas: float
    within: int  # frames
    share: float  # of the trials in which it must be found
    shape: dict = {}  # noqa: RUF012
    gap_h: tuple = (0, 0)
    channels: int = 2


CASES = {
    "Step of 5 µas": Case(5, 30, 0.9),
    "Step of 3 µas": Case(3, 90, 0.9),
    "30 µas over 10 min": Case(30, 60, 1, {"ramp_s": 600}),
    "100 µas with τ = 30 min": Case(100, 60, 1, {"tau_s": 1800}),
    "500 µas with τ = 2 h": Case(500, 60, 1, {"tau_s": 7200}),
    "50 µas in a gap of 0.5 to 5 h": Case(50, 30, 1, gap_h=(0.5, 5)),
    "One channel, step of 30 µas": Case(30, 10, 1, channels=1),
}


def _from_series(case, seed, at, gap, size_uas):
    frames = np.arange(at + (AFTERMATH if case.shape else case.within))
    ticks, since_s = frames + gap * (frames >= at), CADENCE_S * np.maximum(frames - at, 0)
    if "ramp_s" in case.shape:
        shape = np.minimum(since_s / case.shape["ramp_s"], 1)
    else:
        shape = -np.expm1(-since_s / case.shape["tau_s"]) if case.shape else frames >= at
    bav = flight_signal(ticks, seed) + size_uas * shape
    return raised(Rig(case.channels).run(bav, time=START + CADENCE_S * ticks).alarms)


def _from_frames(case, seed, at, gap, size_uas):
    events = [{"kind": "gap", "frame": at, "seconds": CADENCE_S * gap}] if gap else []
    run = simulate(
        "spin",
        frames=at + (AFTERMATH if case.shape else case.within),
        channels=case.channels,
        seed=seed,
        optics_seed=seed,
        spin_period_s=PERIOD_S,
        wander_deg=7,
        harmonics_uas=list(HARMONICS_UAS),
        phases_deg=np.random.default_rng(seed).uniform(0, 360, len(HARMONICS_UAS)).tolist(),
        events=[*events, {"kind": "bav_step", "frame": at, "size_uas": size_uas} | case.shape],
    )
    return raised(Pipeline().process(run.frames, time=run.truth["time"]).alarms)


def _trial(case, seed, source):
    """The frames to the first alarm of the right sign, and the number with the wrong one."""
    rng = np.random.default_rng([seed, 2])
    at, sign = rng.integers(3 * SPIN, 5 * SPIN), int(rng.choice([-1, 1]))
    gap = round(rng.uniform(*case.gap_h) * 3600 / CADENCE_S)
    found = source(case, seed, int(at), gap, sign * case.size_uas)
    later = [alarm for alarm in found if alarm.seq >= at]
    right = [alarm.seq + 1 - at for alarm in later if alarm.value * sign > 0]
    return min(right, default=np.inf), len(later) - len(right)


def _cell(case, trials):
    delays = trials[trials[:, 0] <= case.within, 0]
    took = f", in {np.median(delays):.0f} (at most {delays.max():.0f})" if len(delays) else ""
    return f"{len(delays)} of {len(trials)}{took}"


def events(full):
    """Steps, drifts and gaps under the real spin

    Eight harmonics of 1,000 to 2 µas with a period of 21,674 s and a wandering phase, a drift,
    noise of 2.3 µas and default settings. Each event comes with either sign at a random frame of
    the fourth or fifth spin, and a ramp is followed for five spins more. The trials are of the
    detectors on a series, and of the whole pipeline on simulated frames. A cell of the second table
    has the events found in time and the median frames taken.
    """
    outcome, wrong = Outcome(table=[["Event", "Series", "Frames"]]), 0
    for number, (label, case) in enumerate(CASES.items(), 1):
        series, frames = (
            np.array([_trial(case, 1000 * number + n, source) for n in range(count)]).reshape(-1, 2)
            for source, count in ((_from_series, 400 if full else 40), (_from_frames, 10 * full))
        )
        both = np.vstack([series, frames])
        share = np.mean(both[:, 0] <= case.within)
        outcome.between(f"{label}: share found in {case.within} frames", share, case.share, 1)
        outcome.table.append([label, _cell(case, series), _cell(case, frames)])
        wrong += int(both[:, 1].sum())
    outcome.between("Alarms of the other sign afterwards", wrong, 0, 0, form="d")
    return outcome


def _glitches(seed):
    """Alarms among 100 glitches, each of any length, size and sign."""
    rng, firsts = np.random.default_rng([seed, 2]), 3 * SPIN + 200 * np.arange(100)
    bav = flight_signal(np.arange(firsts[-1] + 200), seed)
    for first in firsts:
        bav[first : first + rng.integers(1, 5)] += rng.choice([-1, 1]) * rng.uniform(15, 60)
    return len(detect(bav))


def _gaps(seed):
    """Alarms around ten gaps, which are three spins apart."""
    frames, gaps = np.arange(33 * SPIN), np.random.default_rng([seed, 2]).integers(90, 900, 10)
    ticks = frames + np.append(0, np.cumsum(gaps))[frames // (3 * SPIN)]
    return len(detect(flight_signal(ticks, seed), ticks))


def _bench(seed):
    """Alarms in 6,000 frames of a mirror that sways, sweeps or speeds up."""
    rng, frames = np.random.default_rng([seed, 2]), np.arange(6000.0)
    period, amplitude = 20 * 100 ** rng.uniform(), 10 ** rng.uniform(-0.5, 5)
    sway = amplitude * np.sin(2 * np.pi * (frames / period + rng.uniform()))
    sweep, speeding = 10 ** rng.uniform(-3, 3) * frames, 10 ** rng.uniform(-6, 1) * frames**2 / 2
    path = (sway, sway, sway, sweep, sweep + speeding)[seed % 5] + rng.normal(size=len(frames))
    rig = Rig(channels=1, spin_period_h=rng.choice([None, 0]))
    time = START + frames * rng.choice([CADENCE_S, 0.01])
    return len(raised(rig.run(SIGMA_UAS * path, time=time).alarms))


def silence(full):
    """False alarms

    The detectors alone, under the same spin. Glitches last 1 to 4 frames and have 15 to 60 µas. A
    bench has one channel, at a cadence of 20 s or 0.01 s, with the spin unset or 0. Its mirror
    sweeps, speeds up, or sways with a period of 20 to 2,000 frames and 0.3 to 1e5 times the noise.
    """
    outcome, years = Outcome(), 30 if full else 0.2
    ticks = np.arange(round(YEAR * min(years, 1)))
    alarms = sum(len(detect(flight_signal(ticks, seed))) for seed in range(max(int(years), 1)))
    outcome.at_most(f"Alarms a year, over {years} years", alarms / years, 1, digits=2)
    for label, run, each, count in (
        ("glitches", _glitches, 100, 40),
        ("gaps of 0.5 to 5 h", _gaps, 10, 40),
        ("records of a bench", _bench, 1, 2000),
    ):
        count //= 1 if full else 20
        alarms = sum(map(run, range(count)))
        outcome.between(f"Alarms from {count * each:,} {label}", alarms, 0, 0, form="d")
    return outcome


def months(full):
    """A report on 75 days

    Twelve plain tables of `seq`, `time`, `bav_uas` and `bav_sigma_uas` under the same spin, each
    with its own phases and one jump of 12 µas at a random frame. The period found is the record's
    mean, which the wander itself moves from 21,674 s.
    """
    outcome, ticks = Outcome(), np.arange(75 * 4320)
    errors, periods, offsets, others = [], [], [], 0
    for seed in range(12 if full else 1):
        at = np.random.default_rng([seed, 2]).integers(SPIN, len(ticks) - SPIN)
        bav = flight_signal(ticks, seed) + 12 * (ticks >= at)
        summary = summary_of(plain(START + CADENCE_S * ticks, bav))
        errors.append(
            np.subtract([h["amplitude_uas"] for h in summary["harmonics"]], HARMONICS_UAS)
        )
        periods.append(summary["spin_period_s"] - PERIOD_S)
        offsets.append(min((abs(jump["seq"] - at) for jump in summary["jumps"]), default=np.inf))
        others += len(summary["jumps"][1:]) + len(summary["notes"])
    outcome.at_most("Error of any harmonic's amplitude", errors, 1, " µas", digits=2)
    outcome.at_most("Error of the period", periods, 5, " s", digits=1)
    outcome.at_most("Frames between the jump and its onset", offsets, 0, digits=0)
    outcome.between("Other jumps, and notes", others, 0, 0, form="d")
    return outcome


EXPERIMENTS = [events, silence, months]
