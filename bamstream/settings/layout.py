"""Where the frames are in a user's file."""

import io
import re
from dataclasses import dataclass
from typing import Literal

from bamstream.errors import SettingsError
from bamstream.settings.declare import Group, setting

ROLES = ("frames", "channels", "across", "pixels")

TimeUnit = Literal["s", "ms", "us", "ns", "min", "h", "d", "mjd", "jd", "excel", "datenum"]


@dataclass(frozen=True, kw_only=True)
class Layout(Group):
    """How to read frames from files. Most of it is found from the file unless it is given."""

    pixels: str | None = setting(None, "Use pixels A to B-1 of each frame, from 0.", "A:B")
    frames: str | None = setting(None, "Use frames A to B-1, from 0.", "A:B")
    across: str | None = setting(None, "Use rows A to B-1 of each raw window, from 0.", "A:B")
    cadence: float = setting(
        20.0, "Time between frames, for files without times.", "SECONDS", gt=0, le=1e9
    )
    fringe_axis: Literal["x", "y"] | None = setting(
        None, "The fringes repeat along each row (x, the default) or down each column (y).", "x|y"
    )
    axes: str | None = setting(
        None, "What each axis of the array is, such as pixels,channels,frames.", "NAMES"
    )
    dataset: str | int | None = setting(
        None,
        "Array, variable or HDU to read. Two names are two channels; a pattern is one a frame.",
        "NAME",
    )
    time_column: str | int | None = setting(
        None, "Column or array of times: its name, a column's number from 1, or none.", "NAME"
    )
    time_unit: TimeUnit | None = setting(
        None, "Unit of numeric times: s, ms, us, ns, min, h, d, mjd, jd, excel or datenum.", "UNIT"
    )
    date_order: Literal["dmy", "mdy"] | None = setting(
        None, "Whether 01/02/2024 starts with the day or the month.", "dmy|mdy"
    )
    separator: str | None = setting(
        None, "What parts the cells of a text file: a character, tab or space.", "CHAR"
    )
    decimal: Literal[".", ","] | None = setting(None, "Decimal mark of a text file.", ".|,")
    encoding: str | None = setting(None, "Encoding of a text file, such as cp1251.", "NAME")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("pixels", "frames", "across"):
            self.span(name)
        self.roles()
        if self.axes and self.fringe_axis:
            raise SettingsError("--axes already says where the fringes are: drop --fringe-axis")
        if self.separator and len(self.delimiter or "") != 1:
            raise SettingsError(
                f"--separator is {self.separator!r}: give one character, tab or space"
            )
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise SettingsError(f"--encoding is {self.encoding!r}: no such encoding") from None

    @property
    def delimiter(self) -> str | None:
        """The character that `separator` names."""
        names = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
        return names.get(self.separator or "", self.separator)

    @property
    def ignores_times(self) -> bool:
        """Whether `cadence` is to be used even if the file has times."""
        return isinstance(self.time_column, str) and self.time_column.lower() == "none"

    @property
    def has_cadence(self) -> bool:
        """Whether `cadence` was changed from its default."""
        return self.cadence != Layout.cadence

    def span(self, name: str) -> tuple[int, int | None]:
        """The start and stop of `pixels`, `frames` or `across`."""
        text = getattr(self, name) or ":"
        if found := re.fullmatch(r"\s*(\d{0,18})\s*:\s*(\d{0,18})\s*", text):
            start, stop = int(found[1] or 0), int(found[2]) if found[2] else None
            if stop is None or start < stop:
                return start, stop
        raise SettingsError(f"--{name} is {text!r}: give A:B with 0 <= A < B, such as 100:600")

    def roles(self) -> tuple[str, ...]:
        """The names in `axes`. The first two may both be frames, as in files of many frames."""
        roles = tuple(re.findall(r"[^,\s]+", (self.axes or "").lower()))
        distinct = roles[1:] if roles[:2] == ("frames", "frames") else roles
        valid = "pixels" in roles and len(set(distinct) & set(ROLES)) == len(distinct)
        if roles and not valid:
            raise SettingsError(
                f"--axes is {self.axes!r}: name each axis once, from {', '.join(ROLES)}; "
                "one must be pixels"
            )
        return roles
