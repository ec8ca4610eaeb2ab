"""The answering side of catch-up, for one series. No socket and no clock."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import islice

from bamstream.transport.catchup import PAGE_BYTES, PAGE_MESSAGES, Page, Request
from bamstream.wire.envelope import Mark, Packed, open_body, same_place
from bamstream.wire.limits import Malformed

History = Callable[[Request, Mark], Iterable[Packed | None]]
"""Stored messages for a request, given the series' head. It yields None while it is searching."""


class Backlog:
    """The latest messages of a series, up to a size, and the way to older ones."""

    def __init__(self, limit_bytes: int, history: History | None = None) -> None:
        self._head: Mark | Packed | None = None
        self._limit_bytes = limit_bytes
        self._history = history
        self._kept: deque[Packed] = deque()
        self._bytes = 0

    @property
    def head(self) -> Mark | None:
        """The last message of the series, kept or not."""
        return self._head.mark if isinstance(self._head, Packed) else self._head

    def resume_after(self, head: Mark | None) -> None:
        self._head = head

    def keep(self, message: Packed) -> None:
        self._head = message
        self._kept.append(message)
        self._bytes += len(message.body)
        while self._bytes > self._limit_bytes:
            self._bytes -= len(self._kept.popleft().body)

    def answer(self, request: Request) -> Generator[None, None, Page]:
        """Work out a page in small steps, so that the caller can do its own work between them."""
        at_head = request.digest is None and same_place(request.after, self.head)
        if self.head is None or at_head:
            return Page([], self.head, more=False)
        if self._history and self._index_after(request) is None:
            stored = yield from _fill(self._history(request, self.head))
            if stored:
                return Page.of(stored, stored[-1].mark, more=True)
        # No step from here on: only a page that reaches the head as it is sent may be the last.
        recent: Iterable[Packed] = islice(self._kept, self._index_after(request), None)
        if request.after is None:
            recent = filter(None, from_time(recent, request))
        page = _first_page(recent)
        more = bool(page) and page[-1] is not self._kept[-1]
        return Page.of(page, page[-1].mark if more else self.head, more)

    def _index_after(self, request: Request) -> int | None:
        if mark := request.after:
            for back, message in enumerate(reversed(self._kept)):
                if message.number == mark.number and _is_named(message, mark, request.digest):
                    return len(self._kept) - back
        return None


def _is_named(message: Packed, mark: Mark, digest: int | None) -> bool:
    if not same_place(message, mark):
        return False
    if message.topic != "frame":
        return True
    try:
        same_pixels = digest is None or digest == open_body("frame", message.body).digest
    except Malformed:
        return False
    return same_pixels and message.stream == mark.stream


def from_time(messages: Iterable[Packed | None], request: Request) -> Iterator[Packed | None]:
    """All from the first message at or after `since`. None passes through.

    One frame stamped in the future does not count as that: one of the next two must bear it out.
    Alarms have times of two clocks, so each of them counts.
    """
    needed = 1 if request.series == "alarm" else 2
    doubtful: list[Packed] = []
    rest = iter(messages)
    for message in rest:
        if message is not None and (doubtful or message.time >= request.since):
            doubtful.append(message)
            if sum(each.time >= request.since for each in doubtful) == needed:
                break
            if len(doubtful) == 3:
                doubtful.clear()
        yield None
    yield from doubtful
    yield from rest


def _fill(messages: Iterable[Packed | None]) -> Generator[None, None, list[Packed]]:
    page: list[Packed] = []
    size = 0
    for message in messages:
        if message is not None:
            size += len(message.body)
            if page and (size > PAGE_BYTES or len(page) == PAGE_MESSAGES):
                break
            page.append(message)
        yield
    return page


def _first_page(messages: Iterable[Packed]) -> list[Packed]:
    steps = _fill(messages)
    try:
        while True:
            next(steps)
    except StopIteration as finished:
        return list(finished.value)
