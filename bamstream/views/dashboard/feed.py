"""The subscriber behind the dashboard, and the latest of all that it has heard."""

import contextlib
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic

import numpy as np

from bamstream.errors import PeerError
from bamstream.messages import CRITICAL, Floats, Message
from bamstream.programs.verdict import maps_in
from bamstream.settings.service import Keys
from bamstream.settings.views import DashboardSettings
from bamstream.transport.subscriber import Subscriber
from bamstream.views.dashboard.dialect import Dialect, has_frame_time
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
    number: int | None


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
        self.dialect = Dialect()
        self.status: Message = {}
        self.result: Message = {}
        self.events: tuple[Event, ...] = ()
        self.templates = 0
        """How many `template` messages have come."""
        self.missed = 0
        self.loading = False
        self._fringes: dict[int, Fringes] = {}
        self._heard_at = -math.inf
        self._stopping = threading.Event()
        # Made here, so that a bad endpoint or key is refused before anything is served.
        self._probe = Subscriber(endpoint, ["status", "bav"], keys=keys)

    @property
    def silence_s(self) -> float:
        """How long ago the processor was last heard; infinite if never."""
        return monotonic() - self._heard_at

    @property
    def dark(self) -> set[int]:
        """The channels in which the latest frame had no fringes."""
        unlit = self.result.get("status") == "no_signal" and not self.loading
        return {n for n in (1, 2) if unlit and self.result.get(f"chi2_{n}") is None}

    @property
    def fringes(self) -> dict[int, Fringes]:
        """A dark channel has no residual: the one that is published is of its last good frame."""
        dark = self.dark
        return {
            channel: Fringes(each.template, np.empty(0)) if channel in dark else each
            for channel, each in self._fringes.items()
        }

    def raise_numbered(self, number: str) -> Message | None:
        """The message that raised an alarm, from the history or from the list of alarms."""
        raises = [each.message for each in self.events if each.message.get("state") == "raised"]
        for entry in maps_in(self.status, "alarms"):
            raises += [entry | each for each in maps_in(entry, "raises")]
        numbered = [each for each in raises if type(each.get("number")) is int]
        return next((each for each in reversed(numbered) if str(each["number"]) == number), None)

    def sequel(self, alarm: Message) -> list[Message]:
        """The first clearing, acknowledgement and shelving of an alarm after a raise."""
        firsts: dict[str, Message] = {}
        for event in self.events:
            message, state = event.message, str(event.message.get("state"))
            channels = (alarm.get("channel"), *([None] if state == "shelved" else []))
            same = message.get("name") == alarm.get("name") and message.get("channel") in channels
            if same and (event.number or 0) > alarm["number"]:
                if state != "raised":
                    firsts.setdefault(state, message)
                elif "cleared" in firsts and (
                    alarm.get("severity") != CRITICAL or "acknowledged" in firsts
                ):
                    break  # the alarm had left the list, so the rest is about another
        return list(firsts.values())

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
                self.loading = self.loading and (subscriber.catching_up or self._awaits_history)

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
                self._fringes = _fringes(envelope.message)
                self.templates += 1
            elif envelope.topic.startswith("alarm."):
                events.append(_event(envelope, results[-1] if results else self.result))
        if results:
            self.history.add(results)
            self.result = results[-1]
        self.dialect = Dialect.of(self.history, self.status)
        if events:
            self.events = (*self.events, *events)[-_MOST_EVENTS:]

    @property
    def _awaits_history(self) -> bool:
        """Whether no result has come yet, though the processor may have some to give."""
        has_none = self.status.get("seq", 0) is None or self.status.get("archive") == "off"
        return not (self.result or has_none)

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
    own_time = envelope.recovered or has_frame_time(envelope.message)
    time = envelope.time if own_time else result.get("time", envelope.time)
    return Event(envelope.message, time, envelope.number if envelope.series else None)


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
