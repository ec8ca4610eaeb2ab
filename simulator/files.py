"""A run written to a file, a block at a time."""

import json
import math
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import DTypeLike, NDArray

from bamstream.errors import ResourceError, SettingsError
from bamstream.storage.atomic import atomic_write
from bamstream.version import __version__
from simulator.simulation import Run, Simulation
from simulator.timeline import elapsed_s

FORMAT_VERSION = 1
_TIMES_AT_ONCE = 2**16


def write_frames(path: Path, simulation: Simulation, blocks: Iterable[Run]) -> None:
    """Write the simulation's `blocks` in the format that `path` names, whole or not at all."""
    writers = {".npy": _write_npy, ".npz": _write_npz}
    if path.suffix.lower() not in writers:
        raise SettingsError(f"{path}: the name must end in one of {', '.join(writers)}")
    with atomic_write(path, durable=False) as file:
        _check_room(path, simulation)
        writers[path.suffix.lower()](file, simulation, blocks)


def write_flat_field(path: Path, simulation: Simulation) -> None:
    """Write the true gain of each pixel, as `bamstream --flat-field` takes it."""
    if path.suffix.lower() != ".npy":
        raise SettingsError(f"{path}: the name of the flat field must end in .npy")
    with atomic_write(path, durable=False) as file:
        np.save(file, simulation.flat_field)


def _check_room(path: Path, simulation: Simulation) -> None:
    scenario = simulation.scenario
    needed = scenario.frames * math.prod(scenario.shape) * simulation.dtype.itemsize
    free = shutil.disk_usage(path.resolve().parent).free
    if needed > free:
        raise ResourceError(f"{path} would take {needed / 1e9:,.1f} GB; {free / 1e9:,.1f} are free")


def _write_npy(file: IO[bytes], simulation: Simulation, blocks: Iterable[Run]) -> None:
    shape = (simulation.scenario.frames, *simulation.scenario.shape)
    _write_array(file, shape, simulation.dtype, (block.frames for block in blocks))


def _write_npz(file: IO[bytes], simulation: Simulation, blocks: Iterable[Run]) -> None:
    scenario = simulation.scenario
    numbers = (
        np.arange(first, min(first + _TIMES_AT_ONCE, scenario.frames))
        for first in range(0, scenario.frames, _TIMES_AT_ONCE)
    )
    with ZipFile(file, "w") as archive:
        archive.comment = json.dumps({"format": FORMAT_VERSION, "bamsim": __version__}).encode()
        with archive.open("frames.npy", "w", force_zip64=True) as member:
            _write_npy(member, simulation, blocks)
        with archive.open("time.npy", "w", force_zip64=True) as member:
            times = (scenario.start + elapsed_s(scenario, seq) for seq in numbers)
            _write_array(member, (scenario.frames,), np.float64, times)


def _write_array(
    file: IO[bytes], shape: tuple[int, ...], dtype: DTypeLike, parts: Iterable[NDArray[Any]]
) -> None:
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    npy_format.write_array_header_1_0(file, header)
    for part in parts:
        file.write(part.data.cast("B"))
