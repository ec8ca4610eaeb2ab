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
    bav = scenario.drift_uas_per_day * elapsed / _DAY_S
    phases = dict(enumerate(np.radians(scenario.phases_deg), 1))
    for order, amplitude in enumerate(scenario.harmonics_uas, 1):
        bav += amplitude * np.sin(order * spin + phases.get(order, 0.0))
    shares = (0.5, -0.5) if scenario.channels == 2 else (1.0,)
    los = np.outer(bav, shares) + scenario.common_uas * np.cos(spin)[:, None]
    for event in scenario.events:
        if isinstance(event, events.BavStep):
            column, sign = (1, -1) if event.channel == 2 else (0, 1)
            los[event.lasts(seq), column] += sign * event.size_uas
    return los


def spells(scenario: Scenario, seq: Integers, channel: int) -> list[tuple[slice, Conditions]]:
    """Cut consecutive frames into spells of constant conditions. `channel` counts from 0."""
    changes = [
        (event, event.lasts(seq))
        for event in scenario.events
        if isinstance(event, events.Change) and event.channel in (None, channel + 1)
    ]
    cuts = {0, len(seq)}.union(*(np.flatnonzero(np.diff(lasts)) + 1 for _, lasts in changes))
    found = []
    for first, end in pairwise(sorted(cuts)):
        state = Conditions()
        for event, lasts in changes:
            if lasts[first]:
                state = _after(event, state, scenario)
        found.append((slice(first, end), state))
    return found


def _after(event: events.Change, state: Conditions, scenario: Scenario) -> Conditions:
    match event:
        case events.FluxStep():
            return state._replace(flux=state.flux * (1 + event.fraction))
        case events.LaserOff():
            return state._replace(flux=0.0)
        case events.BackgroundStep():
            return state._replace(extra_background=state.extra_background + event.fraction)
        case events.ShapeChange():
            return state._replace(reshaping=state.reshaping + event.fraction)
        case events.CosmicRays():
            return state._replace(extra_tracks=state.extra_tracks + event.tracks)
        case events.PeriodChange():
            centre_px = (scenario.pixels - 1) / 2
            pivot_px = 0.0 if event.reference_px is None else event.reference_px - centre_px
            scale = state.scale / (1 + event.ppm * 1e-6)
            slide_px = state.slide_px + (state.scale - scale) * pivot_px
            return state._replace(scale=scale, slide_px=slide_px)
    return state
