"""What a pipeline may be told in advance about the instrument."""

from dataclasses import dataclass

from bamstream.messages import Floats


@dataclass(frozen=True)
class Template:
    """A fixed template: the paper's T and V, each `[channels, pixels]`. A shift of 0 is here.

    `frames` is the number averaged, which tells how noisy the template itself is.
    `row_offsets` is `[channels, across]` for raw windows: how their rows were aligned.
    """

    profile: Floats
    variance: Floats
    frames: float = float("inf")
    row_offsets: Floats | None = None


@dataclass(frozen=True)
class Calibration:
    """A flat field shaped like a frame, where 0 or NaN marks a bad pixel, and a fixed template."""

    flat_field: Floats | None = None
    template: Template | None = None
