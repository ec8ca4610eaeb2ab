"""What one destination has yet to be told, and when it is due. No socket, file or clock."""

from collections import deque
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from statistics import median
from typing import Any

from bamstream.messages import CRITICAL, WARNING, Message
from bamstream.monitoring.board import PIPELINE_ALARMS
from bamstream.programs.verdict import maps_in
from bamstream.settings.notify import NotifySettings

EVENT_FRAMES = 10
"""Different alarms within this many frames of the first are one event."""
GATHER_FRAMES, LEAST_GATHER_S, MOST_GATHER_S = 3, 1.0, 60.0
"""How long an alarm waits for those that the same fault raises a frame or two later."""
MOST_REPEATS, REPEAT_WINDOW_S = 3, 900.0
"""An alarm that has been sent this often within the window waits, with its further raises."""
MOST_EVENTS = 5
"""More events than this, as after a long outage, go in one message."""
MOST_WAITING = 1000
"""Beyond this many changes the oldest are only counted, warnings first."""

_SELF_CLEARING = ("bav_jump", "bav_drift")  # That these clear does not mean that the angle is back.
_PACE_SAMPLES = 6


@dataclass(slots=True, eq=False)
class Change:
    """A raise or a clearing that waits to be sent."""

    name: str
    channel: int | None
    raised: bool
    severity: int
    seq: int | None
    message: str
    replayed: bool = False
    sequel: str = ""
    """What has become of a raise while it waited."""
    due: float = 0.0

    @property
    def key(self) -> str:
        return f"{self.name} {self.channel}"


@dataclass(slots=True)
class Batch:
    """The changes that go in one message, and the number of others that were lost."""

    changes: list[Change] = field(default_factory=list)
    lost: int = 0


