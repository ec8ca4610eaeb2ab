"""The work for one destination: follow the alarms, and send what is due until it is taken."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator

from bamstream.errors import PeerError
from bamstream.messages import CRITICAL, Message
from bamstream.programs.notify.destination import Destination
from bamstream.programs.notify.memory import Memory
from bamstream.programs.notify.outbox import MOST_WAITING
from bamstream.programs.notify.wording import compose
from bamstream.programs.verdict import duration, maps_in
from bamstream.settings.notify import NotifySettings
from bamstream.settings.service import Keys
from bamstream.transport.subscriber import Subscriber
from bamstream.utc import format_utc
from bamstream.wire.envelope import Envelope, Mark

FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 60.0

_WAKE_S = 0.2
_NO_CONTACT = "no_contact"
# Sending waits this long at the start, for the shelves that a restart has not yet heard of.
_LISTEN_S = 1.5

log = logging.getLogger(__name__)


class Courier:
    """Has its own subscriber and memory, so a destination that is down delays no other."""

    def __init__(
        self, endpoint: str, destination: Destination, settings: NotifySettings, keys: Keys
    ) -> None:
        self._destination, self._settings = destination, settings
        self._memory = memory = Memory(
            settings.state_dir / destination.fingerprint(endpoint), settings
        )
        self._subscriber = Subscriber(
            endpoint,
            ["alarm.", "status"],
            from_start=memory.begun,
            after=memory.mark and {"alarm": memory.mark},
            keys=keys,
        )
        self._listing_due = not memory.begun
        # At a first start, a raise may come both live and in the first `status`.
        self._taken: deque[tuple[object, object]] = deque(maxlen=MOST_WAITING)
        self._heard_at = time.monotonic()
        self._next_try, self._retry_s = self._heard_at + _LISTEN_S, FIRST_RETRY_S

    def run(self, stopping: threading.Event) -> None:
        with self._subscriber as subscriber:
            while not stopping.is_set():
                batch, clock = subscriber.receive_many(_WAKE_S), time.monotonic()
                for envelope in batch:
                    self._take(envelope, clock)
                self._watch_contact(bool(batch), clock)
                self._memory.save()
                if clock >= self._next_try and not (batch and subscriber.catching_up):
                    self._send(clock)
        self._memory.close()

    def _take(self, envelope: Envelope, clock: float) -> None:
        memory = self._memory
        if envelope.topic == "status":
            if self._listing_due:
                self._begin(envelope.message, clock)
            memory.outbox.observe(envelope.message, clock)
            return
        if envelope.series:
            memory.mark = envelope.mark
        self._offer(envelope.message, clock, envelope.missed)

    def _offer(self, message: Message, clock: float, missed: int = 0) -> None:
        place = message.get("number"), message.get("time")
        if message.get("state") == "raised" and place[0] is not None:
            if place in self._taken:
                return
            if self._listing_due:
                self._taken.append(place)
        self._memory.outbox.take(message, clock, missed)

    def _begin(self, status: Message, clock: float) -> None:
        """A first start sends no history but the alarms that still wait for someone."""
        for message in _unattended(status):
            self._offer(message, clock)
        memory, self._listing_due = self._memory, False
        match status.get("last_alarm"):
            case [stream, int(number), float(sent)] if not memory.mark:
                memory.mark = Mark(stream, number, sent)
        memory.begun = "last_alarm" in status or memory.mark is not None

    def _watch_contact(self, heard: bool, clock: float) -> None:
        """A processor that has died raises no alarm, so the notifier does."""
        outbox, endpoint = self._memory.outbox, self._subscriber.endpoint
        alarm = {"name": _NO_CONTACT, "severity": CRITICAL}
        if heard:
            self._heard_at = clock
            if outbox.is_open(_NO_CONTACT):
                text = f"the processor at {endpoint} is heard again at {format_utc(time.time())}"
                outbox.take(alarm | {"state": "cleared", "message": text}, clock)
        elif clock > self._heard_at + self._settings.lost_after and not outbox.is_open(_NO_CONTACT):
            text = (
                f"nothing has come from the processor at {endpoint} for"
                f" {duration(clock - self._heard_at)}, at {format_utc(time.time())}"
            )
            outbox.take(alarm | {"state": "raised", "message": text}, clock)

    def _send(self, clock: float) -> None:
        if not (batch := self._memory.outbox.due(clock)):
            return
        notice = compose(batch, self._settings.instrument)
        try:
            self._destination.send(notice)
        except PeerError as error:
            log.warning("%s; trying again in %s", error, duration(self._retry_s))
            self._next_try = time.monotonic() + self._retry_s
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)
        else:
            self._retry_s = FIRST_RETRY_S
            self._memory.outbox.sent(batch, clock)
            self._memory.save()
            log.info("sent to %s: %s", self._destination.label, notice.title)


def _unattended(status: Message) -> Iterator[Message]:
    """The raises of the listed alarms that nobody has acknowledged, as `alarm.*` messages."""
    for entry in maps_in(status, "alarms"):
        if not entry.get("acknowledged"):
            for raised in maps_in(entry, "raises") or [{}]:
                yield entry | raised | {"state": "raised"}
            if not entry.get("active"):
                yield entry | {"state": "cleared"}
