"""Files that appear whole or not at all."""

import errno
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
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
    check_writable(path)
    target = path.resolve()
    if _is_stream(target):
        with target.open("wb") as device:
            yield device
        return
    draft = target.with_name(f".{target.name[:60]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            if replacing := target.exists():
                shutil.copymode(target, draft)
            if durable or replacing:
                sync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.filename == str(draft) or (error.errno in _FULL and not error.filename):
            error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            draft.unlink()
    if durable:
        sync_folder(target.parent)


def check_writable(path: Path) -> None:
    """Refuse a path that cannot take a new file."""
    target = path.resolve()
    if target.is_dir():
        raise ResourceError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise ResourceError(f"cannot write {path}: there is no folder {path.parent}")
    if target.exists() and not os.access(target, os.W_OK):
        raise ResourceError(f"cannot write {path}: it is read-only")
    if not (_is_stream(target) or os.access(target.parent, os.W_OK)):
        raise ResourceError(f"cannot write {path}: its folder is read-only")


def sync(descriptor: int) -> None:
    """Wait until a file's content is on disk. On macOS, `fsync` leaves it in the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # some file systems, such as network shares, have only `fsync`
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def release(descriptor: int, size_bytes: int) -> None:
    """Start writing a file's first bytes, and give up the cache's pages for those already written.

    A fast writer then reuses a few pages. Fresh ones can cost as much as all the rest of its work.
    """
    if sys.platform == "linux":
        with suppress(OSError):  # it is only advice
            os.posix_fadvise(descriptor, 0, size_bytes, os.POSIX_FADV_DONTNEED)


def is_at(descriptor: int, path: Path) -> bool:
    """Whether an open file still has that name: it may have been moved, replaced or deleted."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except (FileNotFoundError, NotADirectoryError):
        return False


def sync_folder(folder: Path) -> None:
    """Put a folder's list of names on disk. Windows has no such call, and needs none."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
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


def _is_stream(path: Path) -> bool:
    """Whether a path is a pipe or a device such as /dev/null, which must not be replaced."""
    return path.is_char_device() or path.is_fifo()


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return path.resolve()
    return status.st_dev, status.st_ino
