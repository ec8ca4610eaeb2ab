"""`serve`, and the commands that talk to it over the control socket."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bamstream.cli.options import with_settings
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


@with_settings
def status(link: ControlLink, keys: Keys, as_json: AsJson = False, timeout: _Timeout = 5) -> None:
    """Show how a running processor is doing."""
    _ask("status", link, keys, as_json, timeout)


@with_settings
def alarms(link: ControlLink, keys: Keys, as_json: AsJson = False, timeout: _Timeout = 5) -> None:
    """List the alarms that are active or wait to be acknowledged."""
    _ask("alarms", link, keys, as_json, timeout)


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
    _ask("shelve", link, keys, as_json, timeout, by=by, note=note, **given)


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
    command: str, link: ControlLink, keys: Keys, as_json: bool, timeout_s: float, **given: Any
) -> None:
    from bamstream.programs import operate
    from bamstream.storage.tables.lines import json_line
    from bamstream.transport.control import request

    if "by" in given:
        given["by"] = given["by"] or operate.login_name()
    reply = request(link.control, command, keys=keys, timeout_s=timeout_s, **given)
    if as_json:
        print(json_line(reply), end="")
    elif command == "status":
        print(operate.describe_status(reply))
    elif command == "alarms":
        print(operate.describe_alarms(reply["alarms"]))
    else:
        print(operate.describe_reply(reply))
