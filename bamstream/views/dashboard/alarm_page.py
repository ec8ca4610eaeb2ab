"""The page about one alarm: its course, and its frames beside the template."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from bokeh.embed import components
from bokeh.models import Range1d

from bamstream.messages import CRITICAL, Floats, Message
from bamstream.programs.changes import describe_change
from bamstream.views.dashboard.dialect import Dialect
from bamstream.views.dashboard.evidence import Evidence, Exposure
from bamstream.views.dashboard.figures import (
    MOST_PIXELS,
    add_hover,
    fit_height,
    pixel_figure,
    timed_figure,
)
from bamstream.views.dashboard.history import tabulate
from bamstream.views.dashboard.tiles import CHANNEL_COLOURS, Series, tiles
from bamstream.views.markup import template
from bamstream.views.style import AMBER, MUTED, RED, scale_chi2
from bamstream.views.thinning import thinned

_PALE = "#c5ced8"
_COMPARED = {
    "Shift, px": ("los{}_px", ",.5f"),
    "Flux": ("flux_{}", ".5g"),
    "Background": ("background_{}", ".4g"),
    "Contrast": ("visibility_{}", ".4f"),
    "Period, px": ("period{}_px", ".5f"),
    "Reduced χ²": ("chi2_{}", ",.2f"),
    "Masked pixels": ("hits_{}", ",.0f"),
}
_FRAMES_SHOWN_BEFORE = 60


@dataclass(frozen=True)
class Panel:
    """A plot with its heading. `keys` are the labels and colours of its lines."""

    title: str
    unit: str
    keys: list[tuple[str, str]]
    plot: Any
    note: str = ""


def render_alarm(
    alarm: Message, actions: list[Message], dialect: Dialect, found: Evidence | str | None
) -> str:
    """`found` is the evidence, or why there is none, or None while it is being gathered."""
    page: Message = {"alarm": alarm, "actions": actions, "dialect": dialect, "evidence": None}
    page |= {"refusal": found if isinstance(found, str) else None}
    if isinstance(found, Evidence):
        pixels = Range1d(0, len(found.exposures[1][0].pixels) - 1)
        groups = {"Around the alarm": _course(found, alarm, dialect)}
        for channel in sorted(found.exposures, key=lambda each: each != alarm.get("channel")):
            groups[f"Channel {channel}"] = _frames(*found.exposures[channel], channel, pixels)
        panels = [panel for group in groups.values() for panel in group]
        script, divs = components({panel.plot.name: panel.plot for panel in panels})
        page |= {"evidence": found, "compared": _COMPARED, "groups": groups}
        page |= {"script": script, "divs": divs, "changes": _changes(found, dialect)}
    return template("dashboard/alarm.html").render(page)


def _changes(found: Evidence, dialect: Dialect) -> dict[int, str]:
    if found.before == found.after:
        return {}
    columns, onset = tabulate(found.results), found.before + 1
    return {n: describe_change(columns, n, onset, dialect.unit) for n in found.exposures}


def _course(found: Evidence, alarm: Message, dialect: Dialect) -> list[Panel]:
    """The measurement, without the spin if that is known, then χ² and the flux."""
    shown = tabulate(found.results[max(found.before - _FRAMES_SHOWN_BEFORE, 0) :])
    x, known = dialect.x(shown["time"]), {tile.name: tile for tile in tiles(dialect)}
    despun = "despun" in known and np.isfinite(shown["bav_despun_uas"][0])
    times = Range1d(x.min(), x.max() + (x.min() == x.max()))
    marks = [dialect.x(found.results[index]["time"]) for index in (found.before, found.after)]
    colours = [MUTED, RED if alarm.get("severity") == CRITICAL else AMBER]
    panels = []
    for tile in (known[name] for name in ("despun" if despun else "angle", "chi2", "flux")):
        plot = timed_figure(tile.name, dialect, x_range=times)
        plot.vspan(marks, line_color=colours, line_width=1.5)
        for limit in tile.limits:
            plot.line(x, tile.drawn(limit, shown), color=limit.colour, line_dash=[4, 3])
        lines = [(each, x, tile.drawn(each, shown)) for each in tile.lines]
        _add_lines(plot, lines, tile.drawn_unit, dialect.axis)
        if tile.name == "chi2":
            scale_chi2(plot, shown)
        keys = [(each.label, each.colour) for each in tile.lines[: 2 * (len(tile.lines) > 1)]]
        panels.append(Panel(tile.title, tile.drawn_unit, keys, plot))
    return panels


def _frames(before: Exposure, after: Exposure, channel: int, pixels: Any) -> list[Panel]:
    def panel(name: str, title: str, unit: str, note: str, **values: Floats | None) -> Panel:
        colours = {"template": _PALE, "before": MUTED}
        plot, lines = pixel_figure(f"{name}{channel}", x_range=pixels), []
        for label, value in values.items():
            if value is not None:
                series = Series(label, label, colours.get(label, CHANNEL_COLOURS[channel]))
                finite = np.where(np.isfinite(value), value, np.nan)
                lines.append((series, *thinned(np.arange(len(value) + 0.0), finite, MOST_PIXELS)))
        _add_lines(plot, lines, unit, "pixel")
        return Panel(title, unit, [(each.label, each.colour) for each, *_ in lines], plot, note)

    fit = before.fit or after.fit
    unfitted = [name for name, each in (("before", before), ("after", after)) if not each.fit]
    dark = f"No fringes {' or '.join(unfitted)}." if unfitted else ""
    with np.errstate(all="ignore"):
        change = (after.pixels - before.pixels) / np.sqrt(2 * fit.variance) if fit else None
    expected = fit.template if fit else None
    return [
        panel(
            "frames",
            "Frames",
            "e⁻",
            "",
            template=expected,
            before=before.pixels,
            after=after.pixels,
        ),
        panel("change", "After minus before", "σ", "" if fit else dark, change=change),
        panel("residual", "Residual of the fit", "σ", dark, before=before.pulls, after=after.pulls),
    ]


def _add_lines(
    plot: Any, lines: list[tuple[Series, Floats, Floats]], unit: str, x_name: str
) -> None:
    drawn = []
    for series, x, y in lines:
        width = 4 if series.name == "template" else 1  # it would be hidden by a frame that fits
        line = plot.line(x, y, color=series.colour, alpha=0.85, width=width, line_join="round")
        drawn.append((series.label, line))
    if not drawn:
        plot.line([], [])  # Bokeh warns of a plot with nothing in it
    add_hover(plot, drawn, unit, x_name)
    fit_height(plot)
