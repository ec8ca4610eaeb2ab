"""`bamstream notify`."""

from typing import Annotated

import typer

from bamstream.cli.options import with_settings
from bamstream.errors import SettingsError
from bamstream.settings.notify import NotifySettings
from bamstream.settings.service import Keys, Logging, ResultsLink


@with_settings
def notify(
    results: ResultsLink,
    settings: NotifySettings,
    keys: Keys,
    logging: Logging,
    to: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", envvar="BAMSTREAM_TO", help="An Apprise URL. Repeatable."),
    ] = None,
    test: Annotated[
        bool, typer.Option("--test", help="Send one test message to each URL, and exit.")
    ] = False,
    # Taken only to be refused here, since the parser's own refusal would quote them.
    stray: Annotated[list[str] | None, typer.Argument(hidden=True)] = None,
) -> None:
    """Send alarms to mail, chat or a phone."""
    from bamstream.runtime.diagnostics import start_logging
    from bamstream.runtime.supervision import exit_on_signal

    exit_on_signal()
    start_logging(logging)
    from bamstream.programs.notify.destination import destinations
    from bamstream.programs.notify.run import run_notifier, send_test

    if stray:
        raise SettingsError("give each URL a --to of its own, and quote it")
    targets = destinations(to or [], settings.to_file)
    if test:
        send_test(targets, settings)
    else:
        run_notifier(results.connect, targets, settings, keys)
