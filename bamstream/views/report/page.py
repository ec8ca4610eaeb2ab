"""The report as one HTML page that needs nothing else."""

from bokeh.embed import components
from bokeh.resources import Resources

from bamstream.analysis.summary import Analysis
from bamstream.monitoring.spin.model import ORDERS
from bamstream.views.markup import template
from bamstream.views.report.plots import figures
from bamstream.views.report.units import Units

_MOST_ROWS = 1000


def render(analysis: Analysis, source: str) -> str:
    """`source` names what the results came from."""
    plots = figures(analysis)
    script, places = components(plots) if plots else ("", {})
    return template("report/page.html").render(
        **analysis.summary,
        source=source,
        units=Units.of(analysis.summary),
        plots=places,
        script=script,
        library=Resources(mode="inline", components=["bokeh"], log_level="warn").render_js(),
        most_rows=_MOST_ROWS,
        orders=ORDERS,
    )
