"""The account of a series' numbers. It places every message that it is given, and drops none.

A number that is not the next starts a run, and the run before is kept. If that one goes on, the
leap was one wild number, and its account is taken back. If both go on, there are two sources.
"""

from collections import Counter, deque
from typing import Any, NamedTuple

from bamstream.transport.order.memory import Sighting, Span
from bamstream.transport.order.run import Run, Step

NEAR = 64
"""Numbers further apart than this are not put down to reordering."""

_RUNS = 16
_GAPS = 16
_PROBATION = 16  # so many frames of other runs may have been this run's own, wrongly numbered
_COUNTERS = {"wrap": "wraps", "stuck": "stuck", "restart": "restarts"}


class Place(NamedTuple):
    """The run that a message goes on from, if any, and how."""

    run: Run | None
    step: Step
    missed: int


class Numbering:
    """A source's counter if `by_stream`; otherwise the processor's, which never wraps or sticks."""

    def __init__(self, by_stream: bool, counts: Counter[str]) -> None:
        self.runs: list[Run] = []
        """The current one is last."""
        self.gaps: deque[Span] = deque(maxlen=_GAPS)
        self.passed = 0
        self.turns = 0
        """Times that one run has gone on after another which had done so too."""
        self._by_stream, self._counts = by_stream, counts

    def save(self) -> dict[str, Any]:
        runs = [run.save() for run in self.runs]
        return {"runs": runs, "gaps": list(self.gaps), "passed": self.passed}

    def restore(self, saved: dict[str, Any]) -> None:
        self.runs = [Run.restore(each) for each in saved["runs"]]
        self.gaps.extend(map(Span.restore, saved["gaps"]))
        self.passed = saved["passed"]

    def is_next(self, seen: Sighting) -> bool:
        if not self.runs:
            return False
        last = self.runs[-1].tail[-1]
        return seen.number == last.number + 1 and seen.stream == last.stream

    def goes_on(self, seen: Sighting) -> bool:
        """Whether it is ahead of the current run both in number and in time."""
        run = self.runs[-1]
        return (
            seen.stream == run.last.stream
            and run.step_to(seen)[0] != "restart"
            and seen.time > run.anchor.time
        )

    def gap_around(self, seen: Sighting) -> Span | None:
        """The recent gap that it is missing from."""
        return next((gap for gap in self.gaps if _is_inside(seen, gap)), None)

    def place(self, seen: Sighting) -> Place:
        """Where a message belongs: with the run of its stream that it leaves the least gap in."""
        runs = [run for run in reversed(self.runs) if run.last.stream == seen.stream]
        if not runs:
            return Place(None, "restart", 0)
        latest = self._place_in(runs[0], seen)
        settled = runs[0].length > 1 and not runs[0].resumed
        near = latest.step in ("gap", "wrap") and latest.missed <= NEAR
        if latest.step == "next" or (settled and near and seen.time > runs[0].anchor.time):
            return latest
        places = [latest]
        for run in runs[1:]:
            _, step, missed = place = self._place_in(run, seen)
            if step == "next" or (step == "gap" and missed <= NEAR and not run.stray):
                places.append(place)
        return min(places, key=lambda p: (p.step == "restart", p.missed, p.step == "stuck"))

    def take(self, seen: Sighting) -> int:
        """Enter a message, and return how many before it are lost."""
        if self.is_next(seen):
            self.extend([seen])
            return 0
        missed = self._leap(seen)
        self._append([seen])
        return missed

    def extend(self, sightings: list[Sighting]) -> None:
        """Enter messages that are each the next."""
        if self.runs[-1].length == 1:
            self._confirm()
        self._append(sightings)

    def _append(self, sightings: list[Sighting]) -> None:
        self.runs[-1].tail += sightings
        self.runs[-1].length += len(sightings)
        self.passed += len(sightings)

    def _place_in(self, run: Run, seen: Sighting) -> Place:
        if self._by_stream:
            step, missed = run.step_to(seen)
        else:
            missed = seen.number - run.last.number - 1
            step = "gap" if missed > 0 else "restart" if missed else "next"
        current = self.runs[-1]
        between = 0 if run is current or current.resumed else self.passed - run.left_at
        if run.is_stuck:
            missed -= run.length
        elif between < _PROBATION or current.is_stuck:
            missed -= between
        return Place(run, step, max(missed, 0))

    def _leap(self, seen: Sighting) -> int:
        run, step, missed = self.place(seen)
        if not self.runs:
            self.runs.append(Run())
            return 0
        current = self.runs[-1]
        current.left_at = self.passed
        if gap := self.gap_around(seen):
            self.gaps.remove(gap)
        if run and missed:
            self.gaps.append(Span(run.last, seen))
        self._counts["missed"] += missed
        if run and run is not current and step != "restart":
            self._resume(run, step)
        elif step != "stuck" or not current.is_stuck:
            self._begin(run, step, missed)
        if step in _COUNTERS:
            self._counts[_COUNTERS[step]] += 1
        return missed

    def _begin(self, parent: Run | None, step: Step, missed: int) -> None:
        run = Run(began=step, missed=missed)
        if parent and step in ("gap", "wrap"):
            if parent.length == 1:
                self._confirm()
            run.tail.extend(parent.tail)
            run.modulus = parent.size if step == "wrap" else parent.modulus
        self.runs = [*self.runs[1 - _RUNS :], run]

    def _confirm(self) -> None:
        """The current run goes on, so the one that it leapt from is over."""
        run = self.runs[-1]
        if run.began in ("gap", "wrap") and not run.stray and len(self.runs) > 1:
            run.resumed = self.runs.pop(-2).resumed

    def _resume(self, run: Run, step: Step) -> None:
        left = self.runs[-1]
        if left.length == 1 and not (left.is_stuck or left.stray) and self.passed > 1:
            self._counts.update(strays=1, missed=-left.missed)
            if left.began in _COUNTERS and self._counts[_COUNTERS[left.began]]:
                self._counts[_COUNTERS[left.began]] -= 1
            left.stray = True
        if step == "next":
            self.turns += left.resumed
            run.resumed, run.stray = True, False
        self.runs = [*(each for each in self.runs if each is not run), run]


def _is_inside(seen: Sighting, gap: Span) -> bool:
    after, before = seen.number > gap.first.number, seen.number < gap.last.number
    wrapped = gap.last.number <= gap.first.number
    return (
        ((after or before) if wrapped else (after and before))
        and gap.first.time <= seen.time < gap.last.time
        and seen.stream == gap.first.stream
    )
