"""One open page: its plots, its stretch of time, and the tick that refreshes it."""

import math
from typing import Any

from bokeh.events import PanStart, RangesUpdate
from bokeh.models import ColumnDataSource

from bamstream.views.dashboard.feed import Feed
from bamstream.views.dashboard.panels import render_panels
from bamstream.views.dashboard.plots import FringePlots, TimePlots
from bamstream.views.markup import template

SPANS_S = {
    "10 min": 600,
    "1 h": 3600,
    "6 h": 21_600,
    "Day": 86_400,
    "Week": 604_800,
    "All": math.inf,
}

_FIRST_SPAN = "Day"
_TICK_MS = 1000
_LEAST_SPAN_S = 1.0


class Session:
    """The page's script reads the text panels from `panels`, and writes the span to `choice`.

    The plots follow the latest frame until the user zooms, and again once a span is chosen.
    """

    def __init__(self, document: Any, feed: Feed, allow_commands: bool) -> None:
        self._feed, self._allow_commands = feed, allow_commands
        self._plots, self._fringes = TimePlots(), FringePlots()
        self._panels = ColumnDataSource({"id": [], "html": []}, name="panels")
        self._choice = ColumnDataSource({"span": [_FIRST_SPAN]}, name="choice")
        self._drawn: dict[str, object] = {}

        # Bokeh misses an event that is subscribed to after its plot has joined the document.
        for plot in self._plots.figures.values():
            plot.on_event(PanStart, self._hold)
            plot.on_event(RangesUpdate, self._hold)
        document.title = "BAM dashboard"
        document.template = template("dashboard/page.html")
        document.template_variables.update(spans=list(SPANS_S), commands=allow_commands)
        figures = [*self._plots.figures.values(), *self._fringes.figures.values()]
        for root in (*figures, self._panels, self._choice):
            document.add_root(root)
        self._choice.on_change("data", lambda attr, old, new: self._draw())
        document.add_periodic_callback(self._tick, _TICK_MS)
        self._tick()

    def _tick(self) -> None:
        self._draw()
        panels = render_panels(self._feed, self._allow_commands)
        self._panels.data = {"id": list(panels), "html": list(panels.values())}

    def _hold(self) -> None:
        self._choice.data = {"span": [""]}
        self._draw()

    def _draw(self) -> None:
        history, times = self._feed.history, self._plots.times
        revision, columns = history.revision, history.columns
        span_s = SPANS_S.get(self._choice.data["span"][0])
        if span_s and len(time := columns["time"]):
            span_s = max(min(span_s, time[-1] - time[0]), _LEAST_SPAN_S)
            times.update(start=1000 * (time[-1] - span_s), end=1000 * (time[-1] + span_s / 100))
        start, end = times.start / 1000, times.end / 1000
        if self._changed("results", (revision, start, end)):
            self._plots.draw(columns, history.quantity, start, end)
        events, fringes = self._feed.events, self._feed.fringes
        if self._changed("events", (events[-1:], start, end)):
            self._plots.mark(events, start, end)
        if self._drawn.get("fringes") is not fringes:
            self._drawn["fringes"] = fringes
            self._fringes.draw(fringes)

    def _changed(self, part: str, state: object) -> bool:
        before, self._drawn[part] = self._drawn.get(part), state
        return before != state
