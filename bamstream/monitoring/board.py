"""The list of alarms that need an operator, with acknowledgements and shelves.

Its state changes only through `apply`, which takes the very messages that are published and
archived. So the archive rebuilds it after a crash.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

from bamstream.errors import InputError
from bamstream.messages import CRITICAL, Alarm, Message, Reading
from bamstream.utc import format_utc

ANGLE_ALARMS = ("bav_jump", "bav_drift", "bav_limit")
"""Their channel is None where they watch the BAV, and 1 where there is only one line of sight."""
PIPELINE_ALARMS = ("chi2", "model", *ANGLE_ALARMS, "disagreement", "no_signal")
ALARM_NAMES = (*PIPELINE_ALARMS, "gap", "sequence", "stale", "rejected", "storage")
SHELF_EXPIRED = "shelf_expired"

MOST_RAISES = 20
"""An entry keeps its first raise and the latest ones, so that `status` stays small."""

Key = tuple[str, int | None]

_RAISE_KEYS = (
    *("number", "stream", "seq", "onset_seq", "time"),
    *("severity", "value", "threshold", "cause", "message"),
)


class Shelf(NamedTuple):
    """When a shelf ends; and who set it, why and when, which release 1.0 did not save."""

    until: float
    by: str | None = None
    note: str | None = None
    time: float | None = None


@dataclass(slots=True)
class Entry:
    """A listed alarm. `stream`, `seq`, `time` and `first` are of the raise that listed it.

    `raises` are those that one acknowledgement covers: two jumps are two raises of one entry.
    """

    name: str
    channel: int | None
    severity: int
    stream: str | None
    seq: int | None
    time: float
    first: float | None
    worst: float | None
    latest: float | None
    threshold: float | None
    cause: str | None
    message: str
    replayed: bool
    count: int = 0
    active: bool = True
    acknowledged: bool = False
    by: str | None = None
    note: str | None = None
    acknowledged_at: float | None = None
    raises: list[Message] = field(default_factory=list)

    def observe(self, value: float | None) -> None:
        if value is not None:
            self.latest = value
            if self.worst is None or abs(value) > abs(self.worst):
                self.worst = value


class Board:
    """An alarm is listed while it is active and, if critical, until it is acknowledged."""

    def __init__(self) -> None:
        self._entries: dict[Key, Entry] = {}
        self._shelves: dict[Key, Shelf] = {}  # a channel of None shelves every channel

    def save(self) -> dict[str, Any]:
        return {
            "entries": [asdict(entry) for entry in self._entries.values()],
            "shelves": [[*key, *shelf] for key, shelf in self._shelves.items()],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._entries = {(e["name"], e["channel"]): _restored(e) for e in saved["entries"]}
        self._shelves = {(name, channel): Shelf(*rest) for name, channel, *rest in saved["shelves"]}

    def listing(self, now: float) -> list[Message]:
        """The listed alarms, the most severe first."""
        entries = sorted(self._entries.values(), key=lambda entry: (-entry.severity, entry.time))
        return [
            asdict(entry) | {"shelved_until": self.shelved_until(entry.name, entry.channel, now)}
            for entry in entries
        ]

    def shelves(self, now: float) -> list[Message]:
        """The shelves that hold, whether or not their alarm is listed."""
        return [
            {"name": name, "channel": channel, **shelf._asdict()}
            for (name, channel), shelf in self._shelves.items()
            if shelf.until > now
        ]

    def is_active(self, name: str, channel: int | None = None) -> bool:
        entry = self._entries.get((name, channel))
        return entry is not None and entry.active

    def shelved_until(self, name: str, channel: int | None, now: float) -> float | None:
        ends = (
            shelf.until for key, shelf in self._shelves.items() if _covers(key, (name, channel))
        )
        return max((until for until in ends if until > now), default=None)

    def observe(self, readings: Iterable[Reading]) -> None:
        """Follow the values of active alarms between their messages."""
        for reading in readings:
            if self.is_active(reading.name, reading.channel):
                entry = self._entries[reading.name, reading.channel]
                entry.observe(reading.latest)
                entry.worst = reading.worst

    def observe_value(self, name: str, value: float) -> None:
        self._entries[name, None].observe(value)

    def apply(self, message: Message) -> None:
        """Take one `alarm.*` message."""
        key = message["name"], message["channel"]
        entry = self._entries.get(key)
        if message["state"] == "shelved":
            shelf = Shelf(message["shelved_until"], message["by"], message["note"], message["time"])
            self._shelves = {k: s for k, s in self._shelves.items() if not _covers(key, k)}
            if self.shelved_until(*key, shelf.time or 0) != shelf.until:
                self._shelves[key] = shelf
        elif message["state"] == "raised" and message["cause"] == SHELF_EXPIRED:
            self._drop_shelves(message["name"], message["time"])
        elif message["state"] == "raised":
            self._entries[key] = _raised(entry, message)
        elif entry:
            if message["state"] == "cleared":
                entry.active = False
                entry.latest = entry.latest if message["value"] is None else message["value"]
            else:
                entry.acknowledged, entry.by, entry.note = True, message["by"], message["note"]
                entry.acknowledged_at = message["time"]
            if not entry.active and (entry.acknowledged or entry.severity < CRITICAL):
                del self._entries[key]

    def acknowledgements(
        self, name: str, channel: int | None, by: str, note: str, now: float
    ) -> list[Message]:
        """The messages that acknowledge an alarm on one channel, or on all."""
        entries = self._matching(name, channel)
        if not entries:
            listed = ", ".join(sorted({name for name, _ in self._entries})) or "none"
            raise InputError(f"no {name} alarm is listed{_on(channel)}; listed now: {listed}")
        text = f"acknowledged by {by} at {format_utc(now)}" + (f": {note}" if note else "")
        return [
            _about(entry, "acknowledged", now, text).row() | {"by": by, "note": note}
            for entry in entries
        ]

    def shelving(
        self, name: str, channel: int | None, until: float, by: str, note: str, now: float
    ) -> Message:
        """The message that shelves an alarm, listed or not, on one channel or on all.

        A shelf on all channels outlasts a shorter one on a channel, and the message says so.
        """
        unlisted = Entry(name, channel, 1, None, None, now, None, None, None, None, None, "", False)
        entry = replace(next(iter(self._matching(name, channel)), unlisted), channel=channel)
        text = f"shelved by {by} until {format_utc(until)}"
        if channel and (on_all := self.shelved_until(name, None, until)):
            until = on_all
            text += f", but stays shelved with all channels until {format_utc(until)}"
        text += f": {note}" if note else ""
        extra = {"by": by, "note": note, "shelved_until": until}
        return _about(entry, "shelved", now, text).row() | extra

    def expiries(self, now: float) -> list[Alarm]:
        """A new raise for each alarm that is still active as its shelf runs out."""
        expired = [key for key, shelf in self._shelves.items() if shelf.until <= now]
        due = [
            replace(_about(e, "raised", now, f"is off the shelf: {e.message}"), cause=SHELF_EXPIRED)
            for key, e in self._entries.items()
            if e.active
            and any(_covers(k, key) for k in expired)
            and not self.shelved_until(*key, now)
        ]
        for name, _ in expired:
            self._drop_shelves(name, now)
        return due

    def withdrawals(self, names: Iterable[str], now: float, why: str) -> list[Alarm]:
        """The clearing of active alarms whose detector is gone."""
        entries = [entry for name in names for entry in self._matching(name, None)]
        return [_about(entry, "cleared", now, why) for entry in entries if entry.active]

    def _matching(self, name: str, channel: int | None) -> list[Entry]:
        if name not in ALARM_NAMES:
            raise InputError(f"there is no alarm {name!r:.60}; there are {', '.join(ALARM_NAMES)}")
        return [entry for key, entry in self._entries.items() if _covers((name, channel), key)]

    def _drop_shelves(self, name: str, now: float) -> None:
        self._shelves = {
            k: shelf for k, shelf in self._shelves.items() if k[0] != name or shelf.until > now
        }


def _covers(wide: Key, key: Key) -> bool:
    return wide[0] == key[0] and wide[1] in (None, key[1])


def _on(channel: int | None) -> str:
    return "" if channel is None else f" on channel {channel}"


def _restored(saved: Message) -> Entry:
    """Release 1.0 saved no raises: only the place of the first, and the text of the latest."""
    first = {key: saved.get(key) for key in _RAISE_KEYS} | {"value": saved["first"]}
    if saved["count"] > 1:
        first["message"] = f"raised {saved['count']} times, last: {saved['message']}"
    return Entry(**{"raises": [first], **saved})


def _raised(entry: Entry | None, message: Message) -> Entry:
    value = message["value"]
    if entry is None:
        copied = ("name", "channel", "severity", "stream", "seq", "time", "threshold", "cause")
        shared = {name: message[name] for name in (*copied, "message", "replayed")}
        entry = Entry(**shared, first=value, worst=value, latest=value)
    if entry.acknowledged:  # whoever acknowledged it has not seen this raise
        entry = replace(entry, acknowledged=False, by=None, note=None, acknowledged_at=None)
        entry.raises = []
    entry.raises.append({key: message.get(key) for key in _RAISE_KEYS})
    del entry.raises[1 : 1 - MOST_RAISES]
    entry.severity = max(entry.severity, message["severity"])
    entry.threshold, entry.cause = message["threshold"], message["cause"]
    entry.message, entry.active = message["message"], True
    entry.count += 1
    entry.observe(value)
    return entry


def _about(entry: Entry, state: Any, now: float, text: str) -> Alarm:
    return Alarm(
        entry.name,
        state,
        entry.severity,
        entry.channel,
        entry.stream,
        entry.seq,
        now,
        entry.latest,
        entry.threshold,
        entry.cause,
        f"{entry.name}{_on(entry.channel)} {text}",
        replayed=entry.replayed,
    )
