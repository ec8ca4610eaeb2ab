"""Whether the instrument is well, in a few words."""

import math
from dataclasses import dataclass
from typing import Literal

from bamstream.messages import CRITICAL, Message
from bamstream.views.markup import duration

LOST_AFTER_S = 5.0
"""The processor's heartbeat comes every second."""

_MEANINGS = {
    "chi2": "fringes changed",
    "model": "fringes that the template cannot follow",
    "bav_jump": "BAV jump",
    "bav_drift": "BAV drift",
    "bav_limit": "BAV beyond its limit",
    "disagreement": "estimators disagree",
    "no_signal": "no signal",
    "gap": "frames missing",
    "stale": "frames late",
    "rejected": "malformed frames",
    "storage": "archive failing",
}


@dataclass(frozen=True)
class Verdict:
    """`stale` says that the plots no longer show the present."""

    level: Literal["well", "waiting", "warning", "critical"]
    headline: str
    detail: str
    stale: bool = False


def listed_alarms(status: Message) -> list[Message]:
    """The processor's list of alarms, as far as it is well formed."""
    entries = status.get("alarms")
    return [e for e in entries if isinstance(e, dict)] if isinstance(entries, list) else []


def judge(status: Message, result: Message, silence_s: float) -> Verdict:
    """From the latest `status` and `bav` messages, and the time since any message came."""
    if math.isinf(silence_s):
        return Verdict("waiting", "Waiting for the processor", "Nothing has been heard yet.")
    if silence_s > LOST_AFTER_S:
        detail = f"Last heard {duration(silence_s)} ago. Reconnecting."
        return Verdict("critical", "No contact with the processor", detail, stale=True)
    listed = listed_alarms(status)
    alarms = [entry for entry in listed if not entry.get("shelved_until")]
    level: Literal["warning", "critical"] = "warning"
    if any(entry.get("severity") == CRITICAL for entry in alarms):
        level = "critical"
    if status.get("stale"):
        return Verdict(level, "Stale data", _stale_detail(status, alarms), stale=True)
    if alarms:
        return Verdict(level, _headline(level, alarms), f"Listed: {_list(alarms)}.")
    return _without_alarms(result.get("status"), len(listed))


def _headline(level: str, alarms: list[Message]) -> str:
    if not any(entry.get("active") for entry in alarms):
        return "Alarm to acknowledge"
    return "Critical alarm" if level == "critical" else "Warning"


def _stale_detail(status: Message, alarms: list[Message]) -> str:
    late = f"No frame for {duration(status.get('silence_s'))}."
    others = _list([entry for entry in alarms if entry.get("name") != "stale"])
    return f"{late} Also listed: {others}." if others else late


def _without_alarms(result_status: object, shelved: int) -> Verdict:
    aside = f"{shelved} shelved, and no other alarm." if shelved else "No alarms."
    match result_status:
        case None:
            return Verdict("waiting", "Waiting for frames", "The processor is running.")
        case "warming":
            return Verdict("waiting", "Warming up", "A template is being learnt.")
        case "no_signal":
            return Verdict("warning", "No signal", aside)
        case "suspect":
            return Verdict("warning", "Latest frame is suspect", aside)
    return Verdict("well", "Instrument well", aside)


def _list(alarms: list[Message]) -> str:
    names = []
    for entry in alarms:
        name, channel = str(entry.get("name")), entry.get("channel")
        names.append(_MEANINGS.get(name, name) + (f" on channel {channel}" if channel else ""))
    return "; ".join(names)
