"""What an inspection's figures share. Pixels are numbered as in the file, as `--pixels` is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import HoverTool, LinearColorMapper, Range1d
from numpy.typing import NDArray

from bamstream.messages import Floats
from bamstream.programs.inspect.trial import Trial
from bamstream.views.style import new_figure
from bamstream.views.thinning import thinned

_MOST_ROWS, _MOST_COLUMNS = 600, 2200
_BUCKETS = 3000
_MISSING = "#d9c9e8"


class Canvas:
    """One channel of a trial. Its figures zoom together."""

    def __init__(self, trial: Trial, index: int) -> None:
        self.trial, self.index = trial, index
        self.pixels = trial.first_pixel + np.arange(trial.frame.shape[-1], dtype=float)
        seq = trial.columns["seq"]
        if (np.diff(seq) <= 0).any():  # A new stream began: count back from the last frame.
            seq = seq[-1] + np.arange(1 - len(seq), 1)
        self.frames = seq.astype(float)
        self._ranges = {"Pixel": _range(self.pixels), "Frame": _range(self.frames)}

    def column(self, name: str) -> Floats:
        """A column of the results, with the channel's number in place of `{}`."""
        return self.trial.columns[name.format(self.index + 1)]

    def figure(self, title: str, height: int = 180, across: str = "Pixel", **options: Any) -> Any:
        if len(self.trial.frame) > 1:
            title = f"Channel {self.index + 1} · {title}"
        options = {"x_range": self._ranges[across], "min_border_left": 60} | options
        plot = new_figure(title, height=height, x_axis_label=across, **options)
        plot.xaxis.ticker.desired_num_ticks = 4  # more would overlap on a phone
        if "y_axis_type" not in options:
            plot.yaxis.formatter.use_scientific = False
        return plot

    def picture(
        self,
        title: str,
        values: NDArray[Any],
        limits: Sequence[float],
        palette: Sequence[str],
        rows: tuple[float, float],
        **options: Any,
    ) -> Any:
        """`values` across all pixels, with its first and last row at the heights `rows`."""
        half = (rows[1] - rows[0]) / (2 * len(values) - 2) if len(values) > 1 else 0.5
        start, end = rows[0] - half, rows[1] + half
        downward = options.get("y_axis_label")
        heights = Range1d(end, start) if downward else Range1d(start, end)
        plot = self.figure(title, 300, y_range=heights, **options)
        steps = -(-np.array(values.shape) // (_MOST_ROWS, _MOST_COLUMNS))
        plot.image(
            [_shades(values[:: steps[0], :: steps[1]].astype(float), *limits)],
            x=self.pixels[0] - 0.5,
            y=start,
            dw=len(self.pixels),
            dh=end - start,
            color_mapper=LinearColorMapper(palette=palette, low=1, high=255, low_color=_MISSING),
        )
        plot.grid.visible = False
        return plot


def line(plot: Any, x: Floats, y: Floats, colour: str, width: float = 1, **look: Any) -> Any:
    """The first line of a plot shows its value under the pointer."""
    x, y = thinned(x, np.where(np.isfinite(y), y, np.nan), _BUCKETS)
    drawn = plot.line(x, y, color=colour, line_width=width, line_join="round", **look)
    if not plot.hover:
        tooltips = [(plot.xaxis[0].axis_label, "@x{0}"), ("Value", "@y{%.6g}")]
        reading = {"tooltips": tooltips, "formatters": {"@y": "printf"}, "line_policy": "nearest"}
        plot.add_tools(
            HoverTool(renderers=[drawn], mode="vline", limit=1, visible=False, **reading)
        )
    return drawn


def _range(values: Floats) -> Any:
    return Range1d(values[0] - 0.5, values[-1] + 0.5)


def _shades(values: Floats, low: float, high: float) -> NDArray[np.uint8]:
    """A byte for each value, from 1 to 255, which keeps the page small. A missing value is 0."""
    with np.errstate(all="ignore"):
        scaled = np.nan_to_num(np.clip((values - low) / (high - low or 1), 0, 1))
    return np.where(np.isfinite(values), 1 + 254 * scaled, 0).astype(np.uint8)
