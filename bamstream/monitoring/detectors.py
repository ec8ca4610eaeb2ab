"""The detectors as one stage of the pipeline."""

from typing import Any

from bamstream.kernels import quantities
from bamstream.kernels.structs import Structs
from bamstream.messages import Floats, Reading, Results
from bamstream.monitoring import conditions
from bamstream.monitoring.jumps import Jumps
from bamstream.monitoring.latches import ESTIMATORS, IDENTITIES, Event, Latch
from bamstream.monitoring.prediction import Bank
from bamstream.monitoring.wording import describe
from bamstream.settings import Settings


class Detectors:
    """Watches the fits of one or two channels, and raises and clears the pipeline's alarms."""

    def __init__(self, settings: Settings, channels: int) -> None:
        self.channels, self._limits = channels, conditions.limits_of(settings)
        self._state = conditions.State(
            Latch.array(len(IDENTITIES)),
            conditions.Agreement.array(len(ESTIMATORS)),
            conditions.Time.new(),
            Bank.new(),
            Jumps.new(),
        )
        self._events = Event.array(0)

    def run(
        self, fits: Structs, mc_px: Floats, clock: Floats, results: Results, rows: slice
    ) -> None:
        """Append the alarms of `fits[channels, frames]`, which are the `rows` of `results`.

        Those rows are already filled, and more columns may be written. `mc_px` and `clock` start at
        the same frame and may be longer. `clock` has the ticks and seconds since the frame before.
        """
        seq = results.seq[rows]
        if len(self._events) <= len(seq) * len(IDENTITIES):
            self._events = Event.array(1 + len(seq) * len(IDENTITIES))
        found = conditions.detect(self._state, self._limits, fits, mc_px, seq, clock, self._events)
        for number in range(found):
            event = self._events[1 + number]
            results.alarms.append(describe(event, results, rows.start + int(event.index)))

    def readings(self) -> list[Reading]:
        """The worst and the latest value of each alarm that is raised."""
        return [
            Reading(name, channel, float(latch["worst"]), float(latch["latest"]))
            for (name, channel), latch in zip(IDENTITIES, self._state.latches, strict=True)
            if latch["severity"]
        ]

    def save(self) -> quantities.Quantities:
        return quantities.save(self._remembered())

    def restore(self, saved: quantities.Saved) -> None:
        saved.fill(self._remembered())

    def _remembered(self) -> dict[str, Any]:
        names = (f"{name}_{channel}" if channel else name for name, channel in IDENTITIES)
        return self._state._asdict() | {
            "latches": dict(zip(names, self._state.latches, strict=True)),
            "agreement": dict(zip(ESTIMATORS, self._state.agreement, strict=True)),
        }
