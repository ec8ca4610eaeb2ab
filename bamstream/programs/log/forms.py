"""Messages as lines of text, JSON Lines or CSV; and back, as far as resuming a log needs."""

import csv
import json
import re
from collections.abc import Sequence
from typing import Protocol

from bamstream.errors import InputError
from bamstream.messages import ALARM_COLUMNS, LATER_MEASURES, RESULT_COLUMNS, Message
from bamstream.runtime.diagnostics import printable
from bamstream.storage.tables.lines import csv_line, json_line, unguarded
from bamstream.utc import format_utc, parse_utc
from bamstream.wire.envelope import Envelope, Mark, series_among

_COLUMNS = {
    "bav": (*RESULT_COLUMNS, "number"),
    "alarm": (*ALARM_COLUMNS, "number", "by", "note", "shelved_until"),
}
_TEXT_LINE = re.compile(r"(\S+) (\S+)(?: #(\d+))? ")


class Form(Protocol):
    """One line for each message."""

    lead: bytes
    """What comes just before a line's topic."""

    def header(self) -> bytes:
        """What a new file starts with, as far as that is known. `line` will not give it again."""
        return b""

    def line(self, envelope: Envelope) -> str:
        """The line with its end, after the header if there has to be one and is none yet."""

    def adopt(self, first_line: str) -> bool:
        """Get ready to append to a file, and say whether it is a log of this form."""

    def parse(self, line: str) -> tuple[str, Mark]:
        """A line's topic and mark, numbered -1 if it has no number. May raise `UNPARSABLE`."""


UNPARSABLE = (ValueError, LookupError, TypeError, csv.Error)


class TextForm(Form):
    lead = b"Z "

    def line(self, envelope: Envelope) -> str:
        message = envelope.message
        number = f" #{envelope.number}" if envelope.series else ""
        try:
            told = _DESCRIBERS.get(envelope.series or envelope.topic.partition(".")[0], _pairs)(
                message
            )
        except UNPARSABLE:
            told = _pairs(message)
        mark = " (replayed)" if message.get("replayed") is True else ""
        return (
            printable(f"{format_utc(envelope.time)} {envelope.topic}{number} {told}{mark}") + "\n"
        )

    def adopt(self, first_line: str) -> bool:
        return "0000-00-00T00:00:00".startswith(re.sub(r"\d", "0", first_line[:19]))

    def parse(self, line: str) -> tuple[str, Mark]:
        match = _TEXT_LINE.match(line)
        if not match:
            raise ValueError(line)
        return match[2], Mark(None, int(match[3] or -1), parse_utc(match[1]))


def _result(message: Message) -> str:
    def shown(name: str, digits: int) -> str:
        return "-" if message[name] is None else f"{message[name]:.{digits}f}"

    if message["bav_uas"] is None and message["los1_uas"] is not None:
        angle = f"los1 {shown('los1_uas', 2)} µas"
    else:
        angle = f"bav {shown('bav_uas', 2):>9} ± {shown('bav_sigma_uas', 2)} µas"
    fit = f"χ² {shown('chi2_1', 2)} {shown('chi2_2', 2)}"
    path = "" if message.get("path1_nm") is None else f"  path1 {shown('path1_nm', 3)} nm"
    return f"seq {message['seq']} {message['status']:9} {angle}  {fit}{path}"


def _alarm(message: Message) -> str:
    severity = "critical" if message["severity"] == 2 else "warning"
    shelved = ", shelved" if message.get("shelved_until") and message["state"] == "raised" else ""
    return f"{str(message['state']).upper()} ({severity}{shelved}) {message['message']}"


def _pairs(message: Message) -> str:
    return " ".join(f"{k}={_brief(v)}" for k, v in message.items() if k not in ("v", "time"))


def _brief(value: object) -> str:
    match value:
        case bytes():
            return f"<{len(value)} bytes>"
        case dict():
            return "{" + " ".join(f"{key}={_brief(item)}" for key, item in value.items()) + "}"
        case list():
            return "[" + ", ".join(map(_brief, value)) + "]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


_DESCRIBERS = {"bav": _result, "alarm": _alarm}


class JsonForm(Form):
    lead = b'{"topic":"'

    def line(self, envelope: Envelope) -> str:
        return json_line({"topic": envelope.topic} | envelope.message | {"topic": envelope.topic})

    def adopt(self, first_line: str) -> bool:
        return '{"topic":'.startswith(first_line[:9])

    def parse(self, line: str) -> tuple[str, Mark]:
        return _topic_and_mark(json.loads(line))


class CsvForm(Form):
    """Results and alarms have their columns. Other topics alone have those of the first message;
    beside results or alarms they go, as JSON, into the column `other`.
    """

    lead = b"\n"

    def __init__(self, topics: Sequence[str]) -> None:
        tabled = [name for name in series_among(topics) if name in _COLUMNS]
        self._columns = list(
            dict.fromkeys(c for name in tabled for c in ("topic", *_COLUMNS[name]))
        )
        if tabled and not all(topic.startswith(tuple(_COLUMNS)) for topic in topics):
            self._columns.append("other")
        self._columns.sort(key=LATER_MEASURES.__contains__)  # the others keep their first places
        self._headed = False

    def header(self) -> bytes:
        self._headed = bool(self._columns)
        return csv_line(self._columns).encode(errors="backslashreplace") if self._headed else b""

    def line(self, envelope: Envelope) -> str:
        header = ""
        if not self._headed:
            keys = (str(key) for key in envelope.message if key not in ("v", "topic"))
            self._columns = self._columns or ["topic", *map(printable, keys)]
            header, self._headed = csv_line(self._columns), True
        row = envelope.message | {"topic": envelope.topic}
        if "other" in self._columns and not envelope.topic.startswith(tuple(_COLUMNS)):
            row = {"topic": envelope.topic, "time": envelope.time, "other": envelope.message}
        # A row stays on one line, so that a torn one can be told.
        return header + csv_line(map(row.get, self._columns))[:-1].replace("\n", "\\n") + "\n"

    def adopt(self, first_line: str) -> bool:
        if not first_line.endswith("\n") and "topic,".startswith(first_line[:6]):
            return True
        columns = next(csv.reader([first_line]))
        needed = [name for name in self._columns or ["topic"] if name not in LATER_MEASURES]
        if lacking := [name for name in needed if name not in columns]:
            raise InputError(f"it has no column {lacking[0]!r}: give other topics another file")
        self._columns, self._headed = columns, True
        return True

    def parse(self, line: str) -> tuple[str, Mark]:
        cells = map(unguarded, next(csv.reader([line])))
        return _topic_and_mark(dict(zip(self._columns, cells, strict=True)))


def text_of(form: Form, batch: Sequence[Envelope]) -> bytes:
    return "".join(map(form.line, batch)).encode(errors="backslashreplace")


def is_log(first_line: str) -> bool:
    """Whether a file starts as a log of any form does."""
    return first_line.startswith(("topic,", '{"topic":')) or bool(
        re.match(r"\S+Z \S+ ", first_line)
    )


def _topic_and_mark(row: Message) -> tuple[str, Mark]:
    topic = str(row["topic"])
    numbers = [row.get("number")] if topic != "frame" else []
    numbers += [row.get("seq")] if topic in ("frame", "bav") else []
    number = next((int(each) for each in numbers if each not in (None, "")), -1)
    return topic, Mark(row.get("stream") or None, number, float(row["time"]))
