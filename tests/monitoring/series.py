"""The detectors alone, on a BAV series that no frames stand behind."""

import numpy as np

from bamstream.messages import MEASURES, Results
from bamstream.metrology.fit import OK, Fit
from bamstream.monitoring.detectors import Detectors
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
    fits = Fit.array(2, count)
    fits["status"], fits["sigma_px"] = OK, sigma / np.sqrt(2)
    fits["shift_px"][0] = fits["ct_px"][0] = bav_uas
    clock = np.column_stack([np.diff(seq, prepend=-1), np.zeros(count)])
    values = np.full((len(MEASURES), count), np.nan)
    results = Results(None, seq, 20.0 * seq, np.zeros(count, np.uint8), values)
    mc = np.array(bav_uas if mc_uas is None else mc_uas, float)
    Detectors(Settings(uas_per_px=1, **settings), 2).run(fits, mc, clock, results, slice(0, count))
    return results.alarms


def detect(*arguments, **keywords):
    """The jumps that are raised."""
    found = alarms(*arguments, **keywords)
    return [alarm for alarm in found if (alarm.name, alarm.state) == ("bav_jump", "raised")]
