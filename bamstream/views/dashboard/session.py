"""One open page: its plots, its stretch of time, and the tick that refreshes it."""

import math
from typing import Any

from bokeh.events import PanStart, RangesUpdate
from bokeh.models import ColumnDataSource

from bamstream.views.dashboard.dialect import Dialect
from bamstream.views.dashboard.feed import Feed
from bamstream.views.dashboard.panels import render_panels, render_tiles
from bamstream.views.dashboard.plots import FringePlots, TimePlots
from bamstream.views.dashboard.tiles import absence
from bamstream.views.markup import template

_SPANS_S = {"10 s": 10, "1 min": 60, "10 min": 600, "1 h": 3600, "6 h": 21_600, "Day": 86_400}
_SPANS_S |= {"Week": 7 * 86_400, "Month": 31 * 86_400}
_DATED_SPANS = ("10 min", "1 h", "6 h", "Day", "Week", "Month", "All")
_TIMED_SPANS = ("10 s", "1 min", "10 min", "1 h", "Day", "All")
_FIRST_SPAN = "Day"
_TICK_MS = 1000
_LEAST_SPAN_S = 1.0


class Session:
    """The page's script reads the text panels from `panels`, and writes the span to `choice`.

    The plots follow the latest frame until the user zooms, and again once a span is chosen.
    """

    def __init__(self, document: Any, feed: Feed, allow_commands: bool) -> None:
        self._feed, self._allow_commands = feed, allow_commands
        dialect = self._dialect = feed.dialect
        self._plots, self._fringes = TimePlots(dialect), FringePlots()
        self._panels = ColumnDataSource({"id": [], "html": []}, name="panels")
        self._choice = ColumnDataSource({"span": [_FIRST_SPAN]}, name="choice")
        self._drawn: dict[str, object] = {}
        self._absences: dict[str, str] = {}

        # Bokeh misses an event that is subscribed to after its plot has joined the document.
        for plot in self._plots.figures.values():
            plot.on_event(PanStart, self._hold)
            plot.on_event(RangesUpdate, self._hold)
        document.title = "BAM dashboard"
        document.template = template("dashboard/page.html")
        figures = self._plots.figures | self._fringes.figures
        document.template_variables.update(
            spans=_DATED_SPANS if dialect.origin is None else _TIMED_SPANS,
            plots=list(figures),
            layout=dialect.layout,
            commands=allow_commands,
        )
        for root in (*figures.values(), self._panels, self._choice):
            document.add_root(root)
        self._choice.on_change("data", lambda attr, old, new: self._tick())
        document.add_periodic_callback(self._tick, _TICK_MS)
        self._tick()
        document.template_variables["panels"] = dict(zip(*self._panels.data.values(), strict=True))

    def _tick(self) -> None:
        dialect = self._feed.dialect
        panels = render_panels(self._feed, self._allow_commands) | {"layout": dialect.layout}
        if dialect.layout == self._dialect.layout:  # otherwise the page is about to reload
            self._dialect = dialect
            self._draw(dialect)
            panels |= render_tiles(self._feed, self._plots.tiles, self._absences)
        self._panels.data = {"id": list(panels), "html": list(panels.values())}

    def _hold(self) -> None:
        self._choice.data = {"span": [""]}
        self._tick()

    def _draw(self, dialect: Dialect) -> None:
        history, plots = self._feed.history, self._plots
        revision, time, span = (
            history.revision,
            history.columns["time"],
            self._choice.data["span"][0],
        )
        if span and len(time):
            span_s = max(min(_SPANS_S.get(span, math.inf), time[-1] - time[0]), _LEAST_SPAN_S)
            first, last = dialect.x(time[-1] - span_s), dialect.x(time[-1] + span_s / 100)
            plots.times.update(start=first, end=last)
        start, end = dialect.time(plots.times.start), dialect.time(plots.times.end)
        if self._changed("results", (revision, start, end)):
            shown = history.between(start, end, margin=1)
            plots.draw(shown, dialect)
            self._absences = {tile.name: absence(tile, shown, dialect) for tile in plots.tiles}
        events = self._feed.events
        if self._changed("events", (events[-1:], start, end, plots.width_px)):
            plots.mark(events, start, end, dialect)
        if self._changed("fringes", (self._feed.templates, self._feed.dark)):
            self._fringes.draw(self._feed.fringes)

    def _changed(self, part: str, state: object) -> bool:
        before, self._drawn[part] = self._drawn.get(part), state
        return before != state
