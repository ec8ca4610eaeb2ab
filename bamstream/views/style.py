"""The colours and the plain figure that all pages use."""

from typing import Any

import numpy as np
from bokeh.models import (
    BasicTickFormatter,
    DatetimeTickFormatter,
    FixedTicker,
    Legend,
    NoOverlap,
    PrintfTickFormatter,
    Range1d,
)
from bokeh.plotting import figure

from bamstream.messages import Columns

INK, MUTED, RULE = "#1c2733", "#5d6b7a", "#e3e8ee"
BLUE, ORANGE, TEAL, PURPLE = "#1f6fb5", "#e08214", "#14917c", "#8856a7"
AMBER, RED = "#d99a00", "#c62f2f"
FONT = "system-ui, 'Segoe UI', 'Helvetica Neue', 'Liberation Sans', sans-serif"


def new_figure(title: str, **options: Any) -> Any:
    """A figure with quiet axes. Dragging selects a range to zoom to."""
    tools = {"tools": "box_zoom,xpan,reset,save", "active_drag": "box_zoom"}
    defaults: dict[str, Any] = {"sizing_mode": "stretch_width", **tools}
    plot: Any = figure(title=title, outline_line_color=RULE, **(defaults | options))
    plot.toolbar.logo = None
    plot.title.update(text_font=FONT, text_font_size="12px", text_color=INK, standoff=4)
    plot.grid.grid_line_color = "#eef1f5"
    plot.xaxis.major_label_policy = NoOverlap(min_distance=10)  # On a phone, not all labels fit.
    for axis in plot.axis:
        axis.update(
            axis_line_color=None,
            major_tick_line_color=RULE,
            minor_tick_line_color=None,
            major_label_text_color=MUTED,
            major_label_text_font=FONT,
            major_label_text_font_size="11px",
            axis_label_text_color=MUTED,
            axis_label_text_font=FONT,
            axis_label_text_font_size="11px",
            axis_label_text_font_style="normal",
        )
    return plot


def time_figure(title: str, dated: bool = True, **options: Any) -> Any:
    """A figure whose x is Unix milliseconds, labelled in UTC in every zone; or else seconds."""
    if not dated:
        plot = new_figure(title, **options)
        plot.xaxis.formatter = BasicTickFormatter(use_scientific=False)
        return plot
    plot = new_figure(title, x_axis_type="datetime", **options)
    clock, with_day = "%H:%M:%S", "%d %b %H:%M"
    plot.xaxis.formatter = DatetimeTickFormatter(
        milliseconds="%H:%M:%S.%3N",
        seconds=clock,
        minsec=clock,
        minutes="%H:%M",
        hourmin=with_day,
        hours=with_day,
        days="%d %b",
        months="%b %Y",
    )
    return plot


def chi2_figure(title: str, **options: Any) -> Any:
    """A time figure on a logarithmic scale, which `scale_chi2` sets."""
    plot = time_figure(title, y_axis_type="log", **(options | {"y_range": Range1d(0.5, 2)}))
    plot.yaxis.ticker = FixedTicker(ticks=[1])
    plot.yaxis.formatter = PrintfTickFormatter(format="%g")
    return plot


def scale_chi2(plot: Any, columns: Columns) -> None:
    """Show every χ² and the usual limit, but not the wide limits of a warm-up."""
    low, high = 0.8, 1.25
    for channel in (1, 2):
        chi2, limit = columns[f"chi2_{channel}"], columns[f"chi2_limit_{channel}"]
        low = float(np.min(chi2[chi2 > 1e-3], initial=low))
        high = float(np.max(chi2[chi2 > 0], initial=high))
        high = max(high, float(np.median(limit[limit > 0])) if np.any(limit > 0) else 0)
    margin = (high / low) ** 0.1
    plot.y_range.update(start=low / margin, end=high * margin)
    ticks = 10.0 ** np.arange(0, 31, np.ceil(np.log10(high / low) / 3))
    if high / low < 30:
        ticks = np.array([0.7, 1, 1.4, 2, 3] if high / low < 4 else [0.1, 0.3, 1, 3, 10, 30])
    plot.yaxis[0].ticker.ticks = ticks[(ticks >= low / margin) & (ticks <= high * margin)].tolist()


def add_legend(plot: Any, items: list[tuple[str, Any]], place: str = "center") -> None:
    """One line of names for renderers. A click on a name hides its line."""
    legend = Legend(
        items=[(name, [renderer]) for name, renderer in items],
        orientation="horizontal",
        location="top_right",
        click_policy="hide",
        border_line_color=None,
        background_fill_alpha=0.8,
        label_text_font=FONT,
        label_text_font_size="11px",
        label_text_color=INK,
        label_height=12,
        glyph_height=12,
        glyph_width=14,
        padding=2,
        margin=2,
        spacing=10,
    )
    plot.add_layout(legend, place)
