"""`serve`, and the commands that talk to it over the control socket."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from bamstream.cli.options import with_settings
from bamstream.console import SectionedCommand
from bamstream.errors import BamstreamError
from bamstream.settings import CalibrationFiles, Settings
from bamstream.settings.service import Archiving, ControlLink, Keys, Logging, Serving

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
_Timeout = Annotated[
    float, typer.Option(metavar="SECONDS", min=0.01, max=3600, help="How long to wait for a reply.")
]
_Name = Annotated[str, typer.Argument(metavar="ALARM", help="Its name, such as chi2 or stale.")]
_Channel = Annotated[int | None, typer.Option(metavar="1|2", help="One channel, instead of all.")]
_By = Annotated[
    str | None, typer.Option("--by", "--who", metavar="NAME", help="Who.  [default: your login]")
]
_Note = Annotated[str, typer.Option("--note", "--why", metavar="TEXT", help="Why.")]


@with_settings
def serve(
    serving: Serving,
    link: ControlLink,
    settings: Settings,
    files: CalibrationFiles,
    archiving: Archiving,
    keys: Keys,
    logging: Logging,
) -> None:
    """Run the processor: frames in, results and alarms out."""
    from bamstream.runtime.diagnostics import start_logging
    from bamstream.runtime.supervision import die_at_once

    die_at_once()
    start_logging(logging)
    from bamstream.service import serve

    serve.serve(serving, link.control, archiving, keys, settings, files)


class StatusCommand(SectionedCommand):
    """With `--check`, any failure to learn the state exits with 3: 1 and 2 would mean an alarm."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        checking = "--check" in args
        try:
            return super().parse_args(ctx, args)
        except Exception as error:  # Typer does not export the class of its usage errors.
            if checking and hasattr(error, "format_message"):
                _exit_unknown(error.format_message())
            raise

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except (BamstreamError, OSError) as error:
            if ctx.params["check"]:
                _exit_unknown(str(error))
            raise


def _exit_unknown(cause: str) -> NoReturn:
    print("UNKNOWN -", *cause.split())
    raise typer.Exit(3) from None


@with_settings
def status(
    link: ControlLink,
    keys: Keys,
    check: Annotated[
        bool,
        typer.Option("--check", help="Exit with 0 if well, 1 warning, 2 critical, 3 no answer."),
    ] = False,
    as_json: AsJson = False,
    timeout: _Timeout = 5,
) -> None:
    """Show how a running processor is doing."""
    from bamstream.programs.operate import describe_check, describe_status
    from bamstream.programs.verdict import judge

    def describe(reply: dict[str, Any]) -> str:
        return describe_check(judge(reply)) if check else describe_status(reply)

    reply = _ask("status", link, keys, as_json, timeout, describe)
    if check:
        raise typer.Exit(judge(reply).exit_code)


@with_settings
def alarms(link: ControlLink, keys: Keys, as_json: AsJson = False, timeout: _Timeout = 5) -> None:
    """List the alarms that are active or wait to be acknowledged, and the shelves."""
    from bamstream.programs.operate import describe_alarms

    _ask("alarms", link, keys, as_json, timeout, describe_alarms)


@with_settings
def ack(
    name: _Name,
    link: ControlLink,
    keys: Keys,
    channel: _Channel = None,
    by: _By = None,
    note: _Note = "",
    as_json: AsJson = False,
    timeout: _Timeout = 5,
) -> None:
    """Acknowledge an alarm."""
    _ask("ack", link, keys, as_json, timeout, name=name, channel=channel, by=by, note=note)


@with_settings
def shelve(
    name: _Name,
    link: ControlLink,
    keys: Keys,
    duration: Annotated[
        str,
        typer.Option("--for", "--duration", metavar="TIME", help="90s, 15m, 2h or 1d; 0 ends it."),
    ] = "1h",
    channel: _Channel = None,
    by: _By = None,
    note: _Note = "",
    as_json: AsJson = False,
    timeout: _Timeout = 5,
) -> None:
    """Silence an alarm for a time."""
    from bamstream.programs.operate import parse_duration

    given = {"name": name, "channel": channel, "duration_s": parse_duration(duration)}
    _ask("shelve", link, keys, as_json, timeout, None, by=by, note=note, **given)


@with_settings
def retemplate(
    link: ControlLink,
    keys: Keys,
    channel: _Channel = None,
    by: _By = None,
    note: _Note = "",
    as_json: AsJson = False,
    timeout: _Timeout = 5,
) -> None:
    """Learn a new template now, keeping the zero point."""
    _ask("retemplate", link, keys, as_json, timeout, channel=channel, by=by, note=note)


def keygen(
    name: Annotated[Path, typer.Argument(help="Writes NAME.key and NAME.key_secret.")],
) -> None:
    """Make a CURVE key pair."""
    from bamstream.transport.security import write_key_pair

    public, secret = write_key_pair(name)
    print(f"Wrote {public}, to give to peers, and {secret}, to keep to yourself")


def _ask(
    command: str,
    link: ControlLink,
    keys: Keys,
    as_json: bool,
    timeout_s: float,
    describe: Callable[[dict[str, Any]], str] | None = None,
    **given: Any,
) -> dict[str, Any]:
    """Send a command, and print and return its reply."""
    from bamstream.programs import operate
    from bamstream.storage.tables.lines import json_line
    from bamstream.transport.control import request

    if "by" in given:
        given["by"] = given["by"] or operate.login_name()
    reply = request(link.control, command, keys=keys, timeout_s=timeout_s, **given)
    if as_json:
        print(json_line(reply), end="")
    else:
        print((describe or operate.describe_reply)(reply))
    return reply
