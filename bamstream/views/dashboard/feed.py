"""The subscriber behind the dashboard, and the latest of all that it has heard."""

import contextlib
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic

import numpy as np

from bamstream.errors import PeerError
from bamstream.messages import Floats, Message
from bamstream.monitoring.board import PIPELINE_ALARMS
from bamstream.settings.service import Keys
from bamstream.settings.views import DashboardSettings
from bamstream.transport.subscriber import Subscriber
from bamstream.views.dashboard.despinning import Despinner
from bamstream.views.dashboard.history import History
from bamstream.wire.codec import decode_array
from bamstream.wire.envelope import Envelope

_TOPICS = ("bav", "alarm.", "status", "template")
_WAKE_S = 0.2
_MOST_EVENTS = 2000


@dataclass(frozen=True)
class Event:
    """An `alarm.*` message, and where it belongs on the frames' time axis."""

    message: Message
    frame_time: float


@dataclass(frozen=True)
class Fringes:
    """A channel's template, and its latest residual in units of the noise."""

    template: Floats
    pulls: Floats


class Feed:
    """`run` replaces each attribute whole, so other threads read them without a lock."""

    def __init__(self, endpoint: str, keys: Keys, settings: DashboardSettings) -> None:
        self.endpoint = endpoint
        self._keys, self._span_s = keys, settings.history_days * 86_400
        self.history = History(self._span_s)
        self.despinner = Despinner(self.history, (settings.spin_period_h or 6) * 3600)
        self.status: Message = {}
        self.result: Message = {}
        self.events: tuple[Event, ...] = ()
        self.fringes: dict[int, Fringes] = {}
        self.missed = 0
        self.loading = False
        self._heard_at = -math.inf
        self._stopping = threading.Event()
        # Made here, so that a bad endpoint or key is refused before anything is served.
        self._probe = Subscriber(endpoint, ["status", "bav"], keys=keys)

    @property
    def silence_s(self) -> float:
        """How long ago the processor was last heard; infinite if never."""
        return monotonic() - self._heard_at

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        """Load the history, then follow the processor through its restarts, until `stop`."""
        since = self._latest_frame_time() - self._span_s
        self.loading = True
        with Subscriber(self.endpoint, _TOPICS, since=since, keys=self._keys) as subscriber:
            while not self._stopping.is_set():
                if batch := subscriber.receive_many(_WAKE_S):
                    self.take(batch)
                self.loading = self.loading and (subscriber.catching_up or not self.result)
                if not subscriber.catching_up:
                    self.despinner.step()

    def take(self, batch: Sequence[Envelope]) -> None:
        self._heard_at = monotonic()
        results, events = [], []
        for envelope in batch:
            if envelope.topic == "bav":
                results.append(envelope.message)
                self.missed += envelope.missed
            elif envelope.topic == "status":
                self.status = envelope.message
            elif envelope.topic == "template":
                self.fringes = _fringes(envelope.message)
            elif envelope.topic.startswith("alarm."):
                events.append(_event(envelope, results[-1] if results else self.result))
        if results:
            self.history.add(results)
            self.result = results[-1]
        if events:
            self.events = (*self.events, *events)[-_MOST_EVENTS:]

    def _latest_frame_time(self) -> float:
        """History is counted back from the data's own clock, which may be simulated or replayed."""
        with self._probe as probe:
            while not self._stopping.is_set():
                if envelope := probe.receive(_WAKE_S):
                    time = envelope.message.get("time" if envelope.topic == "bav" else "frame_time")
                    return time if isinstance(time, int | float) else -math.inf
        return -math.inf


def _event(envelope: Envelope, result: Message) -> Event:
    """The service's own alarms carry the wall clock, so a live one goes at the latest frame."""
    own_time = envelope.recovered or envelope.message.get("name") in (*PIPELINE_ALARMS, "gap")
    return Event(envelope.message, envelope.time if own_time else result.get("time", envelope.time))


def _fringes(message: Message) -> dict[int, Fringes]:
    """The channels of a `template` message, as far as it is well formed."""
    found = {}
    with contextlib.suppress(PeerError, KeyError, TypeError, ValueError), np.errstate(all="ignore"):
        for entry in filter(None, message["channels"]):
            template, variance, residual = (
                decode_array(entry[name]).astype(float).ravel()
                for name in ("template", "variance", "residual")
            )
            found[int(entry["channel"])] = Fringes(template, residual / np.sqrt(variance))
    return found
