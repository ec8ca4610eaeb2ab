"""What the dashboard's plots share: their frame, their hover and their scaling."""

from typing import Any

import numpy as np
from bokeh.models import BasicTickFormatter, CustomJSHover, HoverTool, Line, Range1d

from bamstream.views.dashboard.dialect import Dialect
from bamstream.views.style import chi2_figure, new_figure, time_figure

MOST_PIXELS = 2048
"""A frame with more pixels than twice this is thinned."""

_FRAME = {"sizing_mode": "stretch_both", "toolbar_location": None, "min_border_left": 58}
_PLAIN = "return isFinite(value) ? String(Number(value.toPrecision(8))) : '–'"
_DATED = "return new Date(value).toISOString().replace('T', ' ').replace(/(\\.000)?Z/, '')"


def pixel_figure(name: str, **options: Any) -> Any:
    plot = _framed(new_figure, name, tools="xbox_zoom", active_drag="xbox_zoom", **options)
    plot.yaxis.formatter = BasicTickFormatter(precision=1, power_limit_high=4)
    return plot


def timed_figure(name: str, dialect: Dialect, **options: Any) -> Any:
    """x is as `Dialect.x` gives it. The plot named `chi2` has a logarithmic scale."""
    tools = {"tools": "xbox_zoom,xwheel_zoom", "active_drag": "xbox_zoom"}
    kind = chi2_figure if name == "chi2" else time_figure
    plot = _framed(kind, name, dated=dialect.origin is None, **tools, **options)
    if name != "chi2":
        plot.yaxis.formatter = BasicTickFormatter(use_scientific=False)
    return plot


def add_hover(plot: Any, lines: list[tuple[str, Any]], unit: str, x_name: str) -> None:
    """Show the value of each labelled line under the pointer. `x_name` is UTC, s or pixel."""
    formatters = {
        "$snap_x": CustomJSHover(code=_DATED if x_name == "UTC" else _PLAIN),
        "$snap_y": CustomJSHover(code=_PLAIN.replace("(8)", "(6)")),
    }
    where = "pixel $snap_x{}" if x_name == "pixel" else f"$snap_x{{}} {x_name}"
    sides = ["horizontal"] if len(lines) == 1 else ["left", "right", "below"]
    for (label, line), side in zip(lines, sides, strict=False):
        text = f"<b>{label}: $snap_y{{}} {unit}</b><br>{where}".replace("{}", "{custom}")
        look = {"mode": "vline", "line_policy": "nearest", "attachment": side, "limit": 1}
        plot.add_tools(HoverTool(renderers=[line], tooltips=text, formatters=formatters, **look))


def fit_height(plot: Any) -> None:
    """Fit the height to the lines. Bokeh's own scaling would stop for good at the first zoom."""
    lines = [each.data_source.data["y"] for each in plot.renderers if isinstance(each.glyph, Line)]
    values = np.concatenate([[], *lines])
    if len(values := values[np.isfinite(values)]):
        margin = 0.12 * np.ptp(values) or 1.0
        plot.y_range.update(start=values.min() - margin, end=values.max() + margin)
    plot.yaxis.major_label_text_alpha = float(len(values) > 0)


def _framed(kind: Any, name: str, **options: Any) -> Any:
    plot = kind("", name=name, y_range=Range1d(), **_FRAME, **options)
    plot.update(title=None, min_border_top=4, min_border_right=20, min_border_bottom=0)
    for axis in plot.axis:
        axis.ticker.desired_num_ticks = 4
        axis.update(major_tick_out=2, major_tick_in=0, major_label_standoff=3)
    return plot
