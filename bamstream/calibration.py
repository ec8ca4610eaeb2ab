"""What a pipeline may be told in advance about the instrument."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import Floats


@dataclass(frozen=True)
class Template:
    """A fixed template: the paper's T and V, each `[channels, pixels]`. A shift of 0 is here.

    `frames` is the number averaged, which tells how noisy the template itself is.
    `row_offsets` is `[channels, across]` for raw windows: how their rows were aligned.
    `geometry` holds the rest of how they were summed.
    """

    profile: Floats
    variance: Floats
    frames: float = float("inf")
    row_offsets: Floats | None = None
    geometry: Mapping[str, NDArray[Any]] | None = None

    def __repr__(self) -> str:
        return f"<Template of shape {np.shape(self.profile)}, worth {self.frames:.0f} frames>"


@dataclass(frozen=True)
class Calibration:
    """A flat field shaped like a frame, where 0 or NaN marks a bad pixel, and a fixed template."""

    flat_field: Floats | None = None
    template: Template | None = None

    def __repr__(self) -> str:
        flat = None if self.flat_field is None else f"<array of shape {np.shape(self.flat_field)}>"
        return f"Calibration(flat_field={flat}, template={self.template})"
