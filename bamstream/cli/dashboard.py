"""`bamstream dashboard`."""

from bamstream.cli.options import with_settings
from bamstream.settings.service import ControlLink, Keys, Logging, ResultsLink
from bamstream.settings.views import DashboardSettings


@with_settings
def dashboard(
    results: ResultsLink,
    link: ControlLink,
    settings: DashboardSettings,
    keys: Keys,
    logging: Logging,
) -> None:
    """Show a running processor in a browser."""
    from bamstream.runtime.diagnostics import start_logging
    from bamstream.runtime.supervision import exit_on_signal
    from bamstream.storage.extras import require

    exit_on_signal()
    start_logging(logging)
    require("bokeh", "the dashboard", "views")
    from bamstream.views.dashboard.server import serve_dashboard

    serve_dashboard(results.connect, link.control, keys, settings)
