"""The `bamstream` program."""

from collections.abc import Callable

from bamstream.cli import serve, streams
from bamstream.cli.dashboard import dashboard
from bamstream.cli.demo import demo
from bamstream.cli.inspect import inspect
from bamstream.cli.notify import notify
from bamstream.cli.process import process
from bamstream.cli.report import report
from bamstream.cli.template import template
from bamstream.console import SectionedCommand, new_app, run

app = new_app("bamstream", "Micro-arcsecond angles and alarms from laser interferograms.")

_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Commands to start with": (demo, inspect, process, template, report),
    "Commands that run live": (serve.serve, dashboard, notify, streams.log),
    "Commands for a running processor": (
        serve.status,
        serve.alarms,
        serve.ack,
        serve.shelve,
        serve.retemplate,
    ),
    "Commands for recordings": (streams.record, streams.replay, streams.info, streams.export),
    "Commands for setting up": (serve.keygen,),
}
for _heading, _commands in _COMMANDS.items():
    for _command in _commands:
        _kind = serve.StatusCommand if _command is serve.status else SectionedCommand
        app.command(cls=_kind, rich_help_panel=_heading)(_command)


def main() -> None:
    """Run the command that was typed."""
    run(app)
