"""The dashboard's plots, and how they are filled from the history."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh.models import (
    BasicTickFormatter,
    ColumnDataSource,
    DataRange1d,
    Line,
    Range1d,
)

from bamstream.messages import CRITICAL, Columns, Floats
from bamstream.views.dashboard.feed import Event, Fringes
from bamstream.views.style import (
    AMBER,
    BLUE,
    FONT,
    INK,
    ORANGE,
    PURPLE,
    RED,
    TEAL,
    chi2_figure,
    new_figure,
    scale_chi2,
    time_figure,
)
from bamstream.views.thinning import extremes, thinned

_BUCKETS = 600
_MOST_PIXELS = 2048
_LABELS_ACROSS = 7
_CHANNELS = {1: BLUE, 2: ORANGE}
_FRAME = {"sizing_mode": "stretch_both", "toolbar_location": None, "min_border_left": 58}

Series = Callable[[Columns], Floats]


class TimePlots:
    """Six plots on one time axis. The browser gets only what its pixels can show."""

    def __init__(self) -> None:
        self.times = Range1d(0, 1)
        self.figures: dict[str, Any] = {}
        self._lines: list[tuple[Any, Series]] = []
        self._marks = ColumnDataSource({"x": [], "label_x": [], "colour": [], "label": []})
        self._band = ColumnDataSource({"xs": [], "ys": []})

        plot = self._figure("angle")
        plot.patches("xs", "ys", source=self._band, color=INK, fill_alpha=0.2, line_alpha=0)
        self._line(plot, INK, lambda c: c["angle"])
        self._label_marks(plot)
        self._line(self._figure("despun"), INK, lambda c: c["angle"] - c["spin_uas"])
        plot = self._figure("estimators")
        self._line(plot, PURPLE, lambda c: c["bav_mc_uas"] - c["bav_uas"])
        self._line(plot, TEAL, lambda c: c["bav_ct_uas"] - c["bav_uas"])
        los, flux = self._figure("los"), self._figure("flux")
        chi2 = self._figure("chi2", chi2_figure)
        for channel, colour in _CHANNELS.items():
            self._line(los, colour, _column(f"los{channel}_uas"))
            self._line(flux, colour, _relative(f"flux_{channel}"))
            self._line(chi2, colour, _positive(f"chi2_{channel}"))
            self._line(chi2, colour, _positive(f"chi2_limit_{channel}"), line_dash=[4, 3])

    def draw(self, columns: Columns, quantity: str, start: float, end: float) -> None:
        """Show the results between two Unix times."""
        first, last = np.searchsorted(columns["time"], [start, end])
        shown = {name: column[max(first - 1, 0) : last + 1] for name, column in columns.items()}
        shown["angle"] = shown[quantity]
        for source, series in self._lines:
            time, value = thinned(shown["time"], series(shown), _BUCKETS)
            source.data = {"x": 1000 * time, "y": value}
        for name, plot in self.figures.items():
            if name != "chi2":
                _scale(plot)
        scale_chi2(self.figures["chi2"], shown)
        sigma = shown[quantity.replace("_uas", "_sigma_uas")]
        self._band.data = _band(shown["time"], shown["angle"] - sigma, shown["angle"] + sigma)

    def mark(self, events: Sequence[Event], start: float, end: float) -> None:
        """Mark the alarms raised between two Unix times, and name those that have room."""
        marks: dict[str, list[Any]] = {"x": [], "label_x": [], "colour": [], "label": []}
        room_s, free_from = (end - start) / _LABELS_ACROSS, start
        for event in sorted(events, key=lambda event: event.frame_time):
            if event.message.get("state") == "raised" and start <= event.frame_time <= end:
                # A name ends at its mark or, at the left edge, as soon after it as it can.
                label_end = max(event.frame_time, start + room_s)
                if named := label_end >= free_from:
                    free_from = label_end + room_s
                marks["x"].append(1000 * event.frame_time)
                marks["label_x"].append(1000 * label_end)
                marks["colour"].append(RED if event.message.get("severity") == CRITICAL else AMBER)
                marks["label"].append(str(event.message.get("name"))[:20] if named else "")
        self._marks.data = marks

    def _figure(self, name: str, kind: Any = time_figure) -> Any:
        tools = {
            "tools": "xbox_zoom,xwheel_zoom",
            "active_drag": "xbox_zoom",
            "active_scroll": "xwheel_zoom",
        }
        plot = kind("", name=name, x_range=self.times, y_range=Range1d(), **_FRAME, **tools)
        if kind is time_figure:
            plot.yaxis.formatter = BasicTickFormatter(use_scientific=False)
        _compact(plot)
        plot.vspan("x", source=self._marks, line_color="colour", line_width=1.5, line_alpha=0.7)
        self.figures[name] = plot
        return plot

    def _line(self, plot: Any, colour: str, series: Series, **look: Any) -> None:
        source = ColumnDataSource({"x": [], "y": []})
        plot.line("x", "y", source=source, color=colour, alpha=0.8, line_join="round", **look)
        self._lines.append((source, series))

    def _label_marks(self, plot: Any) -> None:
        plot.extra_y_ranges = {"height": Range1d(0, 1)}
        place = {"y_range_name": "height", "anchor": "top_right", "x_offset": -3, "y_offset": 1}
        look = {"text_color": "colour", "text_font_size": "11px", "text_font": {"value": FONT}}
        plot.text("label_x", 1, "label", source=self._marks, **place, **look)


class FringePlots:
    """Each channel's template, and the latest residual, against the pixel."""

    def __init__(self) -> None:
        pixels = DataRange1d(range_padding=0)
        self.figures: dict[str, Any] = {}
        self._sources: dict[tuple[str, int], Any] = {}
        for name in ("template", "pulls"):
            plot = new_figure(
                "",
                name=name,
                x_range=pixels,
                y_range=Range1d(),
                tools="xbox_zoom",
                active_drag="xbox_zoom",
                **_FRAME,
            )
            plot.yaxis.formatter = BasicTickFormatter(precision=1, power_limit_high=4)
            _compact(plot)
            self.figures[name] = plot
            for channel, colour in _CHANNELS.items():
                source = self._sources[name, channel] = ColumnDataSource({"x": [], "y": []})
                plot.line("x", "y", source=source, color=colour, alpha=0.7)

    def draw(self, fringes: dict[int, Fringes]) -> None:
        for (name, channel), source in self._sources.items():
            value = getattr(fringes[channel], name) if channel in fringes else np.empty(0)
            pixel, value = thinned(np.arange(len(value), dtype=float), value, _MOST_PIXELS)
            source.data = {"x": pixel, "y": np.where(np.isfinite(value), value, np.nan)}
        for plot in self.figures.values():
            _scale(plot)


