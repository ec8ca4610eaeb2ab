"""A run written to a file, a block at a time."""

import json
import math
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import DTypeLike, NDArray

from bamstream.errors import ResourceError, SettingsError
from bamstream.messages import FrameBlock
from bamstream.storage.atomic import atomic_write, check_writable
from bamstream.storage.recordings import RecordingWriter
from bamstream.version import __version__
from simulator.lab_files import VIDEOS, write_spectra, write_video
from simulator.simulation import Run, Simulation
from simulator.timeline import elapsed_s
from simulator.truth import TOPIC, TruthWriter, truth_messages

FORMAT_VERSION = 1
_TIMES_AT_ONCE = 2**16


def write_run(path: Path, truth_path: Path, simulation: Simulation, blocks: Iterable[Run]) -> None:
    """Write `blocks` in the format that `path` names, and their truth: both whole, or neither."""
    writers = {".npy": _write_npy, ".npz": _write_npz, ".mcap": _write_mcap}
    writers |= dict.fromkeys(VIDEOS, write_video)
    write = writers.get(path.suffix.lower()) if path.suffix else write_spectra
    if write is None:
        raise SettingsError(
            f"{path}: the name must end in one of {', '.join(writers)}, "
            "or have no extension for a folder of spectra"
        )
    if write is write_spectra and path.exists():
        raise ResourceError(f"{path} exists, and a folder of spectra is never overwritten")
    check_writable(path)
    _check_room(path, simulation)
    with atomic_write(truth_path, durable=False) as file:
        write(path, simulation, noting_truth(blocks, file))


def write_flat_field(path: Path, simulation: Simulation) -> None:
    """Write the true gain of each pixel, as `bamstream --flat-field` takes it."""
    if path.suffix.lower() != ".npy":
        raise SettingsError(f"{path}: the name of the flat field must end in .npy")
    with atomic_write(path, durable=False) as file:
        np.save(file, simulation.flat_field)


def noting_truth(blocks: Iterable[Run], file: IO[bytes]) -> Iterator[Run]:
    """Pass blocks on, after writing their truth to `file`."""
    writer = TruthWriter(file)
    for block in blocks:
        writer.write(block.truth)
        yield block


def _check_room(path: Path, simulation: Simulation) -> None:
    scenario = simulation.scenario
    needed = scenario.frames * math.prod(scenario.shape) * simulation.dtype.itemsize
    free = shutil.disk_usage(path.resolve().parent).free
    if needed > free:
        raise ResourceError(f"{path} would take {needed / 1e9:,.1f} GB; {free / 1e9:,.1f} are free")


def _write_npy(path: Path, simulation: Simulation, blocks: Iterable[Run]) -> None:
    with atomic_write(path, durable=False) as file:
        _write_frames(file, simulation, blocks)


def _write_npz(path: Path, simulation: Simulation, blocks: Iterable[Run]) -> None:
    scenario = simulation.scenario
    numbers = (
        np.arange(first, min(first + _TIMES_AT_ONCE, scenario.frames))
        for first in range(0, scenario.frames, _TIMES_AT_ONCE)
    )
    times = (scenario.start + elapsed_s(scenario, seq) for seq in numbers)
    about = {"format_version": FORMAT_VERSION, "software_version": __version__}
    with atomic_write(path, durable=False) as file, ZipFile(file, "w") as archive:
        archive.comment = json.dumps(about).encode()
        with archive.open("frames.npy", "w", force_zip64=True) as member:
            _write_frames(member, simulation, blocks)
        with archive.open("time.npy", "w", force_zip64=True) as member:
            _write_array(member, (scenario.frames,), np.float64, times)


def _write_mcap(path: Path, simulation: Simulation, blocks: Iterable[Run]) -> None:
    recording = RecordingWriter(path, scenario=simulation.scenario.model_dump(mode="json"))
    try:
        with recording:
            for block in blocks:
                truth = block.truth
                for row, message in enumerate(truth_messages(truth, None)):
                    one = slice(row, row + 1)
                    frame = FrameBlock(truth["seq"][one], truth["time"][one], block.frames[one])
                    recording.write_frames(frame)
                    recording.write(TOPIC, message)
    except BaseException:
        path.unlink()
        raise


def _write_frames(file: IO[bytes], simulation: Simulation, blocks: Iterable[Run]) -> None:
    shape = (simulation.scenario.frames, *simulation.scenario.shape)
    _write_array(file, shape, simulation.dtype, (block.frames for block in blocks))


def _write_array(
    file: IO[bytes], shape: tuple[int, ...], dtype: DTypeLike, parts: Iterable[NDArray[Any]]
) -> None:
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    npy_format.write_array_header_1_0(file, header)
    for part in parts:
        file.write(part.data.cast("B"))
