"""Flags made from the declarations of settings."""

import inspect
from collections.abc import Callable
from dataclasses import Field, fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from bamstream.settings import layout, metrology, service
from bamstream.settings.declare import Group, choices_of
from bamstream.settings.load import flag_name, load

_HEADINGS: dict[type, str] = {
    layout.Layout: "Reading the input",
    metrology.Fringes: "Following the fringes",
    metrology.Units: "Units",
    metrology.Detector: "Detector and calibration",
    metrology.CalibrationFiles: "Detector and calibration",
    metrology.Thresholds: "Alarms",
    service.Archiving: "Archive",
    service.Keys: "Keys",
    service.Logging: "Diagnostics",
}
"""Where `--help` lists a group's flags. Those of other groups go with the command's own."""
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
    flags = {each.name: _flag(each, group) for group in groups.values() for each in fields(group)}

    @wraps(command)
    def loaded(config: Path | None, **given: Any) -> None:
        arguments = {parameter.name: given[parameter.name] for parameter in own}
        command(**arguments, **{name: load(group, given, config) for name, group in groups.items()})

    parameters = [*own, *flags.values(), _optional("config", _CONFIG)]
    loaded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    loaded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return loaded


def _flag(declared: Field[Any], group: type[Group]) -> inspect.Parameter:
    flag, help = flag_name(declared.name), declared.metadata["help"]
    if (default := declared.default) is not None:
        help += f"  [default: {format(default, '.8g' if isinstance(default, float) else '')}]"
    shown: dict[str, Any] = {"help": help, "rich_help_panel": _heading(declared, group)}
    if declared.type is bool:
        switch = typer.Option(f"{flag}/--no-{flag[2:]}", show_default=False, **shown)
        return _optional(declared.name, Annotated[bool | None, switch])
    if choices := choices_of(declared.type):
        shown["autocompletion"] = lambda: choices
    # Taken as text, so that a bad flag, variable or file entry all get the same message.
    option = typer.Option(flag, metavar=declared.metadata["metavar"], **shown)
    return _optional(declared.name, Annotated[str | None, option])


def _heading(declared: Field[Any], group: type[Group]) -> str | None:
    """That of the class which declares the setting."""
    home = next(each for each in group.__mro__ if declared.name in inspect.get_annotations(each))
    return _HEADINGS.get(home)


def _optional(name: str, annotation: object) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=annotation)
