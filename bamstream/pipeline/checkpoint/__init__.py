"""A pipeline's state as named quantities, and back.

The names are a format, which docs/saved-state.md describes. Whoever changes one after a release
raises `FORMAT_VERSION` and adds a migration from the format before.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.calibration import Calibration
from bamstream.errors import InputError, SettingsError
from bamstream.kernels.quantities import Quantities, Saved
from bamstream.pipeline.checkpoint import format1
from bamstream.pipeline.stages import Stages
from bamstream.settings import Settings

FORMAT_VERSION = 2

_MIGRATIONS = {1: format1.migrate}
"""From each older format to the next."""

BINDING = ("uas_per_px", "reference_px", "bias_adu", "gain_e_per_adu", "flat_field", "template")
"""Settings that the zero point depends on, so that saved state cannot go on under other values."""


def save(
    stages: Stages | None, frames: int, settings: Settings, calibration: Calibration
) -> Quantities:
    """Copies of everything that the next frame's result depends on."""
    header = {
        "format": FORMAT_VERSION,
        "frames": frames,
        "shape": stages.shape if stages else None,
        "settings": _described(settings, calibration),
    }
    saved: Quantities = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    for prefix, stage in stages.by_name().items() if stages else ():
        saved |= {f"{prefix}.{name}": value for name, value in stage.save().items()}
    return saved


def restore(
    saved: Mapping[str, Any], settings: Settings, calibration: Calibration
) -> tuple[Stages | None, int]:
    """The stages and the count of frames that `save` was given."""
    try:
        header = json.loads(saved["header"].tobytes())
        quantities = _migrate(saved, header)
        if header["shape"] is None:
            return None, 0
        _check_binding(header["settings"], _described(settings, calibration))
        stages = Stages(tuple(header["shape"]), settings, calibration)
        for name, stage in stages.by_name().items():
            stage.restore(quantities.under(name))
        return stages, int(header["frames"])
    except SettingsError:
        raise
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the saved state is damaged: {error!r}") from None


def _migrate(saved: Mapping[str, Any], header: dict[str, Any]) -> Saved:
    version = header["format"]
    if version > FORMAT_VERSION:
        raise SettingsError(
            f"the saved state has format {version}, from a newer bamstream, and this release reads "
            f"formats up to {FORMAT_VERSION}: upgrade bamstream"
        )
    if version < min(_MIGRATIONS):
        raise SettingsError(
            f"the saved state has format {version}, which is older than any that this release "
            f"reads ({min(_MIGRATIONS)} to {FORMAT_VERSION}): start afresh"
        )
    for older in range(version, FORMAT_VERSION) if header["shape"] else ():
        saved = _MIGRATIONS[older](saved, header["shape"][0])
    return Saved(saved, migrated=version < FORMAT_VERSION)


def _described(settings: Settings, calibration: Calibration) -> dict[str, Any]:
    template = calibration.template
    return asdict(settings) | {
        "flat_field": _digest(calibration.flat_field),
        "template": _digest(template.profile if template else None),
    }


def _digest(array: NDArray[Any] | None) -> str | None:
    if array is None:
        return None
    return "sha256:" + hashlib.sha256(np.asarray(array, "<f8").tobytes()).hexdigest()[:12]


def _check_binding(before: dict[str, Any], now: dict[str, Any]) -> None:
    before = _described(Settings(), Calibration()) | before  # Later settings had their defaults.
    changed = [
        f"{name} was {before[name]} and is now {now[name]}"
        for name in BINDING
        if before[name] != now[name]
    ]
    if changed:
        raise SettingsError(
            f"{'; '.join(changed)}: that would move the zero point of the saved state, "
            "so set it back or start afresh in another data directory"
        )
