"""The dashboard's plots, and how they are filled from the history."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.events import MouseMove, Tap
from bokeh.models import ColumnDataSource, CustomJS, DataRange1d, Range1d

from bamstream.messages import CRITICAL, STATUSES, Columns, Floats
from bamstream.views.dashboard.dialect import Dialect
from bamstream.views.dashboard.feed import Event, Fringes
from bamstream.views.dashboard.figures import (
    MOST_PIXELS,
    add_hover,
    fit_height,
    pixel_figure,
    timed_figure,
)
from bamstream.views.dashboard.tiles import CHANNEL_COLOURS, Series, Tile, tiles
from bamstream.views.style import AMBER, FONT, INK, RED, scale_chi2
from bamstream.views.thinning import extremes, thinned

FRINGE_PLOTS = {"template": "", "pulls": "σ"}
"""The plots against the pixel, and their units."""

_BUCKETS = 600
_UNSET = 1  # where the time axis ends until the first result, with no labels
_LABEL_PX, _USUAL_WIDTH_PX = 62, 420
_MARK_COLUMNS = ("x", "label_x", "colour", "label", "number")


class TimePlots:
    """Six plots on one time axis. The browser gets only what its pixels can show."""

    def __init__(self, dialect: Dialect) -> None:
        self.times = Range1d(0, _UNSET)
        self.tiles = tiles(dialect)
        self.figures: dict[str, Any] = {}
        self._lines: list[tuple[Any, Tile, Series]] = []
        self._marks = ColumnDataSource({name: [] for name in _MARK_COLUMNS}, name="marks")
        self._band = ColumnDataSource({"xs": [], "ys": []})
        for tile in self.tiles:
            plot = self.figures[tile.name] = self._figure(tile, dialect)
            if tile.sigma:
                plot.patches("xs", "ys", source=self._band, color=INK, fill_alpha=0.2, line_alpha=0)
                self._label_marks(plot)
            for limit in tile.limits:
                self._line(tile, limit, line_dash=[4, 3])
            lines = [(series.label, self._line(tile, series)) for series in tile.lines]
            add_hover(plot, lines, tile.drawn_unit, dialect.axis)

    @property
    def width_px(self) -> int:
        """As the browser has reported it."""
        try:
            return int(self.figures["angle"].inner_width or _USUAL_WIDTH_PX)
        except ValueError:  # it has not yet
            return _USUAL_WIDTH_PX

    def draw(self, shown: Columns, dialect: Dialect) -> None:
        """Show some rows of the history."""
        for source, tile, series in self._lines:
            time, value = thinned(shown["time"], tile.drawn(series, shown), _BUCKETS)
            source.data = {"x": dialect.x(time), "y": value}
        for tile in self.tiles:
            self.figures[tile.name].xaxis.major_label_text_alpha = float(self.times.end != _UNSET)
            if tile.name == "chi2":
                # The χ² of a run's first frames can be near 0, and would flatten all the others.
                warm = shown["status"] != STATUSES.index("warming")
                scale_chi2(
                    self.figures["chi2"], {k: v[warm] for k, v in shown.items() if "chi2" in k}
                )
            else:
                fit_height(self.figures[tile.name])
            if tile.sigma:
                value, sigma = tile.lines[0].values(shown), tile.sigma.values(shown)
                self._band.data = _band(dialect.x(shown["time"]), value - sigma, value + sigma)

    def mark(self, events: Sequence[Event], start: float, end: float, dialect: Dialect) -> None:
        """Mark the alarms raised between two Unix times, and name those that have room."""
        marks: dict[str, list[Any]] = {name: [] for name in _MARK_COLUMNS}
        room_s, free_from = (end - start) * _LABEL_PX / self.width_px, start
        for event in sorted(events, key=lambda event: event.frame_time):
            if event.message.get("state") == "raised" and start <= event.frame_time <= end:
                # A name ends at its mark or, at the left edge, as soon after it as it can.
                label_end = max(event.frame_time, start + room_s)
                if named := label_end >= free_from:
                    free_from = label_end + room_s
                marks["x"].append(dialect.x(event.frame_time))
                marks["label_x"].append(dialect.x(label_end))
                marks["colour"].append(RED if event.message.get("severity") == CRITICAL else AMBER)
                marks["label"].append(str(event.message.get("name"))[:20] if named else "")
                marks["number"].append("" if event.number is None else str(event.number))
        self._marks.data = marks

    def _figure(self, tile: Tile, dialect: Dialect) -> Any:
        plot = timed_figure(tile.name, dialect, x_range=self.times, active_scroll="xwheel_zoom")
        plot.vspan("x", source=self._marks, line_color="colour", line_width=1.5, line_alpha=0.7)
        pointed = CustomJS(args={"marks": self._marks}, code="pointAtMarks(cb_obj, marks.data)")
        for event in (MouseMove, Tap):
            plot.js_on_event(event, pointed)
        return plot

    def _line(self, tile: Tile, series: Series, **look: Any) -> Any:
        source = ColumnDataSource({"x": [], "y": []})
        self._lines.append((source, tile, series))
        look |= {"color": series.colour, "alpha": 0.8, "line_join": "round"}
        return self.figures[tile.name].line("x", "y", source=source, **look)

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
        for name, unit in FRINGE_PLOTS.items():
            plot = self.figures[name] = pixel_figure(name, x_range=pixels)
            lines = []
            for channel, colour in CHANNEL_COLOURS.items():
                source = self._sources[name, channel] = ColumnDataSource({"x": [], "y": []})
                line = plot.line("x", "y", source=source, color=colour, alpha=0.7)
                lines.append((f"channel {channel}", line))
            add_hover(plot, lines, unit, "pixel")

    def draw(self, fringes: dict[int, Fringes]) -> None:
        for (name, channel), source in self._sources.items():
            value = getattr(fringes[channel], name) if channel in fringes else np.empty(0)
            pixel, value = thinned(np.arange(len(value), dtype=float), value, MOST_PIXELS)
            source.data = {"x": pixel, "y": np.where(np.isfinite(value), value, np.nan)}
        for plot in self.figures.values():
            fit_height(plot)


def _band(x: Floats, low: Floats, high: Floats) -> dict[str, list[Floats]]:
    """One outline for each stretch without a gap."""
    first, last, low, high = extremes(x, low, high, _BUCKETS)
    middle = (first + last) / 2
    known = np.flatnonzero(np.isfinite(low + high))
    stretches = np.split(known, 1 + np.flatnonzero(np.diff(known) > 1)) if len(known) else []
    return {
        "xs": [np.append(middle[rows], middle[rows][::-1]) for rows in stretches],
        "ys": [np.append(low[rows], high[rows][::-1]) for rows in stretches],
    }
