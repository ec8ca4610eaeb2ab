"""The detectors alone, on a series of angles that no frames stand behind."""

import numpy as np

from bamstream.messages import MEASURES, Results
from bamstream.metrology.fit import OK, Fit
from bamstream.monitoring.detectors import Detectors
from bamstream.pipeline.clock import Clock
from bamstream.settings import Settings

SIGMA_UAS = 2.3  # the photon limit at SNR 5e4
HARMONICS_UAS = (1000, 150, 70, 20, 10, 5, 3, 2)
START, CADENCE_S, PERIOD_S = 1_767_225_600.0, 20.0, 21_674.0
SPIN = round(PERIOD_S / CADENCE_S)  # frames
_BLOCK = 20_000


def spin_signal(ticks, seed, harmonics_uas=HARMONICS_UAS, period_s=PERIOD_S):
    """Gaia's harmonics, on a phase that wanders by 7° either way in 63 days."""
    precession, *phases = np.random.default_rng([seed, 0]).uniform(0, 7, 1 + len(harmonics_uas))
    elapsed_s = ticks * CADENCE_S
    wander = np.radians(7) * np.sin(2 * np.pi * elapsed_s / (63 * 86_400) + precession)
    phase = 2 * np.pi * elapsed_s / period_s + wander
    terms = enumerate(zip(harmonics_uas, phases, strict=True), 1)
    return sum((size * np.cos(order * phase + own) for order, (size, own) in terms), 0 * phase)


def flight_signal(ticks, seed, sigma=SIGMA_UAS, **spin):
    """The spin, a drift of 100 µas a day and white noise."""
    noise = np.random.default_rng([seed, 1]).normal(0, sigma, len(ticks))
    return spin_signal(ticks, seed, **spin) + ticks * CADENCE_S * 100 / 86_400 + noise


def with_gap(before, gap, after):
    """The ticks of frames on both sides of a gap."""
    return np.r_[np.arange(before), before + gap + np.arange(after)]


class Rig:
    """The clock and the detectors, with one µas to a pixel."""

    def __init__(self, channels=2, **settings):
        self.settings, self.channels = Settings(uas_per_px=1, **settings), channels
        self.clock = Clock(self.settings.max_outage_s)
        self.detectors = Detectors(self.settings, channels)

    def run(self, bav_uas, ticks=None, sigma=SIGMA_UAS, mc_uas=None, time=None, **fields):
        """`ticks` are also the frames' numbers. `fields` go into the first channel's fits."""
        count = len(bav_uas)
        seq = np.arange(count) if ticks is None else np.array(ticks, np.int64)
        time = START + CADENCE_S * seq if time is None else np.array(time, float)
        mc_px = np.array(bav_uas if mc_uas is None else mc_uas, float)
        values = np.full((len(MEASURES), count), np.nan)
        values[MEASURES.index("period1_px")] = 1000.0
        results = Results(None, seq, time, np.zeros(count, np.uint8), values)
        clock = np.empty((count, 2))
        self.clock.run(seq, time, clock)
        fields = {"lock_lost": clock[:, 1] > self.settings.max_outage_s} | fields
        for start in range(0, count, _BLOCK):
            rows = slice(start, start + _BLOCK)
            fits = Fit.array(self.channels, len(seq[rows]))
            fits["status"], fits["rigid"] = OK, True
            fits["sigma_px"] = fits["noise_px"] = sigma / np.sqrt(self.channels)
            for name, value in ({"shift_px": bav_uas, "ct_px": bav_uas} | fields).items():
                fits[name][0] = np.broadcast_to(value, count)[rows]
            self.detectors.run(fits, mc_px[rows], clock[rows], results, rows)
        return results


def alarms(bav_uas, ticks=None, sigma=SIGMA_UAS, mc_uas=None, **settings):
    return Rig(**settings).run(bav_uas, ticks, sigma, mc_uas).alarms


def raised(found):
    return [alarm for alarm in found if alarm.state == "raised"]


def detect(*arguments, **keywords):
    """The alarms that are raised."""
    return raised(alarms(*arguments, **keywords))