class Outbox:
    """Takes `alarm.*` and `status` messages. `clock` is monotonic."""

    def __init__(self, settings: NotifySettings, saved: dict[str, Any] | None = None) -> None:
        saved = saved or {"waiting": [], "open": [], "lost": 0}
        self._settings = settings
        self._waiting = [Change(**change) for change in saved["waiting"]]
        self._open: set[str] = set(saved["open"])  # sent or waiting as critical, and not cleared
        self._lost: int = saved["lost"]
        self._sent_at: dict[tuple[str, bool, int], deque[float]] = {}
        self._progress: deque[tuple[float, int]] = deque(maxlen=_PACE_SAMPLES)

    def save(self) -> dict[str, Any]:
        waiting = [asdict(change) | {"due": 0.0} for change in self._waiting]
        return {"waiting": waiting, "open": sorted(self._open), "lost": self._lost}

    def take(self, message: Message, clock: float, missed: int = 0) -> None:
        """Take an `alarm.*` message, after `missed` others that are lost for good."""
        self._lost += missed
        change = _change(message)
        change.due = clock + self._gather_s(change)
        match message.get("state"):
            case "raised" if self._is_wanted(change) and not message.get("shelved_until"):
                self._raise(change)
            case "cleared":
                self._clear(change, shelved=bool(message.get("shelved_until")))
            case "acknowledged":
                self._follow_up(change, f"Since acknowledged by {message.get('by')}.")
        while len(self._waiting) > MOST_WAITING:
            self._waiting.remove(min(self._waiting, key=lambda each: each.severity))
            self._lost += 1

    def observe(self, status: Message, clock: float) -> None:
        """Take a `status` message, for the pace of the frames and the shelves that hold now."""
        counters = status.get("counters")
        frames = counters.get("frames") if isinstance(counters, dict) else None
        if isinstance(frames, int) and not (self._progress and self._progress[-1][1] == frames):
            self._progress.append((clock, frames))
        for shelf in maps_in(status, "shelves"):
            for change in [each for each in self._waiting if _is_on(shelf, each)]:
                self._waiting.remove(change)
                self._open.discard(change.key)

    def due(self, clock: float) -> Batch | None:
        """The next message's changes. They stay until `sent` is called with them."""
        events = _events([each for each in self._waiting if not self._is_held(each, clock)])
        ready = [event for event in events if event[0].due <= clock]
        if not (ready or self._lost):
            return None
        if len(ready) > MOST_EVENTS:
            return Batch([change for event in ready for change in event], self._lost)
        return Batch(self._with_repeats(ready[0]) if ready else [], self._lost)

    def sent(self, batch: Batch, clock: float) -> None:
        self._waiting = [each for each in self._waiting if each not in batch.changes]
        self._lost -= batch.lost
        for kind in set(map(_kind, batch.changes)):
            self._sent_at.setdefault(kind, deque(maxlen=MOST_REPEATS)).append(clock)

    def is_open(self, name: str) -> bool:
        """Whether a critical alarm without a channel has been raised and has not cleared."""
        return f"{name} None" in self._open

    def _is_wanted(self, change: Change) -> bool:
        least = CRITICAL if self._settings.min_severity == "critical" else WARNING
        return change.severity >= least and (self._settings.send_replayed or not change.replayed)

    def _raise(self, change: Change) -> None:
        """A clearing that still waits is no longer true."""
        kept = [each for each in self._waiting if each.raised or each.key != change.key]
        self._waiting = [*kept, change]
        if change.severity == CRITICAL and change.name not in _SELF_CLEARING:
            self._open.add(change.key)

    def _clear(self, change: Change, shelved: bool) -> None:
        """A raise that still waits says itself that it is over."""
        was_open = change.key in self._open
        self._open.discard(change.key)
        if change.name in _SELF_CLEARING or self._follow_up(change, "Since cleared."):
            return
        if was_open and self._settings.send_cleared and not shelved:
            self._waiting.append(change)

    def _follow_up(self, change: Change, sequel: str) -> bool:
        raises = [each for each in self._waiting if each.raised and each.key == change.key]
        for each in raises:
            each.sequel += "" if sequel in each.sequel else f" {sequel}"
        return bool(raises)

    def _gather_s(self, change: Change) -> float:
        paces = [(t1 - t0) / (n1 - n0) for (t0, n0), (t1, n1) in pairwise(self._progress)]
        if not paces or change.name not in PIPELINE_ALARMS:
            return LEAST_GATHER_S
        return min(max(GATHER_FRAMES * median(paces), LEAST_GATHER_S), MOST_GATHER_S)

    def _is_held(self, change: Change, clock: float) -> bool:
        times = self._sent_at.get(_kind(change), deque())
        return len(times) == MOST_REPEATS and clock < times[0] + REPEAT_WINDOW_S

    def _with_repeats(self, event: list[Change]) -> list[Change]:
        """The last message that an alarm may have for now takes all its raises that wait."""
        sent = {kind: len(self._sent_at.get(kind, ())) for kind in map(_kind, event)}
        last = {kind for kind, count in sent.items() if count >= MOST_REPEATS - 1}
        return [each for each in self._waiting if each in event or _kind(each) in last]


def _change(message: Message) -> Change:
    """Another publisher's fields may be of any type."""
    channel, seq = (
        each if type(each) is int else None for each in (message.get("channel"), message.get("seq"))
    )
    return Change(
        name=str(message.get("name")),
        channel=channel,
        raised=message.get("state") == "raised",
        severity=CRITICAL if message.get("severity") == CRITICAL else WARNING,
        seq=seq,
        message=str(message.get("message")),
        replayed=bool(message.get("replayed")),
    )


def _kind(change: Change) -> tuple[str, bool, int]:
    """Repeats are counted for each severity, so a flapping warning cannot hold back a critical."""
    return change.key, change.raised, change.severity


def _is_on(shelf: Message, change: Change) -> bool:
    return shelf.get("name") == change.name and shelf.get("channel") in (None, change.channel)


def _events(changes: list[Change]) -> list[list[Change]]:
    events: list[list[Change]] = []
    for change in changes:
        if events and _belongs(change, events[-1]):
            events[-1].append(change)
        else:
            events.append([change])
    return events


def _belongs(change: Change, event: list[Change]) -> bool:
    first = event[0]
    near = change.seq is None or first.seq is None or 0 <= change.seq - first.seq <= EVENT_FRAMES
    return near and change.raised == first.raised and _kind(change) not in map(_kind, event)
