"""The columns of the two tables, and what is stored beside them."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bamstream.errors import InputError
from bamstream.messages import ALARM_COLUMNS, COUNTS, RESULT_COLUMNS, Columns, Message
from bamstream.version import __version__

FORMAT_VERSION = 1
CHUNK_ROWS = 8192

Kind = Literal["text", "flag", "integer", "count", "real"]
"""A count is a whole number that may be missing, so an array holds it as a float."""
Write = Callable[[Columns], object]

_DTYPES = {"text": str, "flag": bool, "integer": np.int64, "count": float, "real": float}
_MISSING = {"text": "", "flag": False, "integer": None, "count": np.nan, "real": np.nan}
_UNITS = {"uas": "uas", "px": "pix", "rad": "rad", "nm": "nm", "time": "s"}


@dataclass(frozen=True)
class Schema:
    """A table's columns in order. A file that has the `required` ones is taken for this table."""

    name: str
    kinds: Mapping[str, Kind]
    required: tuple[str, ...]
    topic: str

    def array(self, name: str, values: Any) -> NDArray[Any]:
        """One column in its proper type."""
        return np.asarray(values, _DTYPES[self.kinds[name]])

    def from_rows(self, rows: Sequence[Message], names: Sequence[str]) -> Columns:
        """These columns of `rows`."""
        columns = {}
        for name in names:
            missing = _MISSING[self.kinds[name]]
            values = [row.get(name) for row in rows]
            columns[name] = self.array(name, [missing if v is None else v for v in values])
        return columns

    def completed(self, columns: Columns, names: Sequence[str]) -> Columns:
        """These columns in their proper types, with missing values for any that a file lacks."""
        count = len(next(iter(columns.values())))
        return {
            name: self.array(
                name,
                columns[name] if name in columns else np.full(count, _MISSING[self.kinds[name]]),
            )
            for name in names
        }

    def present(self, path: Path, wanted: Sequence[str], found: Sequence[str]) -> list[str]:
        """The `wanted` columns that a file has, and the required ones, or else an error."""
        if absent := [name for name in self.required if name not in found]:
            raise InputError(f"{path} is not a table of {self.name}: no column {absent[0]!r}")
        return [name for name in dict.fromkeys([*self.required, *wanted]) if name in found]


@dataclass(frozen=True)
class Plan:
    """A table about to be written. `rows` is its final length, if that is known."""

    schema: Schema
    settings: Mapping[str, object]
    rows: int | None = None

    @property
    def about(self) -> str:
        """The JSON that a file carries about itself."""
        about = {
            "format": f"bamstream-{self.schema.name}",
            "format_version": FORMAT_VERSION,
            "software_version": __version__,
            "settings": dict(self.settings),
        }
        return json.dumps(about, default=str)


def check_version(path: Path, description: str | bytes | None) -> None:
    """Refuse a newer format. A file that another program saved has no description, and passes."""
    try:
        about = json.loads(description or "")
        version = int(about["format_version"])
    except (ValueError, KeyError, TypeError):
        return
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has table format {version}, from bamstream {about.get('software_version')}; "
            f"this release reads up to format {FORMAT_VERSION}: upgrade bamstream"
        )


def unit(name: str) -> str | None:
    """The unit in a column's name, as astropy spells it."""
    return _UNITS.get(name.rpartition("_")[2])


def _kinds(names: Sequence[str], **special: Sequence[str]) -> dict[str, Any]:
    kind_of = {name: kind for kind, members in special.items() for name in members}
    return {name: kind_of.get(name, "real") for name in names}


RESULTS = Schema(
    "results",
    _kinds(
        RESULT_COLUMNS, text=["stream", "status"], integer=["seq"], count=COUNTS, flag=["replayed"]
    ),
    required=("time",),
    topic="bav",
)
ALARMS = Schema(
    "alarms",
    _kinds(
        ALARM_COLUMNS,
        text=["name", "state", "stream", "cause", "message"],
        integer=["severity"],
        count=["channel", "seq", "onset_seq"],
        flag=["replayed"],
    ),
    required=("name", "state", "severity", "time"),
    topic="alarm",
)
