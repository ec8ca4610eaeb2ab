"""A folder or a pattern of files that hold one frame each."""

import glob
import re
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from bamstream.errors import InputError
from bamstream.storage import cells
from bamstream.storage.faults import reading
from bamstream.storage.frames import formats
from bamstream.storage.frames.arrays import Stack, whole
from bamstream.storage.frames.catalogue import natural_order
from bamstream.storage.frames.stored import Request, Stamps, Stored

_LITTER = {"thumbs.db", "desktop.ini", "icon\r"}


def list_files(path: Path, notes: list[str]) -> list[Path]:
    """The file itself, or the frames of a folder or pattern in natural order."""
    if path.is_dir():
        found = _series(path, [file for file in path.iterdir() if _is_data(file)], notes)
    elif path.exists() or not re.search(r"[*?\[]", str(path)):
        return [path]
    else:
        matches = glob.iglob(str(path.expanduser()), recursive=True)  # noqa: PTH207
        if not (found := list(filter(_is_data, map(Path, matches)))):
            raise InputError(f"no file matches {path}")
    return sorted(found, key=lambda file: natural_order(str(file)))


def stack_files(request: Request, files: list[Path]) -> Stored:
    """The files as one array. They have times if their headers date them."""

    def read(number: int, values: bool = True) -> tuple[Any, str | None]:
        file = files[number]
        with ExitStack() as resources, reading(file, formats.describe(file)):
            notes = [] if number else request.notes
            member = replace(request, path=file, local=file, resources=resources, notes=notes)
            stored = formats.open_file(member)
            return whole(stored.array).squeeze() if values else None, stored.taken

    def load(number: int) -> NDArray[Any]:
        frame: NDArray[Any] = read(number)[0] if number else first
        if frame.shape != first.shape:
            raise InputError(
                f"{files[number]} is {list(frame.shape)} but {files[0].name} is "
                f"{list(first.shape)}: the files of a series must have one shape"
            )
        return frame

    def stamps(axis: int) -> Stamps | None:
        if axis or not (taken and cells.is_time(taken)) or taken == read(-1, values=False)[1]:
            return None
        return Stamps("date", [read(n, values=False)[1] or "" for n in range(len(files))])

    first, taken = read(0)
    return Stored(Stack((len(files), *first.shape), first.dtype, load), stamps, stacked=True)


def _is_data(file: Path) -> bool:
    name = file.name.lower()
    return file.is_file() and not name.startswith((".", "~$")) and name not in _LITTER


def _family(file: Path) -> str:
    """The name with a star for each number: frame_*.tif."""
    return re.sub(r"\d+", "*", file.stem) + file.suffix


def _series(folder: Path, files: list[Path], notes: list[str]) -> list[Path]:
    """The one numbered series in a folder, without the dark frames and notes kept beside it."""
    readable = [file for file in files if formats.is_known(file)]
    readable = [file for file in readable if formats.describe(file) != formats.VIDEO] or readable
    if not readable:
        raise InputError(f"{folder} holds no file of a known kind: {', '.join(formats.EXTENSIONS)}")
    numbered = [file for file in readable if re.search(r"\d", file.stem)]
    chosen = numbered if len(numbered) > len(readable) / 2 else readable
    binary = [file for file in chosen if formats.describe(file) != formats.TEXT]
    chosen = binary if len(binary) >= len(chosen) / 3 else chosen
    if numbered:
        families = Counter(_family(file).casefold() for file in chosen)
    else:
        families = Counter("*" + file.suffix.casefold() for file in chosen)
    if len(families) > 1:
        names = [name for name, _ in families.most_common(4)]
        raise InputError(
            f"{folder} holds several series of files ({', '.join(names)}): "
            f"choose one with a quoted pattern, such as '{folder / names[0]}'"
        )
    if left := sorted(file.name for file in set(readable) - set(chosen)):
        more = f" and {len(left) - 3} more" if len(left) > 3 else ""
        notes.append(f"{folder}: left out {', '.join(left[:3])}{more}, as not part of the series")
    return chosen
