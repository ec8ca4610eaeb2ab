"""Locks that keep a second writer out, and need no cleaning up after a crash."""

import fcntl
from pathlib import Path
from typing import IO, Any, Self

from bamstream.errors import ResourceError
from bamstream.storage.atomic import is_at


def lock(file: IO[Any], what: Path) -> None:
    """Hold a lock until the file closes or the process ends, however it ends."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise ResourceError(f"{what} is in use by another bamstream process") from None


class FolderLock:
    """Makes a folder if need be, and keeps other writers out of it until it is closed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._file = self._take()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def renew(self) -> None:
        """Make the folder and take the lock again, if either has been deleted."""
        if not is_at(self._file.fileno(), self.folder / "lock"):
            old, self._file = self._file, self._take()
            old.close()

    def close(self) -> None:
        self._file.close()

    def _take(self) -> IO[bytes]:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            file = (self.folder / "lock").open("ab")
        except OSError as error:
            raise ResourceError(
                f"cannot write in the folder {self.folder}: {error.strerror}"
            ) from None
        lock(file, self.folder)
        return file
