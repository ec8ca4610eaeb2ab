"""How a command-line program starts and ends: one line for an error, no traceback for Ctrl-C."""

import io
import os
import sys
from typing import NoReturn

import typer

from bamstream.errors import BamstreamError

INTERRUPTED = 130


def new_app(help: str) -> typer.Typer:
    """A program with plain help: importing rich to draw boxes would double the time of `--help`."""
    return typer.Typer(
        help=help,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def run(app: typer.Typer, program: str) -> NoReturn:
    """Run `app` and exit."""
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
