"""`bamstream log`: chosen topics as lines, each message once, across restarts of either end."""

import logging
import math
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from bamstream.errors import SettingsError
from bamstream.programs.log.file import Progress
from bamstream.programs.log.forms import CsvForm, Form, JsonForm, TextForm, text_of
from bamstream.programs.log.rotation import RotatingLog
from bamstream.runtime.supervision import exit_on_signal, notify_systemd
from bamstream.settings.service import Keys
from bamstream.transport.subscriber import Subscriber
from bamstream.wire.envelope import Envelope

_BY_EXTENSION = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl"}
_WAKE_S = 0.5
_LONELY_WAKES = 6

log = logging.getLogger(__name__)


def write_log(
    endpoint: str,
    topics: Sequence[str],
    format: str | None,
    output: Path | None,
    count: int | None,
    since: float | None,
    keys: Keys,
) -> None:
    """Run until a signal, or until `count` messages are written."""
    exit_on_signal()
    format = format or _BY_EXTENSION.get(output.suffix.lower() if output else "", "text")
    topics = topics or (["bav"] if format == "csv" else ["bav", "alarm."])
    forms: dict[str, Callable[[], Form]] = {
        "text": TextForm,
        "jsonl": JsonForm,
        "csv": lambda: CsvForm(topics),
    }
    if not (new_form := forms.get("jsonl" if format == "json" else format)):
        raise SettingsError(f"--format is {format!r}: it should be text, jsonl or csv")
    with ExitStack() as stack:
        write: Callable[[list[Envelope]], None] = partial(_print, new_form())
        progress = Progress({}, None)
        if output:
            signal.signal(signal.SIGHUP, signal.SIG_IGN)  # it says that the file was rotated
            file = stack.enter_context(closing(RotatingLog(output, new_form, topics)))
            write, progress = file.write, file.progress
        since = progress.since if since is None else since
        subscriber = Subscriber(endpoint, topics, since=since, after=progress.marks, keys=keys)
        for batch in batches(stack.enter_context(subscriber), topics, count):
            write(batch)


def _print(form: Form, batch: list[Envelope]) -> None:
    sys.stdout.buffer.write(text_of(form, batch))
    sys.stdout.buffer.flush()


def batches(
    subscriber: Subscriber, topics: Sequence[str], count: int | None
) -> Iterator[list[Envelope]]:
    """What comes, or an empty list twice a second, until `count`. Logs any loss.

    Only results count, if they are among the topics, and otherwise only frames, if those are.
    """
    counted = next((t for t in ("bav", "frame") if t.startswith(tuple(topics))), "")
    counted = "" if "" in topics else counted
    left, lonely = math.inf if count is None else count, 0
    notify_systemd("READY=1")
    while left > 0 or (counted and subscriber.catching_up_on("alarm")):
        batch = []
        for envelope in subscriber.receive_many(_WAKE_S):
            counts = envelope.topic.startswith(counted)
            left -= counts
            if left >= 0 or not counts:
                batch.append(envelope)
                _report_loss(envelope)
        lonely = 0 if batch or subscriber.connected else lonely + 1
        if lonely == _LONELY_WAKES:
            log.warning("no publisher at %s; waiting for one", subscriber.endpoint)
        yield batch
        notify_systemd("WATCHDOG=1")


def _report_loss(envelope: Envelope) -> None:
    if envelope.missed:
        log.warning(
            "missed %d %s messages before number %d: the publisher cannot supply them",
            *(envelope.missed, envelope.series, envelope.number),
        )
