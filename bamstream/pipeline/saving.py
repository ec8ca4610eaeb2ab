"""A pipeline's state as plain named arrays, and back."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.calibration import Calibration
from bamstream.errors import InputError, SettingsError
from bamstream.metrology.state import blank_state
from bamstream.pipeline.stages import Stages
from bamstream.settings import Settings

Saved = Mapping[str, NDArray[Any]]

FORMAT_VERSION = 1

BINDING = ("uas_per_px", "reference_px", "bias_adu", "gain_e_per_adu", "flat_field", "template")
"""Settings that the zero point depends on, so that saved state cannot go on under other values."""


def save(
    stages: Stages | None, frames: int, settings: Settings, calibration: Calibration
) -> dict[str, NDArray[Any]]:
    """Copies of everything that the next frame's result depends on."""
    header = {
        "format": FORMAT_VERSION,
        "frames": frames,
        "shape": stages.shape if stages else None,
        "settings": _described(settings, calibration),
    }
    arrays = {name: array.copy() for name, array in _arrays(stages)} if stages else {}
    return {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays}


def restore(
    saved: Saved, settings: Settings, calibration: Calibration
) -> tuple[Stages | None, int]:
    """The stages and the count of frames that `save` was given."""
    try:
        header = json.loads(saved["header"].tobytes())
        if header["format"] != FORMAT_VERSION:
            raise SettingsError(
                f"the saved state has format {header['format']}, from a later bamstream; "
                f"this release reads format {FORMAT_VERSION}"
            )
        if header["shape"] is None:
            return None, 0
        _check_binding(header["settings"], _described(settings, calibration))
        stages = Stages(tuple(header["shape"]), settings, calibration)
        for channel in stages.channels:
            basis = saved.get(f"channel{channel.index + 1}.template.basis")
            channel.state = None if basis is None else blank_state(stages.shape[-1], len(basis))
        for name, array in _arrays(stages):
            if saved[name].shape != array.shape or saved[name].dtype != array.dtype:
                raise ValueError(f"{name} has the wrong shape or type")
            array[...] = saved[name]
        return stages, int(header["frames"])
    except SettingsError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the saved state is damaged: {error!r}") from None


def _arrays(stages: Stages) -> Iterator[tuple[str, NDArray[Any]]]:
    parts: dict[str, Any] = {
        "row_offsets": stages.readout.row_offsets,
        "aligned": stages.readout.aligned,
        "pattern": stages.readout.pattern,
        "pattern_frames": stages.readout.seen,
        "clock": stages.clock,
        "mutual.numbers": stages.mutual.numbers,
        "mutual.sinusoid": stages.mutual.rows[:2],
        "lock_losses": stages.lock_losses,
        "detectors": stages.detectors,
    }
    for channel in stages.channels:
        if channel.state is not None:
            parts[f"channel{channel.index + 1}"] = channel.state
    while parts:
        name, part = parts.popitem()
        if isinstance(part, tuple):
            parts |= {f"{name}.{key}": value for key, value in part._asdict().items()}  # type: ignore[attr-defined]
        elif ".work." not in name and not name.endswith(".rows"):  # Those are scratch.
            yield name, part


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
