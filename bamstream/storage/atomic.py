"""Files that appear whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bamstream.errors import InputError, ResourceError

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic_write(path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only if the block ends without an exception.

    A `durable` file is on disk when the block ends. Any other is synced only if it replaces a
    file, so that a power cut cannot take both the old and the new.
    """
    target = path.resolve()
    if target.is_char_device() or target.is_fifo():
        with target.open("wb") as device:
            yield device
        return
    draft = target.with_name(f".{target.name[:60]}.{secrets.token_hex(4)}.part")
    file = _create(draft, path)
    try:
        with file:
            yield file
            file.flush()
            if replacing := target.exists():
                shutil.copymode(target, draft)
            if durable or replacing:
                os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.errno in _FULL:
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
    if durable:
        sync_folder(target.parent)


def sync_folder(folder: Path) -> None:
    """Put a folder's list of names on disk. Windows has no such call, and needs none."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def refuse_overwrite(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse an output that is, under any name, an input or another output. None is skipped."""
    written: dict[object, Path] = {}
    for path in filter(None, outputs):
        if _identity(path) in written:
            raise InputError(f"{path} is named for two outputs: give each its own file")
        written[_identity(path)] = path
    for path in filter(None, inputs):
        if output := written.get(_identity(path)):
            raise InputError(f"{output} is an input and would be overwritten: choose another name")


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return path.resolve()
    return status.st_dev, status.st_ino


def _create(draft: Path, path: Path) -> BinaryIO:
    if path.is_dir():
        raise ResourceError(f"cannot write {path}: it is a folder")
    if path.exists() and not os.access(path, os.W_OK):
        raise ResourceError(f"cannot write {path}: it is read-only")
    try:
        return draft.open("xb")
    except FileNotFoundError:
        raise ResourceError(f"cannot write {path}: there is no folder {path.parent}") from None
    except OSError as error:
        raise ResourceError(f"cannot write {path}: {error.strerror}") from None
