"""Whether the instrument is well, in a few words: for the dashboard and `status --check`."""

import math
from dataclasses import dataclass
from typing import Literal

from bamstream.messages import CRITICAL, Message

LOST_AFTER_S = 5.0
"""The processor's heartbeat comes every second."""

CHECK_WORDS = ("OK", "WARNING", "CRITICAL", "UNKNOWN")
"""What monitoring systems take the exit codes 0 to 3 to mean."""

Level = Literal["well", "unwatched", "waiting", "warning", "unacknowledged", "critical"]

_MEANINGS = {
    "chi2": "fringes changed",
    "model": "fringes not modelled",
    "bav_jump": "jump",
    "bav_drift": "drift",
    "bav_limit": "limit passed",
    "disagreement": "estimators disagree",
    "no_signal": "no signal",
    "gap": "frames missing",
    "sequence": "frames misnumbered",
    "stale": "frames late",
    "rejected": "malformed frames",
    "storage": "archive failing",
    "no_contact": "processor not heard",
}
_UNITS = ((2 * 86_400, 86_400, "days"), (2 * 3600, 3600, "h"), (120, 60, "min"), (0, 1, "s"))


@dataclass(frozen=True)
class Verdict:
    """`level` is that of what is wrong now. `stale` says that the results are not of the present.

    `unacknowledged` says that a critical alarm has cleared and nobody has acknowledged it.
    """

    level: Level
    headline: str
    detail: str
    stale: bool = False
    unacknowledged: bool = False

    @property
    def exit_code(self) -> int:
        """A jump clears by itself, so it counts until it is acknowledged, or no poll may see it."""
        if self.level == "critical" or self.unacknowledged:
            return 2
        return 0 if self.level in ("well", "unwatched") else 1


def maps_in(message: Message, key: str) -> list[Message]:
    """A message's list of maps, such as the `alarms` of `status`, as far as it is well formed."""
    entries = message.get(key)
    return [e for e in entries if isinstance(e, dict)] if isinstance(entries, list) else []


def meaning(alarm: Message) -> str:
    """An alarm in plain words, with its channel."""
    name, channel = str(alarm.get("name")), alarm.get("channel")
    return _MEANINGS.get(name, name) + (f" on channel {channel}" if channel else "")


def duration(seconds: object) -> str:
    """A length of time in the unit that suits it, or a dash."""
    if not isinstance(seconds, int | float) or not 0 <= seconds < math.inf:
        return "–"
    count, name = next((seconds / size, name) for least, size, name in _UNITS if seconds >= least)
    return f"{count:,.0f} {name}" if count >= 100 else f"{count:.3g} {name}"


def judge(status: Message, silence_s: float = 0.0) -> Verdict:
    """From the latest `status` message, and the time since any message came."""
    if math.isinf(silence_s):
        return Verdict("waiting", "Waiting for the processor", "Nothing has been heard yet.")
    if silence_s > LOST_AFTER_S:
        detail = f"Last heard {duration(silence_s)} ago. Reconnecting."
        return Verdict("critical", "No contact with the processor", detail, stale=True)
    if not status:
        return Verdict("unwatched", "Not watched", "Results come, but no processor's status does.")
    listed = maps_in(status, "alarms")
    shelved = [entry for entry in listed if entry.get("shelved_until")]
    active = [entry for entry in listed if entry not in shelved and entry.get("active")]
    cleared = [entry for entry in listed if entry not in shelved and not entry.get("active")]
    shelves = maps_in(status, "shelves") or shelved
    level, headline, said = _present(status, active, shelved, bool(cleared), bool(shelves))
    lists = {"Active": active, "Cleared, not acknowledged": cleared, "Shelved": shelves}
    parts = [f"{label}: {'; '.join(map(_counted, each))}." for label, each in lists.items() if each]
    detail = " ".join(filter(None, [said, *parts])) or "No alarms."
    return Verdict(level, headline, detail, bool(status.get("stale")), bool(cleared))


def _present(
    status: Message, active: list[Message], shelved: list[Message], cleared: bool, shelves: bool
) -> tuple[Level, str, str]:
    """The first thing that an operator should hear: a level, a headline and perhaps a sentence."""
    critical = any(entry.get("severity") == CRITICAL for entry in active)
    level: Level = "critical" if critical else "warning" if active else "unwatched"
    result = status.get("result_status")
    if status.get("stale"):
        return level, "Stale data", f"No frame for {duration(status.get('silence_s'))}."
    if active:
        return level, "Critical alarm" if critical else "Warning", ""
    if cleared:
        return "unacknowledged", "Alarm to acknowledge", ""
    if any(entry.get("active") for entry in shelved):
        return "unwatched", "A shelved alarm is active", ""
    return _without_alarms(result, shelves, bool(status.get("replayed")))


def _without_alarms(result: object, shelves: bool, replayed: bool) -> tuple[Level, str, str]:
    match result:
        case None:
            return "waiting", "Waiting for frames", "The processor is running."
        case "warming":
            return "waiting", "Warming up", "A template is being learnt."
        case "no_signal":
            return "warning", "No signal", "The latest frame has no fringes."
        case "suspect":
            return "warning", "Latest frame is suspect", "Its stated error cannot be trusted."
    if replayed:
        return "unwatched", "No alarm in the replay", "The instrument itself is not watched."
    return ("unwatched", "Partly watched", "") if shelves else ("well", "Instrument well", "")


def _counted(entry: Message) -> str:
    raises = len(maps_in(entry, "raises"))
    return meaning(entry) + (f" ({raises} times)" if raises > 1 else "")
