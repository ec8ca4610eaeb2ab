"""The read-out's share of format 1."""

from collections.abc import Mapping
from typing import Any

from bamstream.metrology.readout.geometry import Geometry


def migrate(old: Mapping[str, Any]) -> dict[str, Any]:
    """The rows' offsets, which fix the zero point. The next frame starts a model of the window."""
    return {
        f"window{index + 1}.geometry.{name}": value
        for index, offsets_px in enumerate(old["row_offsets"])
        if len(offsets_px)
        for name, value in Geometry.rigid(offsets_px).fields().items()
    }
