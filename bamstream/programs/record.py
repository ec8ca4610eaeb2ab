"""`bamstream record`: any publisher's messages into one MCAP file, or a directory of them."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from bamstream.errors import ResourceError
from bamstream.programs.log.run import batches
from bamstream.runtime.supervision import StopSignal
from bamstream.settings.service import Archiving, Keys
from bamstream.storage.locks import FolderLock
from bamstream.storage.recordings import Recording, RecordingWriter
from bamstream.storage.recordings.archive import (
    Archive,
    archive_files,
    free_mb,
    heads_before,
)
from bamstream.transport.subscriber import Subscriber
from bamstream.wire.envelope import Envelope, Mark

log = logging.getLogger(__name__)


def record(
    output: Path,
    endpoint: str,
    topics: Sequence[str],
    count: int | None,
    since: float | None,
    policy: Archiving,
    keys: Keys,
) -> None:
    """Run until a signal, or until `count` messages are stored."""
    stop, counts = StopSignal(), Counter[str]()
    settings = {"connect": endpoint, "topics": list(topics)}
    single = output.suffix.lower() == ".mcap"
    with ExitStack() as stack:
        lock = None if single else stack.enter_context(FolderLock(output))
        marks = {} if single else _last_marks(output)
        subscriber = Subscriber(endpoint, topics, since=since, after=marks, keys=keys)
        stack.enter_context(subscriber)
        if lock is None:
            store = _file_store(stack.enter_context(RecordingWriter(output, settings)), policy)
        else:
            archive = stack.enter_context(closing(Archive(lock, policy, settings, lambda: marks)))
            store = _folder_store(archive)
        log.info("recording %s into %s", endpoint, output)
        for batch in batches(subscriber, topics, count):
            store(batch)
            marks.update((each.series, each.mark) for each in batch if each.series)
            counts.update(each.topic for each in batch)
            if stop.requested:
                break
    log.info("recorded %s", ", ".join(f"{n} {topic}" for topic, n in counts.items()) or "nothing")


def _last_marks(folder: Path) -> dict[str, Mark]:
    for path in reversed(archive_files(folder).values()):
        recording = Recording(path)
        stored = {each.series: each.mark for each in recording.messages() if each.series}
        if marks := heads_before(recording.files[0]) | stored:
            return marks
    return {}


def _folder_store(archive: Archive) -> Callable[[list[Envelope]], None]:
    def store(batch: list[Envelope]) -> None:
        archive.check()
        if batch:
            archive.commit(batch, [])
        if archive.vanished:
            log.error("%s was deleted or moved: going on in a new file", archive.vanished)
            archive.vanished = None
        if archive.fault:
            raise ResourceError(f"recording stopped: {archive.fault.detail}; {archive.space()}")

    return store


def _file_store(writer: RecordingWriter, policy: Archiving) -> Callable[[list[Envelope]], None]:
    def store(batch: list[Envelope]) -> None:
        if not writer.is_intact:
            raise ResourceError(f"recording stopped: {writer.path} was deleted, moved or cut short")
        if free_mb(writer.path) < policy.min_free_mb:
            raise ResourceError(f"recording stopped: under {policy.min_free_mb:g} MB are free")
        for envelope in batch:
            writer.write_packed(envelope.packed)
        if batch:
            writer.sync()

    return store
