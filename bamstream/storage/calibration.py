"""Flat fields and fixed templates in files."""

from pathlib import Path

import numpy as np

from bamstream.calibration import Calibration, Template
from bamstream.errors import InputError
from bamstream.settings import CalibrationFiles
from bamstream.storage.atomic import atomic_write
from bamstream.storage.faults import reading
from bamstream.storage.frames import read_array
from bamstream.version import __version__

FORMAT_VERSION = 2
"""Format 2 adds the geometry of raw windows. A template without one is written as format 1."""

_GEOMETRY = "geometry."


def load_calibration(files: CalibrationFiles) -> Calibration:
    """Read the files that the settings name."""
    return Calibration(
        flat_field=read_array(files.flat_field).astype(np.float64) if files.flat_field else None,
        template=load_template(files.template) if files.template else None,
    )


def save_template(template: Template, path: str | Path) -> None:
    """Write a template as a `.npz` of plain arrays."""
    of_windows = {_GEOMETRY + name: array for name, array in (template.geometry or {}).items()}
    if template.row_offsets is not None:
        of_windows["row_offsets"] = template.row_offsets
    with atomic_write(Path(path)) as file:
        np.savez(
            file,
            allow_pickle=False,
            template_format=FORMAT_VERSION if template.geometry else 1,
            software=__version__,
            profile=template.profile,
            variance=template.variance,
            frames=template.frames,
            **of_windows,
        )


def load_template(path: str | Path) -> Template:
    """Read what `save_template` wrote."""
    path = Path(path)
    with reading(path, "a template"), path.open("rb") as file:
        saved = np.load(file) if file.peek(2).startswith(b"PK") else {}
        if "template_format" not in saved:
            raise InputError(f"{path} is not a template: make one with `bamstream template`")
        if saved["template_format"] not in (1, FORMAT_VERSION):
            raise InputError(
                f"{path} has template format {saved['template_format']}, from a later bamstream; "
                f"this release reads formats 1 and {FORMAT_VERSION}"
            )
        offsets = saved.get("row_offsets")
        geometry = {n.removeprefix(_GEOMETRY): saved[n] for n in saved if n.startswith(_GEOMETRY)}
        profile, variance, frames = saved["profile"], saved["variance"], float(saved["frames"])
        return Template(profile, variance, frames, offsets, geometry or None)
