"""Pass each message of a series once, in order where that can be done.

A message is dropped only as a duplicate, or with a `Trouble` that says why.
"""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from bamstream.transport.order.memory import Memory, Sighting, Span
from bamstream.transport.order.numbering import NEAR, Numbering
from bamstream.transport.order.refusals import Refusals, Trouble, Troubles
from bamstream.wire.envelope import Envelope, Mark

HOLD_S = 0.25
"""How long a message waits for those before it."""

_MAX_HELD = 512
_MAX_HELD_BYTES = 32 * 2**20
_STUCK_FRAMES = 3  # one repeated number may be a wild one, and two may be two sources
_TURNS = 2  # one turn may be a source that took over for a while


class _Held(NamedTuple):
    envelope: Envelope
    seen: Sighting
    arrival: int
    deadline: float


class Sequencer:
    """Numbers start again in each stream if `by_stream`, and otherwise run through them."""

    def __init__(self, by_stream: bool = True) -> None:
        self.counts: Counter[str] = Counter()
        self._by_stream = by_stream
        self._memory = Memory()
        self._numbering = Numbering(by_stream, self.counts)
        self._stream: str | None = None
        self._troubles = Troubles()
        self._refusals = Refusals(self._memory, self._numbering, self.counts, self._troubles)
        self._held: dict[int, _Held] = {}
        self._held_bytes = 0
        self._arrivals = self._last_arrival = 0

    @property
    def mark(self) -> Mark | None:
        """The last message that passed."""
        runs = self._numbering.runs
        return Mark(self._stream, *runs[-1].last[1:3]) if runs else None

    @property
    def digest(self) -> int | None:
        """That of the last frame that passed, if it is known."""
        runs = self._numbering.runs
        return runs[-1].last.digest if runs and self._by_stream else None

    @property
    def passed(self) -> int:
        return self._numbering.passed

    def start_at(self, mark: Mark) -> None:
        """Carry on as if this message had just passed."""
        seen = Sighting(mark.stream if self._by_stream else None, mark.number, mark.time, None)
        self._stream = mark.stream
        self._numbering.take(seen)
        self._memory.spans.append(Span(seen, seen))

    def save(self) -> dict[str, Any]:
        """The state that outlives a restart, as plain values."""
        return self._memory.save() | self._numbering.save() | {"counts": dict(self.counts)}

    def restore(self, saved: dict[str, Any]) -> None:
        self.counts.update(saved["counts"])
        self._memory.restore(saved)
        self._numbering.restore(saved)
        self._stream = self._numbering.runs[-1].last.stream if saved["runs"] else None

    def take_troubles(self) -> dict[str, Trouble]:
        """What has gone wrong since the last call, by cause."""
        troubles = dict(self._troubles)
        self._troubles.clear()
        return troubles

    def skips_none(self, envelope: Envelope) -> bool:
        """Whether nothing can be missing before it, so that there is no need to ask."""
        runs = self._numbering.runs
        if not runs:
            return False
        last = runs[-1].tail[-1]
        if envelope.stream == last.stream or not self._by_stream:
            step = envelope.number - last.number
            if step == 1 or (step == 0 and self._by_stream):
                return True
        return self._refusals.is_repeat(self._sighting(envelope))

    def offer(self, envelope: Envelope, now: float) -> list[Envelope]:
        """Take a message as it arrives, and return those that may now pass."""
        self._arrivals += 1
        seen = self._sighting(envelope)
        if seen.number in self._held and self._held[seen.number].seen == seen:
            self.counts["duplicates"] += 1
            return []
        if self._refusals.refuses(seen, follows_held=seen.number - 1 in self._held):
            return []
        passed = []
        if not self._numbering.is_next(seen):
            if seen.number in self._held:
                passed = self.expire(math.inf)
            run, step, missed = self._numbering.place(seen)
            if run is None:
                passed += self.expire(math.inf)
            elif missed or step == "restart" or seen.number - 1 in self._held:
                # Two in a row prove a new run. Waiting on could let it reach the old one's next.
                awaited = 0 < seen.number - run.last.number <= _MAX_HELD
                proven = not awaited and seen.number - 1 in self._held
                self._held[seen.number] = _Held(envelope, seen, self._arrivals, now + HOLD_S)
                self._held_bytes += len(envelope.body)
                return passed + self.expire(math.inf if proven else now)
            elif any(each.seen.time < seen.time for each in self._held.values()):
                passed += self.expire(math.inf)  # It may be their counter that wraps or sticks.
        self._last_arrival = self._arrivals
        self._pass(envelope, seen)
        passed.append(envelope)
        if self._held:
            self.counts["reordered"] += self._next_held() is not None
            passed += self.expire(now)
        return passed

    def offer_burst(self, envelopes: Iterable[Envelope]) -> list[Envelope]:
        """As `offer`, but faster, and only up to the first that is not plainly the next."""
        passed, sightings = list[Envelope](), list[Sighting]()
        if self._held or not self._numbering.runs:
            return passed
        last, recent = self._numbering.runs[-1].last, self._memory.recent
        for envelope in envelopes:
            seen = self._sighting(envelope)
            if seen[1] != last[1] + 1 or seen[2] <= last[2] or seen[0] != last[0] or seen in recent:
                break
            passed.append(envelope)
            sightings.append(last := seen)
        if passed:
            self._numbering.extend(sightings)
            self._memory.add(*sightings)
            self._stream = passed[-1].stream
        return passed

    def admit(self, envelope: Envelope) -> bool:
        """Pass a message that nothing more will come before, unless it is a repeat or late."""
        seen = self._sighting(envelope)
        if self._refusals.refuses(seen):
            return False
        self._pass(envelope, seen)
        return True

    def advance(self, envelope: Envelope) -> None:
        """Pass a message whatever it is, and set its `missed`."""
        self._pass(envelope, self._sighting(envelope))

    def expire(self, now: float) -> list[Envelope]:
        """Pass the held messages that are next, or have waited long enough."""
        passed: list[Envelope] = []
        previous: _Held | None = None
        while self._held:
            held = self._next_held()
            in_company = held and previous and previous.arrival < held.arrival
            if held is None:
                full = len(self._held) > _MAX_HELD or self._held_bytes > _MAX_HELD_BYTES
                if not full and now < next(iter(self._held.values())).deadline:
                    break
                held = self._first_held()
            del self._held[held.seen.number]
            self._held_bytes -= len(held.envelope.body)
            if not in_company and self._is_stray(held):
                self.counts["strays"] += 1
                self._troubles.note("stray", held.seen)
            else:
                self._last_arrival = max(self._last_arrival, held.arrival)
                self._pass(held.envelope, held.seen)
                passed.append(held.envelope)
                previous = held
        return passed

    def take_held(self) -> list[Envelope]:
        """Give back the messages that are waiting."""
        held, self._held, self._held_bytes = self._held, {}, 0
        return [entry.envelope for entry in held.values()]

    def _sighting(self, envelope: Envelope) -> Sighting:
        if not self._by_stream:
            return Sighting(None, envelope.number, envelope.time, 0)
        # The named tuple's own constructor would take as long as all the rest.
        fields = envelope.stream, envelope.number, envelope.time, envelope.digest
        return tuple.__new__(Sighting, fields)

    def _pass(self, envelope: Envelope, seen: Sighting) -> None:
        numbering, regular = self._numbering, self._numbering.is_next(seen)
        turns = numbering.turns
        envelope.missed = numbering.take(seen)
        self._memory.add(seen)
        self._stream = envelope.stream
        if regular:
            return
        if numbering.turns > turns and numbering.turns >= _TURNS:
            self._troubles.note("two_sources", seen)
        latest = list(numbering.runs[-1].tail)[-_STUCK_FRAMES:]
        if [each.number for each in latest] == [seen.number] * _STUCK_FRAMES:
            self._troubles.note("stuck_counter", seen)

    def _next_held(self) -> _Held | None:
        run = self._numbering.runs[-1]
        held, first = self._held.get(run.last.number + 1), self._held.get(0)
        if not held and first and run.step_to(first.seen) == ("wrap", 0):
            held = first
        return held if held and held.seen.stream == run.last.stream else None

    def _first_held(self) -> _Held:
        """The nearest by number, unless another both came and was stamped before it."""
        last = self._numbering.runs[-1].last.number
        nearest = self._held[min(self._held, key=lambda number: (number <= last, number))]
        arrived = iter(self._held.values())
        return next(
            each for each in arrived if each is nearest or each.seen.time < nearest.seen.time
        )

    def _is_stray(self, held: _Held) -> bool:
        """Whether it stands alone, and the series has gone on without it."""
        seen, overtaken = held.seen, self._last_arrival - held.arrival
        if overtaken <= 0 or seen.number + 1 in self._held:
            return False
        _, step, missed = self._numbering.place(seen)
        far = step in ("restart", "stuck") or missed > NEAR
        return far or overtaken > NEAR or seen.time < self._numbering.runs[-1].anchor.time
