"""Find results and alarms in an archive, for a subscriber that is catching up."""

import logging
import math
from collections.abc import Callable, Generator, Iterator
from itertools import chain
from pathlib import Path

from bamstream.errors import InputError
from bamstream.storage.recordings.archive import archive_files, heads_before
from bamstream.storage.recordings.file import RecordingFile, StoredMessage
from bamstream.storage.recordings.layout import to_nanoseconds
from bamstream.transport.backlog import from_time
from bamstream.transport.catchup import Request
from bamstream.wire.envelope import SERIES, Mark, Packed, same_place

log = logging.getLogger(__name__)


class ArchiveHistory:
    """A `History`. It goes back from the newest file, by what each notes of those before it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._heads: dict[Path, dict[str, Mark]] = {}
        self._damage: set[str] = set()

    def __call__(self, request: Request, head: Mark) -> Iterator[Packed | None]:
        try:
            after, since = request.after, request.since
            if after:
                if after.number <= head.number and (yield from self._after(request.series, after)):
                    return
                # The asker has a message that we do not: it knew another data directory, or this
                # one before a crash lost what had not been stored.
                since = after.time + 2e-3 if after.stream == head.stream else -math.inf
            yield from self._since(request._replace(since=since))
        except (OSError, InputError) as error:
            self._note_damage(f"catch-up cannot read the archive: {error}")

    def _after(self, series: str, after: Mark) -> Generator[Packed | None, None, bool]:
        """Yield what follows a mark; or nothing, and return False, if its number is another's."""
        for record in self._records(series, lambda before: before.number < after.number):
            ahead = record and (record.sequence - after.number + 2**31) % 2**32 - 2**31
            message = _unpacked(record) if record and ahead is not None and ahead >= 0 else None
            if message and not ahead and not same_place(message, after):
                return False
            yield message if ahead else None
        return True

    def _since(self, request: Request) -> Iterator[Packed | None]:
        since_ns, early = to_nanoseconds(request.since), set[Mark]()

        def is_early(before: Mark) -> bool:
            """It takes two, since one may be stamped wrongly."""
            if before.time < request.since:
                early.add(before)
            else:
                early.clear()
            return len(early) > 1

        records = self._records(request.series, is_early)
        for record in records:  # those before the first late enough need no decoding
            if record and record.time_ns >= since_ns:
                later = (each and _unpacked(each) for each in chain([record], records))
                yield from from_time(later, request)
            yield None

    def _records(
        self, series: str, is_early: Callable[[Mark], bool]
    ) -> Iterator[StoredMessage | None]:
        """A series' records, from the last file that was begun early enough."""
        files: list[RecordingFile] = []
        later = None
        for path in reversed(archive_files(self._folder).values()):
            file = RecordingFile(path, self._note_damage)
            if path not in self._heads:
                self._heads[path] = heads_before(file)
            before = self._heads[path].get(series)
            if not files or before != later or not self._heads[path]:
                files.append(file)  # otherwise the series did not move on during it
            later = before
            yield None
            if before and is_early(before):
                break
        for file in reversed(files):
            for chunk in file.chunks((SERIES[series],)):
                yield None
                yield from (record for record in chunk if record.topic.startswith(SERIES[series]))

    def _note_damage(self, text: str) -> None:
        if text not in self._damage:
            self._damage.add(text)
            log.warning("%s", text)


def _unpacked(record: StoredMessage) -> Packed | None:
    envelope = record.open()
    return envelope.packed if envelope else None
