"""A run of one source's counter, and what its clock says about a leap in it."""

from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import Any, Literal

from bamstream.transport.order.memory import Sighting

Step = Literal["next", "gap", "wrap", "stuck", "restart"]

SURE_GAP = 4096
"""A leap of up to this many is a gap whatever the times say: they may be times of sending."""

_TAIL = 9  # enough for a median that two wild times do not move
_FASTEST = 100  # a source is not taken to have run at more than this many times its pace
_WIDE_COUNTER = 256
_TOP_SHARE = 64  # a wide counter that stopped in its last 64th has wrapped, whatever the times say
_TIMED_SHARE = 4  # and any counter in its last quarter, if the times agree


@dataclass(slots=True)
class Run:
    """`tail` holds its latest messages, after those of the run that it goes on from."""

    tail: deque[Sighting] = field(default_factory=lambda: deque(maxlen=_TAIL))
    began: Step = "restart"
    missed: int = 0
    """Messages taken for lost as it began."""
    modulus: int = 0
    """Where its counter wraps, once it has."""
    length: int = 0
    left_at: int = 0
    """How many messages had passed when another run took over."""
    stray: bool = False
    """Whether its one message was taken for a wild one, since another run went on."""
    resumed: bool = False
    """Whether it has gone on with its very next number after another run."""

    def save(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__slots__} | {"tail": list(self.tail)}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Run":
        run = cls(**saved)
        run.tail = deque((Sighting(*each) for each in saved["tail"]), _TAIL)
        return run

    @property
    def last(self) -> Sighting:
        return self.tail[-1]

    @property
    def anchor(self) -> Sighting:
        """The middle in time of the last three messages, which one wild stamp cannot be."""
        latest = sorted(list(self.tail)[-3:], key=lambda seen: seen.time)
        return latest[(len(latest) - 1) // 2]

    @property
    def is_stuck(self) -> bool:
        """Whether it began with a repeated number, and has had no other."""
        return self.began == "stuck" and self.last.number == self.tail[0].number

    def step_to(self, seen: Sighting) -> tuple[Step, int]:
        """How a frame of its stream would go on from it, and how many would be lost between."""
        skipped = seen.number - self.last.number - 1
        if skipped == 0:
            return "next", 0
        if skipped == -1:
            return "stuck", 0
        if skipped > 0:
            steps = None if skipped <= SURE_GAP else self._steps_in_time(seen)
            borne_out = steps is None or steps * _FASTEST >= skipped
            return ("gap", skipped) if borne_out else ("restart", 0)
        missed = skipped + self.size
        return ("wrap", missed) if self._wraps_to(seen, missed) else ("restart", 0)

    @property
    def size(self) -> int:
        """The count of values of the narrowest counter that could have made it."""
        return max(self.modulus, 1 << self.last.number.bit_length())

    def _wraps_to(self, seen: Sighting, missed: int) -> bool:
        if self.size >= _WIDE_COUNTER and missed < self.size // _TOP_SHARE:
            return True
        steps = self._steps_in_time(seen)
        if missed == 0:
            return self.modulus == self.size or seen.time >= self.anchor.time
        likely = self.modulus == self.size or missed <= self.size // _TIMED_SHARE
        return likely and steps is not None and round(min(abs(steps - 1 - missed), 1)) == 0

    def _steps_in_time(self, seen: Sighting) -> float | None:
        """How many frames after the last this one is by the clock, if the pace is known."""
        paces_s = [
            (later.time - earlier.time) / (later.number - earlier.number)
            for earlier, later in pairwise(self.tail)
            if later.number > earlier.number
        ]
        if not paces_s or not (pace_s := median(paces_s)) > 0:
            return None
        anchor = self.anchor
        return (seen.time - anchor.time) / pace_s - (self.last.number - anchor.number) % self.size
