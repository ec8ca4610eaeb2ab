"""When each frame is exposed, and the state that the signal and the events leave it in."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bamstream.messages import Floats, Integers
from simulator import events
from simulator.scenario import Scenario

_DAY_S = 86_400


class Conditions(NamedTuple):
    """The state of one channel, apart from its shift. The defaults are the nominal state."""

    flux: float = 1.0
    contrast: float = 1.0
    extra_background: float = 0.0
    reshaping: float = 0.0
    scale: float = 1.0
    slide_px: float = 0.0
    """What is `x` pixels from the centre shows the nominal pattern at `scale x + slide_px`."""
    extra_tracks: float = 0.0


def elapsed_s(scenario: Scenario, seq: Integers) -> Floats:
    """Seconds from the start to each frame."""
    elapsed = seq.astype(np.float64) * scenario.cadence_s
    for event in scenario.events:
        if isinstance(event, events.Gap):
            elapsed += event.seconds * (seq >= event.frame)
    return elapsed


def lines_of_sight_uas(scenario: Scenario, seq: Integers) -> Floats:
    """`[frames, channels]`. Two channels share the signal equally; one alone has all of it."""
    elapsed = elapsed_s(scenario, seq)
    spin = 2 * np.pi * elapsed / scenario.spin_period_s
    spin += np.radians(scenario.wander_deg) * np.sin(2 * np.pi * elapsed / scenario.wander_period_s)
    bav = scenario.drift_uas_per_day * elapsed / _DAY_S
    phases = dict(enumerate(np.radians(scenario.phases_deg), 1))
    for order, amplitude in enumerate(scenario.harmonics_uas, 1):
        bav += amplitude * np.sin(order * spin + phases.get(order, 0.0))
    shares = (0.5, -0.5) if scenario.channels == 2 else (1.0,)
    los = np.outer(bav, shares) + scenario.common_uas * np.cos(spin)[:, None]
    los += _sway_and_sweep_uas(scenario, elapsed / scenario.cadence_s)
    for event in scenario.events:
        if isinstance(event, events.BavStep):
            column, sign = (1, -1) if event.channel == 2 else (0, 1)
            los[:, column] += sign * event.size_uas * _strength(event, scenario, seq)
    return los


def spells(scenario: Scenario, seq: Integers, channel: int) -> list[tuple[slice, Conditions]]:
    """Cut consecutive frames into spells of constant conditions. `channel` counts from 0."""
    changes = [
        (event, _strength(event, scenario, seq))
        for event in scenario.events
        if isinstance(event, events.Change) and event.channel in (None, channel + 1)
    ]
    # A gradual step of the angle changes no condition, so it need not cut at every frame.
    levels = (e.lasts(seq) if isinstance(e, events.BavStep) else level for e, level in changes)
    cuts = {0, len(seq)}.union(*(np.flatnonzero(np.diff(level)) + 1 for level in levels))
    found = []
    for first, end in pairwise(sorted(cuts)):
        state = Conditions()
        for event, strength in changes:
            if strength[first]:
                state = _after(event, float(strength[first]), state, scenario)
        found.append((slice(first, end), state))
    return found


def _sway_and_sweep_uas(scenario: Scenario, ticks: Floats) -> Floats:
    """`[frames, channels]`, after `ticks` times the cadence."""
    phase_rad = (
        np.outer(np.sin(2 * np.pi * ticks / scenario.sway_frames), scenario.sway_rad)
        + np.outer(ticks, scenario.sweep_rad)
        + np.outer(ticks**2 / 2, scenario.acceleration_rad)
    )
    shift_px = phase_rad * np.array(scenario.period_px) / (2 * np.pi)
    return np.asarray(shift_px[:, : scenario.channels] * scenario.uas_per_px)


def _strength(event: events.Change, scenario: Scenario, seq: Integers) -> Floats:
    """The share of its full size that a change has in each frame."""
    age_s = elapsed_s(scenario, seq) - elapsed_s(scenario, np.array([event.frame]))
    return event.course(age_s) * event.lasts(seq)


def _after(
    event: events.Change, strength: float, state: Conditions, scenario: Scenario
) -> Conditions:
    match event:
        case events.FluxStep():
            return state._replace(flux=state.flux * (1 + strength * event.fraction))
        case events.LaserOff():
            return state._replace(flux=state.flux * (1 - strength))
        case events.Fade():
            return state._replace(contrast=state.contrast * (1 - strength * event.fraction))
        case events.BackgroundStep():
            extra = state.extra_background + strength * event.fraction
            return state._replace(extra_background=extra)
        case events.ShapeChange():
            return state._replace(reshaping=state.reshaping + strength * event.fraction)
        case events.CosmicRays():
            return state._replace(extra_tracks=state.extra_tracks + strength * event.tracks)
        case events.PeriodChange():
            centre_px = (scenario.pixels - 1) / 2
            pivot_px = 0.0 if event.reference_px is None else event.reference_px - centre_px
            scale = state.scale / (1 + strength * event.ppm * 1e-6)
            slide_px = state.slide_px + (state.scale - scale) * pivot_px
            return state._replace(scale=scale, slide_px=slide_px)
    return state
