"""What each time plot shows. Its lines, its heading and its download are all made from this."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bamstream.messages import Columns, Floats
from bamstream.views.dashboard.dialect import Dialect, per_rad, per_uas
from bamstream.views.style import BLUE, INK, ORANGE, PURPLE, TEAL

CHANNEL_COLOURS = {1: BLUE, 2: ORANGE}

_SUFFIXES = {"µas": "uas", "nm": "nm", "rad": "rad"}
_FIRST_CHANNEL = {
    "µas": ("Line of sight", "los1_uas"),
    "nm": ("Path", "path1_nm"),
    "rad": ("Phase", "phase1_rad"),
}


@dataclass(frozen=True)
class Series:
    """A line. `name` is a column of the results, unless `derive` works it out from them."""

    name: str
    label: str
    colour: str = INK
    derive: Callable[[Columns], Floats] | None = None

    def values(self, columns: Columns) -> Floats:
        return self.derive(columns) if self.derive else columns[self.name]


@dataclass(frozen=True)
class Tile:
    """`sigma` is drawn as a band about the first line, and `limits` are dashed.

    The lines of a `relative` tile are drawn in per cent from their medians.
    """

    name: str
    title: str
    unit: str
    lines: tuple[Series, ...]
    form: str
    sigma: Series | None = None
    limits: tuple[Series, ...] = ()
    relative: bool = False

    @property
    def series(self) -> tuple[Series, ...]:
        return (*self.lines, *filter(None, [self.sigma]), *self.limits)

    @property
    def drawn_unit(self) -> str:
        return "%" if self.relative else self.unit

    def drawn(self, series: Series, shown: Columns) -> Floats:
        """One of its series, as it is plotted."""
        values = series.values(shown)
        if self.relative:
            lit = values[values > 0]
            return np.asarray(100 * (values / (np.median(lit) if len(lit) else 1) - 1))
        return np.where(values > 0, values, np.nan) if self.name == "chi2" else values


def tiles(dialect: Dialect) -> list[Tile]:
    """The six time plots. The first is the measurement itself."""

    def each(name: str, label: str = "channel {}") -> tuple[Series, ...]:
        channels = range(1, dialect.channels + 1)
        return tuple(Series(name.format(n), label.format(n), CHANNEL_COLOURS[n]) for n in channels)

    health = [
        Tile("chi2", "Reduced χ²", "", each("chi2_{}"), ",.2f", limits=each("chi2_limit_{}")),
        Tile("flux", "Flux", "e⁻", each("flux_{}"), ".3g", relative=True),
    ]
    if dialect.channels == 2 and dialect.unit == "µas":
        return [*_basic_angle(each("los{}_uas")), *health]
    return [
        *_laboratory(dialect, each("path{}_nm")),
        Tile("visibility", "Contrast", "", each("visibility_{}"), ".3f"),
        Tile("period", "Period", "px", each("period{}_px"), ".4f"),
        *health,
    ]


def _basic_angle(lines_of_sight: tuple[Series, ...]) -> list[Tile]:
    def apart(name: str, colour: str) -> Series:
        column = f"bav_{name}_uas"
        return Series(
            f"{name}_minus_ml_uas", name.upper(), colour, lambda c: c[column] - c["bav_uas"]
        )

    form, sigma = ",.1f", Series("bav_sigma_uas", "1σ")
    return [
        Tile("angle", "BAV", "µas", (Series("bav_uas", "BAV"),), form, sigma),
        Tile("despun", "BAV without the spin", "µas", (Series("bav_despun_uas", "despun"),), form),
        Tile("los", "Lines of sight", "µas", lines_of_sight, form),
        Tile(
            "estimators", "Others minus ML", "µas", (apart("mc", PURPLE), apart("ct", TEAL)), form
        ),
    ]


def _laboratory(dialect: Dialect, paths: tuple[Series, ...]) -> list[Tile]:
    unit, suffix = dialect.unit, _SUFFIXES[dialect.unit]

    def converted(column: str, name: str, label: str) -> Series:
        scale = per_rad if column.endswith("_rad") else per_uas
        return Series(f"{name}_{suffix}", label, derive=lambda c: c[column] * scale(c, unit))

    title, column = _FIRST_CHANNEL[unit]
    form = {"µas": ",.1f", "nm": ",.3f", "rad": ",.5f"}[unit]
    sigma = converted("los1_sigma_uas" if unit == "µas" else "phase1_sigma_rad", "sigma1", "1σ")
    lines = paths if dialect.channels == 2 else (Series(column, title.lower()),)
    second = Tile("sigma", "Error of one frame", unit, (sigma,), ".3g")
    if dialect.channels == 2:
        apart = Series(
            "path1_minus_path2_nm", "1 − 2", derive=lambda c: c["path1_nm"] - c["path2_nm"]
        )
        second = Tile("difference", "Path 1 minus path 2", unit, (apart,), form)
    elif dialect.despun:
        despun = converted("bav_despun_uas", "despun", "despun")
        second = Tile("despun", f"{title} without the spin", unit, (despun,), form)
    return [Tile("angle", title, unit, lines, form, sigma), second]


def absence(tile: Tile, shown: Columns, dialect: Dialect) -> str:
    """Why a plot is empty, or why the despun angle is missing from part of it."""
    if not len(shown["time"]):
        return "No results in this stretch."
    known = np.any([np.isfinite(line.values(shown)) for line in tile.lines], axis=0)
    missing = ~known & np.isfinite(shown["bav_uas" if dialect.channels == 2 else "los1_uas"])
    if not missing.any():
        return "" if known.any() else "No fringes were measured in this stretch."
    last = np.flatnonzero(missing)[-1]
    start = f"None until {dialect.when(shown['time'][last])}" if known.any() else "None here"
    start = "None in places" if known[:last].any() else start
    if shown["early"][last] and (tile.name == "despun" or dialect.unit != "µas"):
        return f"{start}: an earlier release did not store it."
    if tile.name == "despun":
        return f"{start}: the spin was not yet learnt."
    return "" if known.any() else "The processor gave no value in this stretch."