def _scale(plot: Any) -> None:
    """Fit the height to the lines. Bokeh's own scaling would stop for good at the first zoom."""
    lines = [each.data_source.data["y"] for each in plot.renderers if isinstance(each.glyph, Line)]
    values = np.concatenate(lines)
    if len(values := values[np.isfinite(values)]):
        margin = 0.12 * np.ptp(values) or 1.0
        plot.y_range.update(start=values.min() - margin, end=values.max() + margin)


def _compact(plot: Any) -> None:
    plot.update(title=None, min_border_top=4, min_border_right=20, min_border_bottom=0)
    for axis in plot.axis:
        axis.ticker.desired_num_ticks = 4
        axis.update(major_tick_out=2, major_tick_in=0, major_label_standoff=3)


def _column(name: str) -> Series:
    return lambda columns: columns[name]


def _relative(name: str) -> Series:
    """In per cent from the median of the values shown."""

    def series(columns: Columns) -> Floats:
        lit = columns[name][columns[name] > 0]
        return np.asarray(100 * (columns[name] / (np.median(lit) if len(lit) else 1) - 1))

    return series


def _positive(name: str) -> Series:
    return lambda columns: np.where(columns[name] > 0, columns[name], np.nan)


def _band(time: Floats, low: Floats, high: Floats) -> dict[str, list[Floats]]:
    """One outline for each stretch without a gap."""
    first, last, low, high = extremes(time, low, high, _BUCKETS)
    middle = 500 * (first + last)
    known = np.flatnonzero(np.isfinite(low + high))
    stretches = np.split(known, 1 + np.flatnonzero(np.diff(known) > 1)) if len(known) else []
    return {
        "xs": [np.append(middle[rows], middle[rows][::-1]) for rows in stretches],
        "ys": [np.append(low[rows], high[rows][::-1]) for rows in stretches],
    }
