"""The read-out's share of format 1."""

from collections.abc import Mapping
from typing import Any


def migrate(old: Mapping[str, Any]) -> dict[str, Any]:
    """The quantities of `Readout.save`."""
    return {name: old[name] for name in ("row_offsets", "aligned", "pattern", "pattern_frames")}
