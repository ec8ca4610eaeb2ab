"""Find the steps in what a smooth model leaves, and the stretches that move without stepping."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product

import numpy as np

from bamstream.analysis.noise import OUTLIER_ROWS
from bamstream.analysis.samples import Samples
from bamstream.analysis.walk import Walk
from bamstream.messages import Floats, Integers

JUMP_SCORE = 6.0
"""A jump's size in errors. White noise reaches it about once in thirty years of frames."""

_TILE, _MARGIN, _SHARED = 2048, 512, 128
# Under a fast walk a step is judged by the few rows beside it, so close steps cannot hide each
# other; under a slow one by many, so small steps show. Rates are in white variances a frame.
_PROPOSAL_RATES = (1 / 4, 1 / 64, 1 / 1024, 0.0)
_PROPOSAL_SCORE = 3.5
# A model soaks up part of a step that it does not know, which a tentative search must allow for.
_TENTATIVE_RATE = 1 / 4096
_OBVIOUS_RATE, _OBVIOUS_SCORE = 4.0, 4.5
_MOST_PROPOSALS = 64
_ROUNDS = 4
# The rivals of a group of steps: a faster walk over the group and this many rows on each side.
_PATCH_PADS = (4, 16, 64, 256)
_PATCH_RATES = 6.0 ** np.arange(-3, 4)
_PATCH_REACH, _GROUP_GAP = 384, 128
# What a free place and size gain in χ² on noise alone; a patch has two ends and a rate.
_STEP_PRICE, _PATCH_PRICE = 14.0, 26.0
# An onset is possible where χ² is within this of its least: three standard deviations.
_ONSET_RANGE = 9.0


@dataclass(frozen=True)
class Step:
    """A step as the rows near it show it. Its onset lies in the rows `earliest` to `latest`."""

    size: float
    error: float
    earliest: int
    latest: int


@dataclass
class Findings:
    """Steps by the first row after them, and the first and last rows of unsettled stretches."""

    steps: dict[int, Step] = field(default_factory=dict)
    unsettled: list[tuple[int, int]] = field(default_factory=list)


def find_steps(residual: Samples, cadence_s: float, given: Integers, tentative: bool) -> Findings:
    """Measure the steps at the rows `given`, and find the others. A tentative search is lax."""
    unit = float(np.median(residual.sigma))
    frames = np.diff(residual.time) / cadence_s
    walk = Walk(np.diff(residual.value) / unit, frames, (residual.sigma / unit) ** 2)
    known = np.zeros(len(frames), dtype=bool)
    known[given - 1] = True
    found = Findings()
    for start in range(0, len(frames), _TILE):
        first, last = max(start - _MARGIN, 0), start + _TILE + _MARGIN
        inside = set(np.flatnonzero(known[first:last]).tolist())
        tile = _Tile(walk.part(first, last), inside, tentative)
        tile.search()
        if not tentative:
            tile.challenge()
        # Neighbours share some rows, lest each leave a step on their border to the other.
        mine = range(start - _SHARED - first, start + _TILE + _SHARED - first)
        for place, step in tile.measured(unit, first + 1):
            if place in mine:
                known[first + place] = True
                found.steps.setdefault(first + place + 1, step)
        found.unsettled += [
            (first + low, first + high) for low, high in tile.patches if (low + high) // 2 in mine
        ]
    return found


