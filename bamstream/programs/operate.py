"""The operator's side of the control link: durations as typed, and replies as text."""

import getpass
import re

from bamstream.errors import SettingsError
from bamstream.messages import CRITICAL, Message
from bamstream.programs.verdict import CHECK_WORDS, Verdict, judge
from bamstream.runtime.diagnostics import printable
from bamstream.utc import format_utc

_UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def parse_duration(text: str) -> float:
    """Seconds from `90`, `90s`, `15m`, `2h` or `1d`."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) *(|s|m|min|h|d)", text.strip().lower())
    if not match:
        raise SettingsError(f"{text!r} is not a duration such as 90s, 15m, 2h or 1d")
    return float(match[1]) * _UNITS_S[match[2]]


def login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"


def describe_status(status: Message) -> str:
    counters = dict(status["counters"])
    causes = counters.pop("rejected_by_cause")
    link = "connected" if status["connected"] else "not connected"
    frame = result = "none yet"
    if status["seq"] is not None:
        stream = f" of {status['stream']}" if status["stream"] else ""
        frame = f"seq {status['seq']}{stream} at {format_utc(status['frame_time'])}"
        frame += ", replayed" if status["replayed"] else ""
        angle = f"{_number(status['bav_uas'])} ± {_number(status['bav_sigma_uas'], 2)} µas"
        fit = f"{_number(status['chi2_1'], 3)} {_number(status['chi2_2'], 3)}"
        result = f"{status['result_status']}, bav {angle}, χ² {fit}"
        if status["shape"] and status["shape"][0] == 1:  # One channel has no BAV.
            result = f"{status['result_status']}, χ² {_number(status['chi2_1'], 3)}"
    verdict = judge(status)
    lines = {
        "verdict": f"{verdict.headline}. {verdict.detail}",
        "processor": f"bamstream {status['version']}, since {format_utc(status['started'])}",
        "source": f"{status['source']}, {link}, silent for {status['silence_s']:.1f} s",
        "last frame": frame,
        "last result": result,
        "counters": ", ".join(
            f"{n} {name}" for name, n in counters.items() if n or name == "frames"
        ),
        "rejected for": ", ".join(f"{cause} {n}" for cause, n in causes.items()),
        "archive": f"{status['archive']}, {status['free_mb']:.0f} MB free",
        "alarms": ", ".join(f"{_title(a)} ({_state(a)})" for a in status["alarms"]) or "none",
    }
    return "\n".join(printable(f"{label:13}{text}") for label, text in lines.items() if text)


def describe_check(verdict: Verdict) -> str:
    """The one line that a monitoring system shows. There, a bar starts the performance data."""
    line = f"{CHECK_WORDS[verdict.exit_code]} - {verdict.headline}. {verdict.detail}"
    return printable(line).replace("|", "/")


def describe_alarms(reply: Message) -> str:
    lines = []
    for alarm in reply["alarms"]:
        severity = "critical" if alarm["severity"] == CRITICAL else "warning"
        values = (f"{k} {_number(alarm[k])}" for k in ("first", "worst", "latest", "threshold"))
        lines += [
            f"{_title(alarm)}: {severity}, {_state(alarm)}, since {format_utc(alarm['time'])}",
            *(f"    {each['message']}" for each in alarm.get("raises") or [alarm]),
            f"    {', '.join(values)}",
        ]
        if alarm["acknowledged"]:
            lines.append(f"    acknowledged {_signed(alarm, alarm.get('acknowledged_at'))}")
    lines = lines or ["No alarms."]
    for shelf in reply.get("shelves", []):
        until, signed = format_utc(shelf["until"]), _signed(shelf, shelf["time"])
        lines.append(f"{_title(shelf)} is shelved until {until} {signed}")
    return "\n".join(map(printable, lines))


def describe_reply(reply: Message) -> str:
    if reply["command"] == "retemplate":
        channels = f"channel {reply['channel']}" if reply["channel"] else "each channel"
        return (
            f"A new template for {channels} is learnt from the frames after {reply['after_seq']}."
        )
    return "\n".join(printable(change["message"]) for change in reply["changes"])


def _title(alarm: Message) -> str:
    return str(alarm["name"]) + (f" on channel {alarm['channel']}" if alarm["channel"] else "")


def _signed(action: Message, time: float | None) -> str:
    """Who, when and why. What release 1.0 saved has no time, and its shelves no name."""
    when = "" if time is None else f" (at {format_utc(time)})"
    return f"by {action['by'] or 'unknown'}: {action['note'] or 'no note'}{when}"


def _state(alarm: Message) -> str:
    words = ["active" if alarm["active"] else "cleared, waits to be acknowledged"]
    words += ["acknowledged"] if alarm["acknowledged"] else []
    words += [f"shelved until {format_utc(until)}"] if (until := alarm["shelved_until"]) else []
    return ", ".join(words + (["replayed"] if alarm["replayed"] else []))


def _number(value: float | None, digits: int = 6) -> str:
    return "-" if value is None else f"{value:.{digits}g}"
