"""The report's figures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from bokeh.models import DataRange1d, Range1d

from bamstream.analysis.model import SmoothModel
from bamstream.analysis.quality import averaged
from bamstream.analysis.series import BAV
from bamstream.analysis.summary import Analysis
from bamstream.messages import Floats, Message
from bamstream.monitoring.spin.model import ORDERS
from bamstream.views.markup import duration
from bamstream.views.report.units import Units
from bamstream.views.style import (
    AMBER,
    BLUE,
    INK,
    MUTED,
    ORANGE,
    PURPLE,
    RED,
    TEAL,
    add_legend,
    chi2_figure,
    new_figure,
    scale_chi2,
    time_figure,
)
from bamstream.views.thinning import thinned

# Up to two days keep every frame in the main plots; a year's page stays at a few megabytes.
_FINE, _COARSE = 9000, 2500
_MOST_MARKS = 5000
_PALE = "#9cc3e4"


def figures(analysis: Analysis) -> dict[str, Any]:
    """Those that apply to this record, by name."""
    return dict(_Figures(analysis).all())


class _Figures:
    def __init__(self, analysis: Analysis) -> None:
        self.record, self.summary, self.fitted = analysis.record, analysis.summary, analysis.fitted
        self.model, self.units = analysis.model, Units.of(analysis.summary)
        self.unit = self.units.unit
        start, end = self.record.time[[0, -1]]
        margin = (end - start) / 200 or 1
        self.times = Range1d(self.units.x(start - margin), self.units.x(end + margin))

    def all(self) -> Iterator[tuple[str, Any]]:
        summary = self.summary
        if self.record.has(self.record.quantity):
            yield "signal", self._signal()
        if self.model:
            yield from self._parts(self.model)
        if len({entry["date"] for entry in summary["daily_harmonics"]}) > 1:
            yield "daily", self._daily()
        if summary["allan_deviation"]:
            titles = f"Allan deviation ({self.unit})", "Averaging time (s)"
            yield "allan", self._against_limit(*titles, summary["allan_deviation"])
        if summary["spectrum"]:
            titles = f"Amplitude spectral density ({self.unit}/√Hz)", "Frequency (Hz)"
            yield "spectrum", self._against_limit(*titles, summary["spectrum"])
        if summary["estimators"]:
            yield "estimators", self._estimators()
        if summary["chi2"]:
            yield "chi2", self._chi2()

    def _figure(self, title: str, height: int = 220, kind: Any = time_figure) -> Any:
        ranges = {
            "x_range": self.times,
            "y_range": DataRange1d(range_padding=0.2, only_visible=True),
        }
        dated = self.units.origin is None
        return kind(title, dated=dated, height=height, min_border_left=60, **ranges)

    def _signal(self) -> Any:
        against = "UTC" if self.units.origin is None else "seconds"
        plot = self._figure(f"{self.units.name} as measured ({self.unit}), against {against}", 250)
        self._sizes(plot, self.record.time, self.record.values, BLUE, _FINE)
        self._mark(plot)
        return plot

    def _parts(self, model: SmoothModel) -> Iterator[tuple[str, Any]]:
        time, value = self.record.time[self.fitted], self.record.values[self.fitted]
        despun, smooth = value - model.spin(time), model.trend(time) + model.steps(time)
        without = " less the spin" if self.summary["harmonics"] else ""
        plot = self._figure(f"{self.units.name}{without}, and the model ({self.unit})", 270)
        lines = [
            ("frames", self._sizes(plot, time, despun, _PALE, _FINE)),
            ("model", self._sizes(plot, time, smooth, INK, _FINE, line_width=1.5)),
        ]
        add_legend(plot, lines + self._mark(plot), "above")
        yield "model", plot

        residual, average_s = despun - smooth, self.summary["residuals"]["average_s"]
        plot, means = (
            self._figure(f"Residuals ({self.unit})", 240),
            averaged(time, residual, average_s),
        )
        lines = [
            ("frames", self._sizes(plot, time, residual, _PALE, _FINE)),
            (f"{duration(average_s)} means", self._sizes(plot, time, means, BLUE, _COARSE)),
        ]
        if limit := self.summary["residuals"]["requirement_uas"]:
            ends = self.units.x(time[[0, -1, -1, 0, -1]])
            levels = limit * np.array([1, 1, np.nan, -1, -1])
            lines.append((f"±{limit:g} µas", plot.line(ends, levels, color=RED, line_dash=[5, 4])))
        add_legend(plot, lines, "above")
        yield "residuals", plot

    def _mark(self, plot: Any) -> list[tuple[str, Any]]:
        marks = []
        if intervals := self.summary["irregular_intervals"][:_MOST_MARKS]:
            edges = {"x0": self._times(intervals, "start"), "x1": self._times(intervals, "end")}
            strips = plot.vstrip(**edges, color=AMBER, alpha=0.15, level="underlay")
            marks.append(("irregular", strips))
        for name, table, colour in (("jump", "jumps", RED), ("break", "other_breaks", PURPLE)):
            if entries := self.summary[table][:_MOST_MARKS]:
                alpha = 0.8 if len(entries) < 30 else 0.2
                spans = plot.vspan(self._times(entries, "time"), line_dash="dotted")
                spans.glyph.update(line_color=colour, line_alpha=alpha)
                marks.append((name, spans))
        return marks

    def _daily(self) -> Any:
        plot = self._figure(f"Each day's amplitude less the mean ({self.unit})", 240)
        lines, scale = [], self.units.per_uas
        for order, colour in enumerate((BLUE, ORANGE, TEAL, PURPLE)):
            days = self.summary["daily_harmonics"][order::ORDERS]
            time, errors = self._times(days, "time"), scale * _column(days, "amplitude_error_uas")
            whole = self.summary["harmonics"][order]["amplitude_uas"]
            change = scale * (_column(days, "amplitude_uas") - whole)
            plot.segment(time, change - errors, time, change + errors, color=colour)
            dots = plot.scatter(time, change, color=colour, size=6 if len(days) < 60 else 3)
            lines.append((f"order {order + 1}", dots))
        add_legend(plot, lines, "above")
        return plot

    def _estimators(self) -> Any:
        plot = self._figure(f"The other estimators minus ML ({self.unit})")
        record, rows, lines = self.record, self.record.usable, []
        for name, colour in (("mc", PURPLE), ("ct", TEAL)):
            if record.has(f"bav_{name}_uas"):
                difference = (record[f"bav_{name}_uas"] - record[BAV])[rows]
                line = self._sizes(plot, record.time[rows], difference, colour, _COARSE, alpha=0.7)
                lines.append((name.upper(), line))
        add_legend(plot, lines, "above")
        return plot

    def _chi2(self) -> Any:
        plot = self._figure("Reduced χ²", kind=chi2_figure)
        scale_chi2(plot, self.record.columns)
        record, lines = self.record, []
        for channel, colour in ((1, BLUE), (2, ORANGE)):
            for name, label, dash in (("chi2", "channel", []), ("chi2_limit", "limit", [5, 4])):
                if record.has(column := f"{name}_{channel}"):
                    positive = np.where(record[column] > 0, record[column], np.nan)
                    line = self._line(plot, record.time, positive, colour, _COARSE, line_dash=dash)
                    line.glyph.line_alpha = 0.75
                    lines.append((f"{label} {channel}", line))
        add_legend(plot, lines, "above")
        return plot

    def _against_limit(self, title: str, across: str, entries: list[Message]) -> Any:
        """The first two columns of a table on logarithmic axes, beside the third."""
        x, *sizes = (_column(entries, name) for name in list(entries[0])[:3])
        measured, limit = self.units.per_uas * np.array(sizes)
        axes = {"x_axis_type": "log", "y_axis_type": "log", "x_axis_label": across}
        plot = new_figure(title, height=300, **axes)
        plot.x_range = Range1d(10 ** np.floor(np.log10(x[0])), 10 ** np.ceil(np.log10(x[-1])))
        shown = np.concatenate([measured, limit])
        if len(shown := shown[shown > 0]):
            plot.y_range = Range1d(shown.min() / 10, shown.max() * 10)
        lines = [("measured", plot.line(x, measured, color=BLUE, line_width=1.5))]
        if np.isfinite(limit).all():
            lines.append(("photon limit", plot.line(x, limit, color=MUTED, line_dash=[5, 4])))
        add_legend(plot, lines, "above")
        return plot

    def _sizes(self, plot: Any, time: Floats, value_uas: Floats, *style: Any, **look: Any) -> Any:
        return self._line(plot, time, self.units.per_uas * value_uas, *style, **look)

    def _line(
        self, plot: Any, time: Floats, value: Floats, colour: str, buckets: int, **look: Any
    ) -> Any:
        time, value = thinned(time, value, buckets)
        return plot.line(self.units.x(time), value, color=colour, line_join="round", **look)

    def _times(self, entries: list[Message], name: str) -> Any:
        return self.units.x(_column(entries, name))


def _column(entries: list[Message], name: str) -> Floats:
    return np.array([entry[name] for entry in entries], dtype=float)
