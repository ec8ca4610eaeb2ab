"""The spin's period and its wandering phase, from the fit that `serve` makes of a few spins."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bamstream.analysis.samples import Samples
from bamstream.kernels.jit import kernel
from bamstream.kernels.structs import Structs
from bamstream.messages import Floats, Integers
from bamstream.monitoring.spin.fit import BINS_A_SPIN, WINDOW_BINS, Workspace, fit
from bamstream.monitoring.spin.model import ORDERS, PHASE_BEND, SEARCHED, PeriodRange, Spin
from bamstream.monitoring.spin.search import other_period_s
from bamstream.monitoring.spin.trend import NEW_COURSE, NEW_LEVEL, Bin
from bamstream.monitoring.spin.window import OLDEST_SPINS

_fit_window = kernel(fit)

_MOST_WINDOWS = 1000
"""Windows overlap by half, which is 730 in a year. With faster spins they are spread out."""
_SEARCHED_WINDOWS = 5
"""In which a wrong period is looked for: enough to outvote two that are disturbed."""
_LEAST_CONTRAST = 10.0
"""A window has a phase if its signal is this many times its error: the phase is then good to 6°."""


@dataclass(frozen=True)
class Phase:
    """The spin's phase at a time is 2π·time / `period_s` + `wander(time)`, and a constant.

    `own_period_s` is the mean period that the record shows, or None if it shows none.
    """

    period_s: float
    own_period_s: float | None = None
    times: Floats = field(default_factory=lambda: np.zeros(1))
    radians: Floats = field(default_factory=lambda: np.zeros(1))

    def wander(self, time: Floats) -> Floats:
        """In radians, with a mean of zero over the record."""
        return np.asarray(np.interp(time, self.times, self.radians))


def follow_phase(samples: Samples, onsets: Integers, spin_period_h: float | None) -> Phase:
    """The phase of samples that step at the rows `onsets`. A period that is given is held."""
    centre_s = PeriodRange.of(spin_period_h).centre_s
    if not len(samples.time):
        return Phase(centre_s)
    bins = _binned(samples, onsets, centre_s)
    windows = _fitted_windows(bins, PeriodRange(centre_s, SEARCHED))
    if not len(windows):
        return Phase(centre_s)
    # Two spins beyond each end are covered, where the model's last knot may lie.
    times = bins["time"][:: max(len(bins) // (4 * _MOST_WINDOWS), 1)]
    times = np.concatenate([[times[0] - 2 * centre_s], times, [bins["time"][-1] + 2 * centre_s]])
    radians = _blended(windows, times)
    elapsed_s = times - times[1:-1].mean()
    rate = np.polyfit(elapsed_s[1:-1], radians[1:-1], 1)[0]
    own_period_s = float(2 * np.pi / rate)
    period_s = own_period_s if spin_period_h is None else centre_s
    radians -= 2 * np.pi * elapsed_s / period_s
    return Phase(period_s, own_period_s, times, radians - radians[1:-1].mean())


def distant_period_s(samples: Samples, onsets: Integers, given: PeriodRange) -> float | None:
    """The period that most of the record has instead of the given one, even far from it."""
    filling_s = np.ptp(samples.time) * BINS_A_SPIN / WINDOW_BINS  # A short record fills a window.
    bins = _binned(samples, onsets, min(given.centre_s, filling_s))
    firsts = np.linspace(0, max(len(bins) - WINDOW_BINS, 0), _SEARCHED_WINDOWS).astype(int)
    found = [other_period_s(bins[first:][:WINDOW_BINS], given) for first in np.unique(firsts)]
    periods_s = sorted(filter(None, found))
    return periods_s[len(periods_s) // 2] if 2 * len(periods_s) > len(found) else None


def _binned(samples: Samples, onsets: Integers, period_s: float) -> Structs:
    """Weighted means over the same parts of a spin as live, and never across a step."""
    cells = (samples.time - samples.time[0]) // (period_s / BINS_A_SPIN)
    starts = np.union1d(np.flatnonzero(np.diff(cells, prepend=-1)), onsets)
    counts, weight = np.diff(starts, append=len(cells)), samples.sigma**-2.0
    since_s = samples.time - np.repeat(samples.time[starts], counts)
    bins = Bin.array(len(starts))
    bins["variance"] = 1 / np.add.reduceat(weight, starts)
    mean_s, square_s2, bins["angle_uas"] = (
        np.add.reduceat(weight * values, starts) * bins["variance"]
        for values in (since_s, since_s**2, samples.value)
    )
    bins["time"], bins["time_variance"] = samples.time[starts] + mean_s, square_s2 - mean_s**2
    bins["join"][np.isin(starts, onsets)] = NEW_LEVEL
    bins["join"][1:][np.diff(bins["time"]) > period_s] = NEW_COURSE
    return bins


def _fitted_windows(bins: Structs, periods: PeriodRange) -> Structs:
    """The fits, in order of time, of those windows that show a spin with a period in range."""
    stride = max(WINDOW_BINS // 2, len(bins) // _MOST_WINDOWS)
    outages = 1 + np.flatnonzero(np.diff(bins["time"]) > OLDEST_SPINS / 2 * periods.centre_s)
    fits: list[Any] = []
    work = Workspace.new()
    for run in np.split(bins, outages):
        spare = max(len(run) - WINDOW_BINS, 0)
        for first in np.linspace(0, spare, 1 + -(-spare // stride)).astype(int):
            spin = Spin.new()
            # Begin with half of the window, over which a period that is 5% off is still near.
            for count in (WINDOW_BINS // 2, WINDOW_BINS):
                _fit_window(spin, run[first : first + count], periods, work)
            clear = np.linalg.norm(spin.terms_uas) / np.sqrt(2) > _LEAST_CONTRAST * spin.error_uas
            if clear and np.isclose(spin.free_period_s, spin.period_s, rtol=1e-9):
                fits.append(spin)
    return np.array(fits, Spin.dtype())


def _blended(windows: Structs, times: Floats) -> Floats:
    """The phase at `times`: the mean of every window's forecast, weighted by its precision."""
    terms = np.ascontiguousarray(windows["terms_uas"]).view(np.complex128)
    slopes = np.abs(terms) * np.arange(1, ORDERS + 1)
    order = 1 + int(np.median(slopes, axis=0).argmax())  # the one that shows the phase best
    rates, epochs = 2 * np.pi / windows["period_s"], windows["epoch"]
    expected = np.append(0, np.cumsum(np.diff(epochs) * np.median(rates)))
    seen = -np.angle(terms[:, order - 1])
    phases = expected + np.unwrap(seen - order * expected) / order
    errors = windows["error_uas"] / slopes[:, order - 1]
    since_s = times[:, None] - epochs
    spins = since_s / windows["period_s"]
    weights = 1 / (errors**2 * (1 + spins**2) + (PHASE_BEND * spins**2 / 2) ** 2) ** 2
    return np.asarray(np.sum(weights * (phases + rates * since_s), axis=1) / weights.sum(axis=1))
