"""Flags made from the declarations of settings."""

import inspect
from collections.abc import Callable
from dataclasses import Field, fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from bamstream.settings.declare import Group
from bamstream.settings.load import flag_name, load

_CONFIG = Annotated[
    Path | None,
    typer.Option(metavar="FILE.toml", envvar="BAMSTREAM_CONFIG", help="Read settings from a file."),
]


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Give each of the command's `Group` parameters a flag for every setting, and add `--config`.

    The command is called with those groups loaded and checked.
    """
    own, groups = [], {}
    for parameter in inspect.signature(command).parameters.values():
        if inspect.isclass(parameter.annotation) and issubclass(parameter.annotation, Group):
            groups[parameter.name] = parameter.annotation
        else:
            own.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
    # Two groups may share a setting, which then has one flag.
    declarations = {each.name: each for group in groups.values() for each in fields(group)}
    flags = [_flag(declared) for declared in declarations.values()]

    @wraps(command)
    def loaded(config: Path | None, **given: Any) -> None:
        arguments = {parameter.name: given[parameter.name] for parameter in own}
        command(**arguments, **{name: load(group, given, config) for name, group in groups.items()})

    parameters = [*own, *flags, _optional("config", _CONFIG)]
    loaded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    loaded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return loaded


def _flag(declared: Field[Any]) -> inspect.Parameter:
    flag, help = flag_name(declared.name), declared.metadata["help"]
    if declared.default is not None:
        help += f"  [default: {declared.default}]"
    if declared.type is bool:
        switch = typer.Option(f"{flag}/--no-{flag[2:]}", help=help, show_default=False)
        return _optional(declared.name, Annotated[bool | None, switch])
    # Taken as text, so that a bad flag, variable or file entry all get the same message.
    option = typer.Option(flag, help=help, metavar=declared.metadata["metavar"])
    return _optional(declared.name, Annotated[str | None, option])


def _optional(name: str, annotation: object) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=annotation)
