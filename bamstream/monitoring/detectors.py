"""The detectors as one stage of the pipeline."""

from typing import Any

import numpy as np

from bamstream.kernels import quantities
from bamstream.kernels.structs import Structs
from bamstream.messages import MEASURES, Floats, Reading, Results
from bamstream.monitoring import conditions
from bamstream.monitoring.agreement import Agreement
from bamstream.monitoring.events.state import Watch
from bamstream.monitoring.latches import ESTIMATORS, IDENTITIES, Change, Latch
from bamstream.monitoring.limits import limits_of
from bamstream.monitoring.spin.model import admits
from bamstream.monitoring.spin.search import other_period_s
from bamstream.monitoring.wording import describe, describe_period
from bamstream.settings import Settings

_DESPUN = MEASURES.index("bav_despun_uas")
_SURE_SIGMAS = 5.0
"""By which the period that the frames ask for must lie beyond the range of the given one."""


class Detectors:
    """Watches the fits of one or two channels, and raises and clears the pipeline's alarms."""

    def __init__(self, settings: Settings, channels: int) -> None:
        self._settings, self._limits = settings, limits_of(settings)
        # The angle of a lone channel is its own line of sight.
        self._identities = [
            (name, own or (1 if channels == 1 else None)) for name, own in IDENTITIES
        ]
        self._state = conditions.State(
            Latch.array(len(IDENTITIES)), Agreement.array(len(ESTIMATORS)), Watch.new()
        )
        self._changes = Change.array(0)

    def run(
        self, fits: Structs, mc_px: Floats, clock: Floats, results: Results, rows: slice
    ) -> None:
        """Append the alarms of `fits[channels, frames]`, which are the `rows` of `results`.

        Those rows are already filled, but for the despun angle. `mc_px` and `clock` start at the
        same frame and may be longer. `clock` has the ticks and seconds since the frame before.
        """
        seq, time, despun_uas = results.seq[rows], results.time[rows], results.values[_DESPUN, rows]
        if len(self._changes) <= len(seq) * len(IDENTITIES):
            self._changes = Change.array(1 + len(seq) * len(IDENTITIES))
        despun_uas.fill(np.nan)
        count = conditions.detect(
            self._state, self._limits, fits, mc_px, seq, time, clock, despun_uas, self._changes
        )
        for number in range(count):
            change = self._changes[1 + number]
            identity, row = self._identities[change.alarm], rows.start + int(change.index)
            results.alarms.append(describe(change, identity, results, row, self._settings))

    def readings(self) -> list[Reading]:
        """The worst and the latest value of each alarm that is raised."""
        return [
            Reading(name, channel, float(latch["worst"]), float(latch["latest"]))
            for (name, channel), latch in zip(self._identities, self._state.latches, strict=True)
            if latch["severity"]
        ]

    def notes(self) -> list[str]:
        """What a user should know that is no alarm: that the frames disagree with a held period."""
        if not self._settings.spin_period_h:
            return []
        spin, periods = self._state.watch.spin, self._limits.periods
        if own_s := other_period_s(spin.bins[: spin.window.count], periods):
            return [describe_period(periods.centre_s, own_s)]
        latest = spin.latest  # It is the keener test of a period that is nearly right.
        beyond_s = abs(latest.free_period_s - latest.period_s)
        if beyond_s > _SURE_SIGMAS * latest.free_period_error_s:
            return [describe_period(periods.centre_s, latest.free_period_s)]
        return []

    def save(self) -> quantities.Quantities:
        return quantities.save(self._remembered())

    def restore(self, saved: quantities.Saved) -> None:
        saved.fill(self._remembered())
        spin = self._state.watch.spin
        period_s = spin.used.period_s or spin.latest.period_s
        if period_s and not admits(self._limits.periods, period_s):
            self._state = self._state._replace(watch=Watch.new())  # The setting was changed.

    def _remembered(self) -> dict[str, Any]:
        latches, agreement, watch = self._state
        names = (f"{name}_{channel}" if channel else name for name, channel in IDENTITIES)
        return watch._asdict() | {
            "latches": dict(zip(names, latches, strict=True)),
            "agreement": dict(zip(ESTIMATORS, agreement, strict=True)),
            "held": _by_field(watch.held),
            "recent": _by_field(watch.recent),
            "spin": watch.spin._asdict() | {"bins": _by_field(watch.spin.bins)},
        }


def _by_field(records: Structs) -> dict[str, Any]:
    return {name: records[name] for name in records.dtype.names or ()}
