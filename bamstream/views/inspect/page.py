"""An inspection as one HTML page that needs nothing else."""

from collections.abc import Callable, Iterable
from typing import Any

from bokeh.embed import components
from bokeh.resources import Resources

from bamstream.programs.inspect.findings import Findings
from bamstream.programs.inspect.run import Inspection
from bamstream.views.inspect import fits, frames
from bamstream.views.inspect.canvas import Canvas
from bamstream.views.markup import template


def render(inspection: Inspection, findings: Findings) -> str:
    sections = _figures(inspection)
    script, places = components([p for rows in sections.values() for row in rows for p in row])
    in_order = iter(places)
    return template("inspect/page.html").render(
        source=" and ".join(path.name or str(path) for path in inspection.asked.inputs),
        seq=inspection.seq,
        findings=findings,
        plots={
            name: [[next(in_order) for _ in row] for row in rows] for name, rows in sections.items()
        },
        script=script,
        library=Resources(mode="inline", components=["bokeh"], log_level="warn").render_js(),
    )


def _figures(inspection: Inspection) -> dict[str, list[list[Any]]]:
    """Each section's rows, with the channels side by side."""
    whole, best = (
        [Canvas(trial, index) for index in range(len(trial.frame))]
        for trial in (inspection.whole, inspection.best)
    )
    sections = {
        "read": _rows((frames.window, frames.lines), whole, best),
        "fringes": _rows((frames.periods, frames.contrast), whole),
        "fit": _rows((fits.fit, fits.residual), best),
    }
    series = _rows((fits.angle, fits.motion, fits.chi2, fits.flux), best)
    if inspection.seq is None:
        return sections | {"fit": sections["fit"] + series}
    close_up = _rows((fits.before_and_after, fits.departures, fits.residuals), best)
    return sections | {"around": close_up + series}


def _rows(makers: Iterable[Callable[..., Any]], *canvases: list[Canvas]) -> list[list[Any]]:
    return [row for make in makers if (row := list(filter(None, map(make, *canvases))))]
