"""The detectors alone, on a BAV series that no frames stand behind."""

import numpy as np

from bamstream.messages import Results
from bamstream.metrology.state import FIT, OK
from bamstream.monitoring import detectors
from bamstream.monitoring.latches import EVENT
from bamstream.monitoring.wording import describe
from bamstream.settings import Settings

SIGMA_UAS = 2.33  # the photon limit at SNR 5e4
FLIGHT_HARMONICS_UAS = (1000, 220, 80, 35, 16, 8, 4, 2)


def flight_signal(ticks, seed, sigma=SIGMA_UAS, harmonics_uas=FLIGHT_HARMONICS_UAS):
    rng = np.random.default_rng(seed)
    turns = np.outer(ticks / 1080, 1 + np.arange(len(harmonics_uas))) + rng.random(
        len(harmonics_uas)
    )
    return np.cos(2 * np.pi * turns) @ harmonics_uas + sigma * rng.standard_normal(len(ticks))


def alarms(bav_uas, ticks=None, sigma=SIGMA_UAS, mc_uas=None, **settings):
    count = len(bav_uas)
    seq = np.arange(count) if ticks is None else np.asarray(ticks, np.int64)
    fits = np.zeros((2, count), FIT)
    fits["status"], fits["sigma_px"] = OK, sigma / np.sqrt(2)
    fits["shift_px"][0] = fits["ct_px"][0] = bav_uas
    clock = np.column_stack([np.diff(seq, prepend=-1), np.zeros(count)])
    limits = detectors.limits_of(Settings(uas_per_px=1, **settings))
    mc, events = np.array(bav_uas if mc_uas is None else mc_uas, float), np.zeros(count, EVENT)
    found = detectors.detect(detectors.new_detectors(), limits, fits, mc, seq, clock, events)
    results = Results(None, seq, 20.0 * seq, np.empty(0), np.empty(0))
    return [describe(event, results, int(event["index"])) for event in events[1 : found + 1]]


def detect(*arguments, **keywords):
    """The jumps that are raised."""
    found = alarms(*arguments, **keywords)
    return [alarm for alarm in found if (alarm.name, alarm.state) == ("bav_jump", "raised")]
