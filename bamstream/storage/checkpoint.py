"""Checkpoints: the processor's whole state as an .npz of plain arrays and one JSON text."""

import json
import logging
import os
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.errors import InputError
from bamstream.storage.atomic import atomic_write
from bamstream.storage.recordings.archive import Position
from bamstream.version import __version__

FORMAT_VERSION = 2
OLDEST_FORMAT = 1
KEPT = 3

_NAME = re.compile(r"checkpoint-(\d+)\.npz")
_ABOUT = "checkpoint.json"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checkpoint:
    """The pipeline's arrays and the service's plain values, as they were at a `position`."""

    arrays: dict[str, NDArray[Any]]
    state: dict[str, Any]
    position: Position
    format_version: int = FORMAT_VERSION


class Checkpoints:
    """The last few checkpoints of a data directory, which the caller has locked."""

    def __init__(self, data_dir: Path) -> None:
        self.position = Position(0, 0)
        """That of the checkpoint which was loaded."""
        self._folder = data_dir / "checkpoints"
        self._folder.mkdir(exist_ok=True)
        for draft in self._folder.glob(".*.part"):
            draft.unlink()
        named = ((_NAME.fullmatch(path.name), path) for path in self._folder.iterdir())
        self._paths = dict(sorted((int(match[1]), path) for match, path in named if match))
        self._number = max(self._paths, default=0)

    def vanished(self) -> bool:
        """Whether the newest one has been deleted since it was saved. It is said once."""
        newest = next(reversed(self._paths), None)
        if newest is None or os.access(self._paths[newest], os.F_OK):
            return False
        self._paths = {n: path for n, path in self._paths.items() if os.access(path, os.F_OK)}
        return True

    def load(self) -> Checkpoint | None:
        """The newest one that is whole. A damaged one is renamed, and so kept out of the way."""
        for number, path in reversed(list(self._paths.items())):
            try:
                checkpoint = _read(path)
            except (InputError, PermissionError):
                raise
            except Exception as error:  # zipfile and NumPy raise a dozen types on a damaged file
                log.error("%s is damaged (%s): going back to what came before it", path, error)
                path.replace(path.with_suffix(".damaged"))
                del self._paths[number]
            else:
                self.position = checkpoint.position
                return checkpoint
        return None

    def save(self, checkpoint: Checkpoint) -> None:
        about = {
            "format_version": checkpoint.format_version,
            "software_version": __version__,
            "position": checkpoint.position,
            "arrays": list(checkpoint.arrays),
            "state": checkpoint.state,
        }
        path = self._folder / f"checkpoint-{self._number + 1:09d}.npz"
        self._folder.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file, zipfile.ZipFile(file, "w") as bundle:
            bundle.writestr(_ABOUT, json.dumps(about, default=str))
            for name, array in checkpoint.arrays.items():
                with bundle.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
        self._number += 1
        self._paths[self._number] = path
        for number in list(self._paths)[:-KEPT]:
            self._paths.pop(number).unlink(missing_ok=True)


def _read(path: Path) -> Checkpoint:
    with zipfile.ZipFile(path) as bundle:
        if spoilt := bundle.testzip():
            raise ValueError(f"{spoilt} fails its CRC")
        about = json.loads(bundle.read(_ABOUT))
        _check_format(path, about["format_version"], about["software_version"])
        arrays = {name: np.load(bundle.open(f"{name}.npy")) for name in about["arrays"]}
    return Checkpoint(arrays, about["state"], Position(*about["position"]), about["format_version"])


def _check_format(path: Path, version: int, written_by: str) -> None:
    has = f"{path} has checkpoint format {version}, from bamstream {written_by}"
    if version > FORMAT_VERSION:
        raise InputError(
            f"{has}. That is newer than this release's format {FORMAT_VERSION}: upgrade bamstream"
        )
    if version < OLDEST_FORMAT:
        raise InputError(
            f"{has}. That is older than format {OLDEST_FORMAT}, the oldest that this release"
            " upgrades: move the checkpoints away, and the state is rebuilt from the archive"
        )
