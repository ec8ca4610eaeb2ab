"""Figures of what the pipeline made of the frames. None is nothing to show."""

from typing import Any

import numpy as np
from bokeh.models import PrintfTickFormatter, Range1d
from bokeh.palettes import RdBu11, interp_palette

from bamstream.messages import Floats, Profile
from bamstream.programs.inspect.trial import NEAR_FRAMES, Moment
from bamstream.views.inspect.canvas import Canvas, line
from bamstream.views.style import AMBER, BLUE, INK, MUTED, ORANGE, RED, add_legend

_RESIDUAL_SIGMAS = 6
_SERIES_FRAMES = 6 * NEAR_FRAMES  # before a chosen frame, enough shows what is usual
_LEAST_WARMING_CHI2 = 0.3
_PALE = "#9cc3e4"
_MOTIONS = {"Path (nm)": "path{}_nm", "Phase (rad)": "phase{}_rad", "Shift (px)": "los{}_px"}
_ANGLES = {"BAV without the spin (µas)": "bav_despun_uas", "BAV (µas)": "bav_uas"}


def fit(canvas: Canvas) -> Any:
    focus = canvas.trial.focus
    frame, span = focus.lines[canvas.index], canvas.trial.surveys[canvas.index].span
    plot, lit = canvas.figure(f"Frame {focus.seq}", 240), frame[span.start : span.stop]
    if len(lit := lit[np.isfinite(lit)]) and np.ptp(
        lit
    ):  # Wild pixels beside them go off the plot.
        margin = 0.15 * np.ptp(lit)
        plot.y_range = Range1d(lit.min() - margin, lit.max() + margin)
    lines = [("frame", line(plot, canvas.pixels, frame, _PALE, width=3))]
    if profile := focus.fits[canvas.index]:
        lines.append(("fit", line(plot, canvas.pixels, frame - profile.residual, INK)))
    add_legend(plot, lines, "above")
    return plot


def residual(canvas: Canvas) -> Any:
    if not (profile := canvas.trial.focus.fits[canvas.index]):
        return None
    plot = canvas.figure("Frame minus fit (σ)")
    used = np.isfinite(canvas.trial.focus.lines[canvas.index])
    line(plot, canvas.pixels, np.where(used, _in_sigmas(profile), np.nan), BLUE)
    return plot


def before_and_after(canvas: Canvas) -> Any:
    plot = canvas.figure("Frames", 260)
    lines = [
        (str(moment.seq), line(plot, canvas.pixels, moment.lines[canvas.index], colour, alpha=0.8))
        for moment, colour in _compared(canvas)
    ]
    if before := canvas.trial.near[0].fits[canvas.index]:
        dashed = line(plot, canvas.pixels, before.template, INK, line_dash=[4, 3])
        lines.append(("template", dashed))
    add_legend(plot, lines, "above")
    return plot


def departures(canvas: Canvas) -> Any:
    if not (before := canvas.trial.near[0].fits[canvas.index]):
        return None
    plot = canvas.figure("Frames minus template", 220)
    for moment, colour in reversed(_compared(canvas)):
        line(plot, canvas.pixels, moment.lines[canvas.index] - before.template, colour, alpha=0.8)
    return plot


def residuals(canvas: Canvas) -> Any:
    profiles = [moment.fits[canvas.index] for moment in canvas.trial.near]
    if not any(profiles):
        return None
    plot = canvas.picture(
        f"Frames minus fits (±{_RESIDUAL_SIGMAS}σ)",
        np.array([_in_sigmas(each) if each else np.nan * canvas.pixels for each in profiles]),
        (-_RESIDUAL_SIGMAS, _RESIDUAL_SIGMAS),
        interp_palette(RdBu11, 255),
        (canvas.frames[-len(profiles)], canvas.frames[-1]),
        y_axis_label="Frame",
    )
    plot.hspan([canvas.trial.focus.seq], color=INK, line_dash=[4, 3], alpha=0.5)
    return plot


def angle(canvas: Canvas) -> Any:
    """Of both channels together, so it is drawn with the first."""
    if canvas.index or canvas.trial.job.settings.wavelength_nm:
        return None
    if plot := _first_known(canvas, _ANGLES):
        plot.title.text = plot.title.text.rpartition(" · ")[2]
    return plot


def motion(canvas: Canvas) -> Any:
    return _first_known(canvas, _MOTIONS)


def chi2(canvas: Canvas) -> Any:
    """A template of two frames fits them almost exactly, which would flatten all the others."""
    values = canvas.column("chi2_{}")
    least = np.where(canvas.trial.columns["status"] == "warming", _LEAST_WARMING_CHI2, 0)
    shown = np.where(values > least, values, np.nan)
    plot = _series(canvas, "Reduced χ²", shown, y_axis_type="log")
    if plot:
        plot.yaxis.formatter = PrintfTickFormatter(format="%.3g")
    return plot


def flux(canvas: Canvas) -> Any:
    values = canvas.column("flux_{}")
    if not len(lit := values[values > 0]):
        return None
    return _series(canvas, "Flux (% of its median)", 100 * values / np.median(lit))


def _compared(canvas: Canvas) -> list[tuple[Moment, str]]:
    trial = canvas.trial
    return [(trial.near[0], BLUE), (trial.focus, RED), (trial.near[-1], ORANGE)]


def _in_sigmas(profile: Profile) -> Floats:
    with np.errstate(all="ignore"):
        return profile.residual / np.sqrt(profile.variance)


def _first_known(canvas: Canvas, columns: dict[str, str]) -> Any:
    plots = (_series(canvas, title, canvas.column(name)) for title, name in columns.items())
    return next(filter(None, plots), None)


def _series(canvas: Canvas, title: str, values: Floats, **options: Any) -> Any:
    trial = canvas.trial
    rows = slice(-_SERIES_FRAMES if trial.near else 0, None)
    frames, values, status = canvas.frames[rows], values[rows], trial.columns["status"][rows]
    if not np.isfinite(values).any():
        return None
    if trial.near:
        options["x_range"] = Range1d(frames[0] - 0.5, frames[-1] + 0.5)
    plot = canvas.figure(title, 200, "Frame", **options)
    line(plot, frames, values, BLUE)
    if len(frames) <= _SERIES_FRAMES:
        plot.scatter(frames, values, color=BLUE, size=3)
    if (suspect := status == "suspect").any():
        dots = plot.scatter(frames[suspect], values[suspect], color=AMBER, size=4)
        add_legend(plot, [("suspect", dots)], "above")
    if trial.near:
        plot.vspan([trial.focus.seq], color=MUTED, line_dash=[4, 3])
    return plot
