"""Put a series in order, and tell gaps, duplicates, reordering, wraps and restarts apart.

The next number always passes at once. Any other that is not a repeat waits a moment, for the
missing ones to arrive or for later messages to show that it was a stray.
"""

from collections import Counter
from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple

from bamstream.wire.envelope import Envelope, Mark

HOLD_S = 0.25
NEAR = 64
"""Numbers further apart than this are not put down to reordering."""

_MAX_HELD = 512
_MAX_HELD_BYTES = 32 * 2**20
_STREAMS_REMEMBERED = 16
_PROBATION = 16
_COUNTER_SIZES = tuple(2**bits for bits in (8, 12, 14, 15, 16, 24, 31, 32, 63))


@dataclass(slots=True)
class _Run:
    """A stretch of rising numbers."""

    stream: str | None
    number: int
    time: float
    first_number: int
    earliest: float

    @classmethod
    def starting(cls, at: Envelope | Mark) -> "_Run":
        return cls(at.stream, at.number, at.time, at.number, at.time)


class _Held(NamedTuple):
    envelope: Envelope
    arrival: int
    deadline: float


class Sequencer:
    """Numbers start again in each stream if `by_stream`, and otherwise run through them."""

    def __init__(self, by_stream: bool = True) -> None:
        self.counts: Counter[str] = Counter()
        self._by_stream = by_stream
        self._run: _Run | None = None
        self._other_runs: dict[str | None, _Run] = {}
        self._jump: tuple[_Run, int] | None = None  # the run as it was, and the number leapt to
        self._held: dict[int, _Held] = {}
        self._held_bytes = 0
        self._arrivals = 0
        self._last_arrival = 0

    @property
    def mark(self) -> Mark | None:
        """The last message that passed."""
        run = self._run
        return Mark(run.stream, run.number, run.time) if run else None

    def start_at(self, mark: Mark) -> None:
        """Carry on as if this message had just passed."""
        self._run = _Run.starting(mark)

    def save(self) -> dict[str, Any]:
        """The state that outlives a restart, as plain values."""
        runs = [astuple(run) for run in (*self._other_runs.values(), self._run) if run]
        jump = self._jump and (astuple(self._jump[0]), self._jump[1])
        return {"runs": runs, "jump": jump, "counts": dict(self.counts)}

    def restore(self, saved: dict[str, Any]) -> None:
        self.counts.update(saved["counts"])
        self._jump = saved["jump"] and (_Run(*saved["jump"][0]), saved["jump"][1])
        runs = [_Run(*fields) for fields in saved["runs"]]
        self._run = runs.pop() if runs else None
        self._other_runs = {run.stream: run for run in runs}

    def follows(self, envelope: Envelope) -> bool:
        """Whether this is the very next message."""
        run = self._run
        return (
            run is not None
            and envelope.number == run.number + 1
            and (envelope.stream == run.stream or not self._by_stream)
        )

    def repeats(self, envelope: Envelope) -> bool:
        """Whether its number and its time both lie in what has already passed."""
        run = self._run
        if run and envelope.stream != run.stream:
            run = self._other_runs.get(envelope.stream)
        return (
            run is not None
            and envelope.number <= run.number
            and run.earliest <= envelope.time <= run.time
            and not self._takes_back_jump(envelope)
        )

    def offer(self, envelope: Envelope, now: float) -> list[Envelope]:
        """Take a message as it arrives, and return those that may now pass."""
        self._arrivals += 1
        run = self._run
        if self.follows(envelope) or self._takes_back_jump(envelope):
            if envelope.number + 1 in self._held:
                self.counts["reordered"] += 1
            passed = []
        elif self.repeats(envelope) or envelope.number in self._held:
            self._count_repeat(envelope)
            return []
        elif run is None or (self._by_stream and envelope.stream != run.stream):
            passed = self.expire(float("inf"))
        else:
            return self._hold(envelope, now, behind=envelope.number <= run.number)
        self._last_arrival = self._arrivals
        self.advance(envelope)
        passed.append(envelope)
        return passed + self.expire(now) if self._held else passed

    def expire(self, now: float) -> list[Envelope]:
        """Pass the held messages that are next, or have waited long enough."""
        passed = []
        while self._held and self._run:
            last = self._run.number
            held = self._held.get(last + 1)
            if held is None:
                full = len(self._held) > _MAX_HELD or self._held_bytes > _MAX_HELD_BYTES
                if not full and now < next(iter(self._held.values())).deadline:
                    break
                held = self._held[min((n for n in self._held if n > last), default=min(self._held))]
            del self._held[held.envelope.number]
            self._held_bytes -= len(held.envelope.body)
            if self._is_stray(held, self._run):
                self.counts["strays"] += 1
            else:
                self._last_arrival = max(self._last_arrival, held.arrival)
                self.advance(held.envelope)
                passed.append(held.envelope)
        return passed

    def take_held(self) -> list[Envelope]:
        """Give back the messages that are waiting."""
        held, self._held, self._held_bytes = self._held, {}, 0
        return [entry.envelope for entry in held.values()]

    def advance(self, envelope: Envelope) -> None:
        """Pass a message that is known to be the next there will be, and set its `missed`."""
        run = self._run
        if run and self._by_stream and envelope.stream != run.stream:
            run = self._run = self._change_stream(run, envelope.stream)
        if run is None:
            self._run = _Run.starting(envelope)
            return
        if envelope.number != run.number + 1:
            run = self._run = self._leap(run, envelope)
            self.counts["missed"] += envelope.missed
        run.stream, run.number, run.time = envelope.stream, envelope.number, envelope.time
        if run.time < run.earliest:
            run.earliest = run.time

    def _change_stream(self, run: _Run, stream: str | None) -> _Run | None:
        self.counts["restarts"] += 1
        self._jump = None
        self._other_runs[run.stream] = run
        known = self._other_runs.pop(stream, None)
        if len(self._other_runs) > _STREAMS_REMEMBERED:
            del self._other_runs[next(iter(self._other_runs))]
        return known

    def _leap(self, run: _Run, envelope: Envelope) -> _Run:
        """Account for a number that is not the next, and return the run that it belongs to."""
        if self._jump and self._takes_back_jump(envelope):
            (before, leapt_to), self._jump = self._jump, None
            strays = run.number - leapt_to + 1
            self.counts["strays"] += strays
            envelope.missed = max(0, envelope.number - before.number - 1 - strays)
            return before
        self._jump = replace(run), envelope.number
        skipped = envelope.number - run.number - 1
        if skipped > 0 and (not self._by_stream or _time_allows(run, skipped, envelope.time)):
            envelope.missed = skipped
            return run
        wrapped = [skipped + size for size in _COUNTER_SIZES if 0 <= skipped + size < size // 64]
        if skipped < 0 and wrapped and self._by_stream and run.number < wrapped[0] - skipped:
            self.counts["wraps"] += 1
            envelope.missed = wrapped[0]
        else:
            self.counts["restarts"] += 1
        return _Run.starting(envelope)

    def _takes_back_jump(self, envelope: Envelope) -> bool:
        """Whether the numbering from before a recent jump goes on, so that the jump was false."""
        if not (self._jump and self._run) or envelope.stream != self._run.stream:
            return False
        before, leapt_to = self._jump
        return (
            self._run.number - leapt_to < _PROBATION
            and before.number < envelope.number <= before.number + NEAR
            and not leapt_to <= envelope.number <= self._run.number + NEAR
            and (abs(leapt_to - before.number) > NEAR or envelope.time > self._run.time)
        )

    def _count_repeat(self, envelope: Envelope) -> None:
        late = self._jump is not None and self._jump[0].number < envelope.number < self._jump[1]
        self.counts["late" if late else "duplicates"] += 1

    def _hold(self, envelope: Envelope, now: float, behind: bool) -> list[Envelope]:
        self._held[envelope.number] = _Held(envelope, self._arrivals, now + HOLD_S)
        self._held_bytes += len(envelope.body)
        # Two in a row prove a restart. Waiting on could let the new run reach the old one's next.
        proven = behind and envelope.number - 1 in self._held
        return self.expire(float("inf") if proven else now)

    def _is_stray(self, held: _Held, run: _Run) -> bool:
        """Whether it stands alone, and the series has gone on without it."""
        envelope, overtaken = held.envelope, self._last_arrival - held.arrival
        if overtaken <= 0 or envelope.number + 1 in self._held:
            return False
        far = not 0 < envelope.number - run.number <= NEAR
        return far or overtaken > NEAR or envelope.time < run.time


def _time_allows(run: _Run, skipped: int, time: float) -> bool:
    """Whether so many frames can have been taken since the last, at a hundred times the pace."""
    if skipped <= NEAR * NEAR or run.number == run.first_number:
        return True
    cadence_s = (run.time - run.earliest) / (run.number - run.first_number)
    return time - run.time >= skipped * cadence_s / 100
