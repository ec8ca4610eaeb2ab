"""Settings from flags, then `BAMSTREAM_*` variables, then a TOML file, then defaults."""

import difflib
import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from bamstream.errors import SettingsError
from bamstream.settings import GROUPS
from bamstream.settings.declare import Group, checked
from bamstream.text import read_toml

G = TypeVar("G", bound=Group)


def flag_name(name: str) -> str:
    """The flag of a setting: `--data-dir` for `data_dir`."""
    return "--" + name.replace("_", "-")


def load(group: type[G], flags: Mapping[str, object], config: Path | None = None) -> G:
    """Build one group. A flag that is None was not given."""
    saved = _read_config(config) if config else {}
    values = {}
    for declared in fields(group):
        name = declared.name
        variable = f"BAMSTREAM_{name.upper()}"
        layers = (
            (flag_name(name), flags.get(name)),
            (variable, os.environ.get(variable) or None),
            (f"{name} in {config}", saved.get(name)),
        )
        for origin, value in layers:
            if value is not None:
                values[name] = checked(declared, value, origin)
                break
    return group(**values)


def _read_config(path: Path) -> dict[str, Any]:
    saved = {key.replace("-", "_"): value for key, value in read_toml(path).items()}
    known = [declared.name for group in GROUPS for declared in fields(group)]
    for key in saved:
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1)
            hint = f"; did you mean {close[0]!r}?" if close else ""
            raise SettingsError(f"{path} has no setting called {key!r}{hint}")
    return saved
