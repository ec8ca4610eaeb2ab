"""How a report speaks: in Gaia's µas and dates, or in a laboratory's nm or radians and seconds."""

import math
from dataclasses import dataclass
from typing import Any, Self

from bamstream.messages import Message
from bamstream.utc import format_utc, is_date

_NAMES = {"nm": "Path", "rad": "Phase"}


@dataclass(frozen=True)
class Units:
    """`origin` is the Unix time from which seconds are counted, or None where dates are shown."""

    name: str  # of what was analysed
    unit: str
    per_uas: float
    decimals: int  # that show a frame's noise to two digits or more
    origin: float | None

    @classmethod
    def of(cls, summary: Message) -> Self:
        unit, per_uas, start = summary["unit"], summary["unit_per_uas"], summary["start"]
        name = _NAMES.get(unit, "BAV" if summary["quantity"] == "bav_uas" else "Line of sight")
        noise = (summary["noise_uas"] or 0) * per_uas
        decimals = min(max(2 - math.floor(math.log10(noise)), 2), 9) if noise > 0 else 2
        dated = unit == "µas" and is_date(start)
        return cls(name, unit, per_uas, 2 if unit == "µas" else decimals, None if dated else start)

    @property
    def clock(self) -> str:
        """What times are given in."""
        return "UTC" if self.origin is None else "s"

    def size(self, value_uas: float | None, sign: str = "") -> str:
        """A size from the summary, without its unit."""
        if value_uas is None:
            return "–"
        return f"{value_uas * self.per_uas:{sign},.{self.decimals}f}"

    def when(self, time: float) -> str:
        """A frame's time, without its unit."""
        if self.origin is None:
            return format_utc(time)[:19].replace("T", " ")
        return f"{round(time - self.origin, 6):,.10g}"

    def x(self, time: Any) -> Any:
        """Unix times as places on a plot."""
        return 1000 * time if self.origin is None else time - self.origin
