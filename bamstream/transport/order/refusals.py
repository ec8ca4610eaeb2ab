"""Which messages are turned away as they arrive: repeats, and those whose place is gone."""

from collections import Counter
from typing import NamedTuple

from bamstream.transport.order.memory import Memory, Sighting, Span
from bamstream.transport.order.numbering import NEAR, Numbering


class Trouble(NamedTuple):
    """Something amiss that an operator must hear of: how many frames it met, and the last."""

    frames: int
    number: int


class Troubles(dict[str, Trouble]):
    """By cause."""

    def note(self, cause: str, seen: Sighting) -> None:
        self[cause] = Trouble(self[cause].frames + 1 if cause in self else 1, seen.number)


class Refusals:
    """Each refusal is counted. One that may have cost a new frame is also noted as a trouble."""

    def __init__(
        self, memory: Memory, numbering: Numbering, counts: Counter[str], troubles: Troubles
    ) -> None:
        self._memory, self._numbering = memory, numbering
        self._counts, self._troubles = counts, troubles
        self._last_late: Sighting | None = None
        self._resent: tuple[Span, int] | None = None  # the last old repeat's, and `passed` then
        self._confirmed = False  # whether an end of that span has come again

    def is_repeat(self, seen: Sighting) -> bool:
        return seen in self._memory.recent or self._old_span_of(seen, False) is not None

    def refuses(self, seen: Sighting, follows_held: bool = False) -> bool:
        numbering = self._numbering
        if seen in self._memory.recent:
            self._counts["duplicates"] += 1
            return True
        if not numbering.runs:
            return False
        if numbering.is_next(seen) and seen.time > numbering.runs[-1].last.time:
            return False
        if span := self._old_span_of(seen, follows_held):
            self._count_old_repeat(seen, span)
            return True
        if self._is_late(seen):
            self._counts["late"] += 1
            self._last_late = seen
            self._troubles.note("late", seen)
            return True
        return False

    def _old_span_of(self, seen: Sighting, follows_held: bool) -> Span | None:
        """The span of older messages that it is one of, as far as can be told."""
        if span := self._memory.span_ending_at(seen):
            return span
        fresh = follows_held or self._numbering.goes_on(seen)
        return None if fresh else self._memory.span_around(seen)

    def _count_old_repeat(self, seen: Sighting, span: Span) -> None:
        """Only a span's ends can be compared. Either one vouches for the repeats between them."""
        self._counts["duplicates"] += 1
        resent = span, self._numbering.passed
        goes_on, self._resent = resent == self._resent, resent
        if span.ends_at(seen):
            if goes_on and not self._confirmed:
                self._troubles.pop("duplicates", None)
            self._confirmed = True
        elif not (goes_on and self._confirmed):
            self._confirmed = False
            self._troubles.note("duplicates", seen)

    def _is_late(self, seen: Sighting) -> bool:
        """Whether it belongs in a gap that was declared, and is not the old numbering going on.

        Three things speak for that: nothing followed the leap, it is too far back to be reordered,
        and another has just come into the same gap. It takes two of them.
        """
        numbering, before = self._numbering, self._last_late
        gap = numbering.gap_around(seen)
        if gap is None or numbering.is_next(seen) or seen.time >= numbering.runs[-1].last.time:
            return False
        alone = not self._memory.has_successor(gap.last)
        far = gap.last.number - seen.number > NEAR
        if not before or before == seen or numbering.gap_around(before) != gap:
            return not (alone and far)
        return not (alone or far or before.number == seen.number)
