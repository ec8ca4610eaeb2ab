"""How a command-line program starts and ends: one line for an error, no traceback for Ctrl-C."""

import io
import os
import sys
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

from bamstream.errors import BamstreamError
from bamstream.version import __version__

INTERRUPTED = 130

_Rows = list[tuple[str, str]]


class SectionedCommand(TyperCommand):
    """Lists its flags under their `rich_help_panel`, which plain help would otherwise ignore."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, _Rows] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if row := parameter.get_help_record(ctx):
                plain = "Arguments" if parameter.param_type_name == "argument" else "Options"
                heading = getattr(parameter, "rich_help_panel", None) or plain
                sections.setdefault(heading, []).append(row)
        _write_sections(formatter, sections)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        hidden = [p.get_usage_pieces(ctx) for p in self.params if getattr(p, "hidden", False)]
        return [piece for piece in super().collect_usage_pieces(ctx) if [piece] not in hidden]


class _SectionedGroup(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, _Rows] = {}
        for name, command in self.commands.items():
            panel = getattr(command, "rich_help_panel", None)
            row = name, (command.help or "").partition("\n")[0]
            sections.setdefault(panel if isinstance(panel, str) else "Commands", []).append(row)
        _write_sections(formatter, sections)


def _write_sections(formatter: Any, sections: dict[str, _Rows]) -> None:
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows)


def new_app(program: str, help: str) -> typer.Typer:
    """A program with plain help: importing rich to draw boxes would double the time of `--help`."""
    app = typer.Typer(
        name=program,
        cls=_SectionedGroup,
        help=help,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )

    def print_version(wanted: bool) -> None:
        if wanted:
            print(f"{program} {__version__}")
            raise typer.Exit

    option = typer.Option("--version", callback=print_version, help="Print the version.")

    @app.callback()
    def before_any_command(version: Annotated[bool, option] = False) -> None:
        pass

    return app


def run(app: typer.Typer) -> NoReturn:
    """Run `app` and exit."""
    program = str(app.info.name)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every terminal has µ and χ.
    try:
        app(prog_name=program)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Without this, Python complains as it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except BamstreamError as error:
        _fail(program, str(error))
    except OSError as error:
        _fail(program, f"{error.filename}: {error.strerror}" if error.filename else str(error))
    sys.exit(0)


def _fail(program: str, message: str) -> NoReturn:
    print(f"{program}: error: {' '.join(message.split())}", file=sys.stderr)
    sys.exit(1)
