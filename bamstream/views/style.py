"""The colours and the plain figure that both pages use."""

from typing import Any

from bokeh.models import DatetimeTickFormatter, Legend
from bokeh.plotting import figure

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


def time_figure(title: str, **options: Any) -> Any:
    """A figure whose x is Unix milliseconds. Bokeh labels them in UTC in every zone."""
    plot = new_figure(title, x_axis_type="datetime", **options)
    clock, dated = "%H:%M:%S", "%d %b %H:%M"
    plot.xaxis.formatter = DatetimeTickFormatter(
        milliseconds="%H:%M:%S.%3N",
        seconds=clock,
        minsec=clock,
        minutes="%H:%M",
        hourmin=dated,
        hours=dated,
        days="%d %b",
        months="%b %Y",
    )
    return plot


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
