"""Which messages have passed: the latest exactly, and older ones in outline."""

from itertools import takewhile
from typing import Any, NamedTuple

from bamstream.wire.envelope import TEXT_TIME_S

EXACT = 1024
"""At least this many of the latest messages are remembered one by one."""
MAX_SPANS = 128
"""With `EXACT`, it keeps what a checkpoint has to hold to about 100 kB."""


class Sighting(NamedTuple):
    """A message's identity. `digest` is None for one that is known only by its mark."""

    stream: str | None
    number: int
    time: float
    digest: int | None

    def is_same(self, other: "Sighting") -> bool:
        if self.digest is None:
            return self[:2] == other[:2] and abs(self.time - other.time) <= TEXT_TIME_S
        return self == other


class Span(NamedTuple):
    """The ends of a stretch of one stream in which neither number nor time goes back."""

    first: Sighting
    last: Sighting

    @classmethod
    def restore(cls, saved: list[Any]) -> "Span":
        return cls(*(Sighting(*end) for end in saved))

    def ends_at(self, seen: Sighting) -> bool:
        return self.first.is_same(seen) or self.last.is_same(seen)

    def surrounds(self, seen: Sighting) -> bool:
        first, last = self
        return (
            first.number < seen.number < last.number
            and first.time <= seen.time <= last.time
            and first.stream == seen.stream
        )


class Memory:
    """A wild number or time ends a span, so it is remembered exactly and widens no other."""

    def __init__(self) -> None:
        self.recent: dict[Sighting, None] = {}  # a set that keeps its order
        self.spans: list[Span] = []

    def save(self) -> dict[str, Any]:
        return {"recent": list(self.recent), "spans": list(self.spans)}

    def restore(self, saved: dict[str, Any]) -> None:
        self.recent = dict.fromkeys(Sighting(*each) for each in saved["recent"])
        self.spans = [Span.restore(each) for each in saved["spans"]]

    def add(self, *sightings: Sighting) -> None:
        self.recent.update(dict.fromkeys(sightings))
        if len(self.recent) > 2 * EXACT:
            self._outline_oldest()

    def has_successor(self, seen: Sighting) -> bool:
        """Whether the next number has passed since this message did."""
        since = takewhile(seen.__ne__, reversed(self.recent))
        return any(each[:2] == (seen.stream, seen.number + 1) for each in since)

    def span_ending_at(self, seen: Sighting) -> Span | None:
        return next((span for span in self.spans if span.ends_at(seen)), None)

    def span_around(self, seen: Sighting) -> Span | None:
        return next((span for span in self.spans if span.surrounds(seen)), None)

    def _outline_oldest(self) -> None:
        everything = list(self.recent)
        (first, *others), self.recent = everything[:-EXACT], dict.fromkeys(everything[-EXACT:])
        last = first
        for seen in others:
            if not _rises(last, seen):
                self.spans.append(Span(first, last))
                first = seen
            last = seen
        self.spans.append(Span(first, last))
        while len(self.spans) > MAX_SPANS:
            self._make_room()

    def _make_room(self) -> None:
        """Join the two shortest neighbours that can be joined, or else forget the oldest span."""
        spans = self.spans
        joinable = [
            (spans[n + 1].last.number - spans[n].first.number, n)
            for n in range(len(spans) - 1)
            if _rises(spans[n].last, spans[n + 1].first)
        ]
        if joinable:
            _, n = min(joinable)
            spans[n : n + 2] = [Span(spans[n].first, spans[n + 1].last)]
        else:
            del spans[0]


def _rises(one: Sighting, other: Sighting) -> bool:
    return one.number < other.number and one.time <= other.time and one.stream == other.stream
