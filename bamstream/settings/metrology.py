"""The settings that decide what the pipeline computes."""

from dataclasses import dataclass
from pathlib import Path

from bamstream.settings.declare import Group, setting


@dataclass(frozen=True, kw_only=True)
class Settings(Group):
    """The pipeline's settings, shared by `serve`, `process` and the Python API."""

    window: int = setting(
        1000, "Frames that the template and variance remember.", "FRAMES", ge=10, le=10**9
    )
    uas_per_px: float = setting(325_000 / 5.5, "Angle of one pixel, in µas.", "UAS", gt=0)


@dataclass(frozen=True, kw_only=True)
class CalibrationFiles(Group):
    """Files that the pipeline is given at its start."""

    flat_field: Path | None = setting(
        None, "Relative gain of each pixel, shaped like a frame; 0 or NaN marks a bad one.", "FILE"
    )
    template: Path | None = setting(
        None, "Measure against this fixed template, made by `bamstream template`.", "FILE"
    )
