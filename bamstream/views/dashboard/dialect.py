"""How the page speaks: in Gaia's µas and dates, or in a laboratory's nm or radians and seconds."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bamstream.messages import Columns, Floats, Message
from bamstream.monitoring.board import PIPELINE_ALARMS, SHELF_EXPIRED
from bamstream.programs.units import restate_angles
from bamstream.utc import format_utc, is_date
from bamstream.views.dashboard.history import History
from bamstream.views.markup import moment, number


@dataclass(frozen=True)
class Dialect:
    """`origin` is the Unix time from which seconds are counted, or None where dates are shown."""

    unit: Literal["µas", "nm", "rad"] = "µas"
    channels: int = 2
    origin: float | None = None
    despun: bool = True
    per_uas: float = 1.0
    """One µas in `unit`."""

    @classmethod
    def of(cls, history: History, status: Message) -> "Dialect":
        """One channel, or a path in nm, means a laboratory."""
        row, shape = history.measured, status.get("shape")
        if not row:
            return cls()
        single = shape[0] == 1 if isinstance(shape, list) and shape else math.isnan(row["los2_uas"])
        unit: Literal["µas", "nm", "rad"] = "µas"
        if math.isfinite(row["path1_nm"]):
            unit = "nm"
        elif single and math.isfinite(row["phase1_rad"]):
            unit = "rad"
        laboratory = single or unit == "nm"
        origin = history.run_start if laboratory else None
        despun = not laboratory or (single and history.has_spin)
        scale = per_uas({name: np.array([value]) for name, value in row.items()}, unit)[0]
        return cls(unit, 2 - single, origin if is_date(row["time"]) else 0.0, despun, float(scale))

    @property
    def layout(self) -> str:
        """A page must be built anew when this changes."""
        return f"{self.unit} {self.channels} {self.origin is None} {self.despun}"

    @property
    def axis(self) -> str:
        return "UTC" if self.origin is None else "s"

    def x(self, time: Any) -> Any:
        """Unix times as places on a plot."""
        return 1000 * time if self.origin is None else time - self.origin

    def time(self, x: float) -> float:
        return x / 1000 if self.origin is None else x + self.origin

    def when(self, time: object) -> str:
        """A frame's time."""
        if self.origin is None or not isinstance(time, int | float):
            return moment(time)
        return f"{number(time - self.origin)} s"

    def when_of(self, alarm: Message) -> str:
        """The time of a change of an alarm."""
        return (self.when if has_frame_time(alarm) else moment)(alarm.get("time"))

    def say(self, alarm: Message) -> str:
        """An alarm's text, with its angles and its time as the plots have them."""
        text, time = str(alarm.get("message")).replace("`", ""), alarm.get("time")
        if isinstance(time, int | float):
            text = text.replace(format_utc(time), self.when_of(alarm))
        return restate_angles(text, self.unit, self.per_uas)


def has_frame_time(alarm: Message) -> bool:
    """The service's own alarms, the end of a shelf and operators' actions carry the wall clock."""
    by_frame = alarm.get("name") in (*PIPELINE_ALARMS, "gap")
    measured = alarm.get("state", "raised") in ("raised", "cleared")
    return by_frame and measured and alarm.get("cause") != SHELF_EXPIRED


def per_uas(columns: Columns, unit: str) -> Floats:
    """One µas in `unit`, for each row. The settings are not published, but the columns imply it."""
    if unit == "µas":
        return np.ones(len(columns["time"]))
    with np.errstate(all="ignore"):
        period_uas = columns["period1_px"] * columns["los1_uas"] / columns["los1_px"]
        return np.asarray(math.tau / period_uas * per_rad(columns, unit))


def per_rad(columns: Columns, unit: str) -> Floats:
    """One radian in nm or in rad, for each row."""
    with np.errstate(all="ignore"):
        phase = columns["phase1_rad"]
        return np.asarray(columns["path1_nm"] / phase if unit == "nm" else np.ones(len(phase)))
