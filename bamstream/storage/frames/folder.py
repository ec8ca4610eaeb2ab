"""A series of files that hold one frame each, as one array."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from bamstream.errors import InputError
from bamstream.storage.faults import reading
from bamstream.storage.frames import formats
from bamstream.storage.frames.arrays import Stack, whole
from bamstream.storage.frames.stored import Request, Stored
from bamstream.storage.frames.times import dated

# The checks before a run look at the first frames several times, and parsing a file is slow.
_KEPT_BYTES = 2**24


def stack_files(request: Request, files: list[Path]) -> Stored:
    """The files as one array. They have times if their headers date them."""
    if videos := [file for file in files if formats.describe(file) == formats.VIDEO]:
        raise request.refusal(f"a video is a whole record: give one alone, such as {videos[0]}")
    remarks: set[str] = set()

    def read(number: int, values: bool = True) -> tuple[Any, str | None]:
        file = files[number]
        with ExitStack() as resources, reading(file, formats.describe(file)):
            member = replace(request, path=file, local=file, resources=resources, notes=[])
            stored = formats.open_file(member)
            frame = whole(stored.array).squeeze() if values else None
            taken = None if values and number else stored.taken()
        for note in member.notes:  # Each is said of the first file to which it applies.
            if (remark := note.removeprefix(str(file))) not in remarks:
                remarks.add(remark)
                request.notes.append(note)
        return frame, taken

    def load(number: int) -> NDArray[Any]:
        frame: NDArray[Any] = kept[number] if number in kept else read(number)[0]
        if frame.shape != first.shape:
            raise InputError(
                f"{files[number]} is {list(frame.shape)} but {files[0].name} is "
                f"{list(first.shape)}: the files of a series must have one shape"
            )
        if len(kept) * frame.nbytes < _KEPT_BYTES:
            kept[number] = frame
        return frame

    first, taken = read(0)
    kept = {0: first}
    stamps = dated(len(files), lambda number: read(number, values=False)[1] if number else taken)
    return Stored(Stack((len(files), *first.shape), first.dtype, load), stamps, stacked=True)