class _Tile:
    """The search in a few thousand rows, over which the walk has one rate but for patches."""

    def __init__(self, walk: Walk, given: set[int], tentative: bool) -> None:
        self.walk, self.given = walk, given
        self.score = _PROPOSAL_SCORE if tentative else JUMP_SCORE
        self.least_rate = _TENTATIVE_RATE if tentative else 0.0
        obvious = walk.scores(_OBVIOUS_RATE, given) > _OBVIOUS_SCORE
        self.found = set(np.flatnonzero(obvious).tolist()) - given
        self.rates = np.zeros_like(walk.frames)
        self.patches: list[tuple[int, int]] = []

    @property
    def steps(self) -> set[int]:
        return self.given | self.found

    def search(self) -> None:
        self._learn_rate()
        for _ in range(_ROUNDS):
            before = self.found.copy()
            self._propose()
            if not self.found:
                return
            if self.found != before:
                self._learn_rate()
            self._settle()
            if self.found == before:
                return
            self._learn_rate()

    def challenge(self) -> None:
        """Replace steps that only trace a ramp or a swing by patches of faster walk."""
        if not self.found:
            return
        found = np.array(sorted(self.found), dtype=np.intp)
        for group in np.split(found, 1 + np.flatnonzero(np.diff(found) > _GROUP_GAP)):
            self._challenge(set(group.tolist()))
        if self.patches:
            self._settle()

    def measured(self, unit: float, offset: int) -> Iterator[tuple[int, Step]]:
        """Each step by its place, with sizes in `unit` and rows counted from `offset`."""
        if not self.steps:
            return
        sizes, errors = self.walk.sizes(self.rates, self.steps)
        for place in sorted(self.steps):
            possible = self._onsets(place)[1] if place in self.found else np.array([place])
            earliest, latest = (int(row) + offset for row in possible[[0, -1]])
            yield place, Step(sizes[place] * unit, errors[place] * unit, earliest, latest)

    def _learn_rate(self) -> None:
        self.rates[:] = max(self.walk.likeliest_rate(self.steps), self.least_rate)

    def _propose(self) -> None:
        for rate in sorted({max(rate, self.rates[0]) for rate in _PROPOSAL_RATES}, reverse=True):
            for _ in range(_MOST_PROPOSALS):
                scores = self.walk.scores(rate, self.steps)
                scores[list(self.steps)] = 0
                if scores.max() < _PROPOSAL_SCORE:
                    break
                self.found.add(int(scores.argmax()))

    def _settle(self) -> None:
        """Move each step to its best onset and drop the weak ones, gently first."""
        placed: set[int] = set()
        for score in (_PROPOSAL_SCORE, self.score, self.score):
            if self.found != placed:
                for place in sorted(self.found):
                    best = self._onsets(place)[0]
                    self.found.remove(place)
                    self.found.add(best)
                placed = self.found.copy()
            self._drop_blips()
            self.found = _pruned(self.walk, self.rates, self.given, self.found, score)

    def _drop_blips(self) -> None:
        """Of two opposite steps with only an outlier between them, keep the larger."""
        close = [pair for pair in pairwise(sorted(self.steps)) if pair[1] - pair[0] <= OUTLIER_ROWS]
        if close:
            sizes = self.walk.sizes(self.rates, self.steps)[0]
            for one, other in close:
                if sizes[one] * sizes[other] < 0:
                    self.found.discard(one if abs(sizes[one]) < abs(sizes[other]) else other)

    def _onsets(self, place: int) -> tuple[int, Integers]:
        """The best place of a step between its neighbours, and all that are nearly as good."""
        # A step cuts the series in two, so the rows beyond the neighbours say nothing.
        first = max((other + 1 for other in self.steps if other < place), default=0)
        last = min((other for other in self.steps if other > place), default=len(self.rates))
        if last - first < 2:
            return place, np.array([place])
        low, high = max(first, place - _SHARED), place + _SHARED
        scores = self.walk.part(first, last).scores(self.rates[first:last], ())
        gains = scores[low - first : high - first] ** 2
        return low + int(gains.argmax()), low + np.flatnonzero(gains >= gains.max() - _ONSET_RANGE)

    def _challenge(self, group: set[int]) -> None:
        first, last = max(min(group) - _PATCH_REACH, 0), max(group) + _PATCH_REACH
        walk, base = self.walk.part(first, last), self.rates[first:last]
        own = {place - first for place in group}
        others = {place - first for place in self.steps - group if first <= place < last}
        least, best = walk.cost(base, own | others) + _STEP_PRICE * len(own), None
        for pad, rate in product(_PATCH_PADS, _PATCH_RATES):
            low, high = max(min(own) - pad, 0), min(max(own) + pad + 1, len(base))
            rates = base.copy()
            rates[low:high] += rate
            kept = _pruned(walk, rates, others, own, self.score, all_at_once=True)
            cost = walk.cost(rates, others | kept) + _STEP_PRICE * len(kept) + _PATCH_PRICE
            if cost < least:
                least, best = cost, (rates, kept, low, high)
        if best:
            self.rates[first:last], kept, low, high = best
            self.found = (self.found - group) | {place + first for place in kept}
            self.patches.append((first + low, first + high))


def _pruned(
    walk: Walk,
    rates: Floats,
    given: set[int],
    found: set[int],
    score: float,
    all_at_once: bool = False,
) -> set[int]:
    """`found` without its weak steps. One may weaken the next, so the weakest goes first."""
    kept = np.array(sorted(found), dtype=np.intp)
    while len(kept):
        scores = walk.scores(rates, given | set(kept.tolist()))[kept]
        if scores.min() >= score:
            break
        kept = kept[scores >= score] if all_at_once else np.delete(kept, scores.argmin())
    return set(kept.tolist())
