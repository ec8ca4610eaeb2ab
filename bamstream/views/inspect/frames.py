"""Figures of the frames as they were read, and of the fringes in them. None is nothing to show."""

from typing import Any

import numpy as np
from bokeh.models import FixedTicker, Range1d
from bokeh.palettes import Blues256, Greys256
from numpy.typing import NDArray

from bamstream.views.inspect.canvas import Canvas, line
from bamstream.views.style import BLUE, ORANGE


def window(whole: Canvas, kept: Canvas) -> Any:
    if not whole.trial.raw:
        return None
    title, values = f"Frame {whole.trial.focus.seq}", whole.trial.frame[whole.index]
    return _in_grey(whole, kept, title, values, "Row", _rows(whole), _rows(kept))


def lines(whole: Canvas, kept: Canvas) -> Any:
    title = "Each frame as a line" + ", rows averaged" * whole.trial.raw
    ends = [(each.frames[0], each.frames[-1]) for each in (whole, kept)]
    return _in_grey(whole, kept, title, whole.trial.lines[:, whole.index], "Frame", *ends)


def periods(canvas: Canvas) -> Any:
    survey = canvas.trial.surveys[canvas.index]
    octaves, on = np.log2(survey.periods_px), np.isfinite(survey.ridge_px)
    on_ridge = survey.amplitude[np.searchsorted(survey.periods_px, survey.ridge_px[on]), on]
    darkest = on_ridge.max(initial=0) or survey.amplitude.max()
    shades, limits = np.sqrt(survey.amplitude), (0, np.sqrt(darkest))
    plot = canvas.picture("Period (px)", shades, limits, Blues256[::-1], (octaves[0], octaves[-1]))
    plot.line(canvas.pixels[survey.places], np.log2(survey.ridge_px), color=ORANGE, width=2)
    ticks = list(range(1, int(octaves[-1]) + 1))
    plot.yaxis.ticker = FixedTicker(ticks=ticks)
    plot.yaxis.major_label_overrides = {tick: str(2**tick) for tick in ticks}
    return plot


def contrast(canvas: Canvas) -> Any:
    survey = canvas.trial.surveys[canvas.index]
    if not np.isfinite(survey.contrast).any():
        return None
    heights = Range1d(0, 1.1 * np.nanmax(survey.contrast))
    plot = canvas.figure("Contrast: amplitude over mean", y_range=heights)
    line(plot, canvas.pixels[survey.places], survey.contrast, BLUE, width=1.5)
    return plot


def _rows(canvas: Canvas) -> tuple[float, float]:
    top = canvas.trial.job.layout.span("across")[0]
    return top, top + canvas.trial.frame.shape[1] - 1


def _in_grey(
    whole: Canvas,
    kept: Canvas,
    title: str,
    values: NDArray[Any],
    down: str,
    rows: tuple[float, float],
    kept_rows: tuple[float, float],
) -> Any:
    """Shaded to suit the fringes, with a box around what the suggested flags keep."""
    span = whole.trial.surveys[whole.index].span
    lit = values[:, span.start : span.stop] if span else values
    known = lit[np.isfinite(lit)].astype(float)
    limits = np.quantile(known, [0.005, 0.995]).tolist() if known.size else (0, 1)
    plot = whole.picture(title, values, limits, Greys256, rows, y_axis_label=down)
    if (kept_rows, len(kept.pixels)) != (rows, len(whole.pixels)):
        sides = {"left": [kept.pixels[0]], "right": [kept.pixels[-1]]}
        sides |= {"top": [kept_rows[0]], "bottom": [kept_rows[1]]}
        plot.quad(**sides, fill_color=None, line_color=ORANGE, line_width=2)
    return plot
