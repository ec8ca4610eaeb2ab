"""Operators' commands: checked, applied to the engine, and turned into messages to archive."""

import math
from typing import Any

from bamstream.errors import InputError
from bamstream.messages import Message
from bamstream.service.engine import Engine
from bamstream.wire.codec import encode
from bamstream.wire.envelope import Packed

COMMANDS = ("status", "alarms", "frames", "ack", "shelve", "retemplate")
MAX_TEXT_LENGTH = 1000
MAX_SHELF_S = 366 * 86_400


def apply_command(
    engine: Engine, command: str, given: Message, now: float
) -> tuple[list[Packed], Message]:
    """The record of the command and the alarms that it causes; and the reply."""
    if command not in COMMANDS:
        raise InputError(f"there is no command {command!r:.60}; there are {', '.join(COMMANDS)}")
    channel, by, note = _channel(given.get("channel")), _text(given, "by"), _text(given, "note")
    by = by or "unknown"
    record = {"time": now, "command": command, "channel": channel, "by": by, "note": note}
    changes = []
    if command == "retemplate":
        if not engine.shape:
            raise InputError("there is no template yet, since no frame has come")
        engine.pipeline.retemplate(channel)
        record |= {"stream": engine.latest.get("stream"), "after_seq": engine.latest.get("seq")}
    else:
        name = record["name"] = _text(given, "name")
        engine.board.observe(engine.pipeline.readings())
        if command == "ack":
            changes = engine.board.acknowledgements(name, channel, by, note, now)
        else:
            until = record["shelved_until"] = now + _duration(given.get("duration_s"))
            changes = [engine.board.shelving(name, channel, until, by, note, now)]
    alarms = [engine.announce(change, now) for change in changes]
    stored = Packed("command", encode(record), None, 0, now)
    return [stored, *alarms], record | {"changes": changes}


def _channel(value: Any) -> int | None:
    if value is None or (type(value) is int and value in (1, 2)):
        return value
    raise InputError(f"channel is {value!r:.40}: it should be 1 or 2")


def _text(given: Message, key: str) -> str:
    value = given.get(key) or ""
    if type(value) is not str or len(value) > MAX_TEXT_LENGTH:
        raise InputError(f"{key} should be text of at most {MAX_TEXT_LENGTH} characters")
    return value


def _duration(value: Any) -> float:
    if type(value) in (int, float) and math.isfinite(value) and 0 <= value <= MAX_SHELF_S:
        return float(value)
    raise InputError(f"duration_s is {value!r:.40}: it should be from 0 seconds to 366 days")
