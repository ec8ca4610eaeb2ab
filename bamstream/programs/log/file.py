"""A log's output file, which is also its memory of how far it got."""

import contextlib
import mmap
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from bamstream.errors import InputError, ResourceError
from bamstream.programs.log.forms import UNPARSABLE, Form, is_log
from bamstream.storage.recordings.archive import lock
from bamstream.wire.envelope import SERIES, Mark, series_among, series_of


class Progress(NamedTuple):
    """The last line of each series in a file, and the time of its first line."""

    marks: dict[str, Mark]
    since: float | None


def open_log(path: Path, form: Form, topics: Sequence[str]) -> tuple[BinaryIO, Progress]:
    """Open a file to append to, without the half line that a crash may have left at its end."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab")
    except OSError as error:
        raise ResourceError(f"cannot write {path}: {error.strerror}") from None
    if path.is_file():
        lock(file, path)
    if not (path.is_file() and path.stat().st_size):
        return file, Progress({}, None)
    with path.open("rb") as source, mmap.mmap(source.fileno(), 0, prot=mmap.PROT_READ) as text:
        try:
            first_line = text.readline().decode("utf-8-sig", "replace")
            ours = form.adopt(first_line)
            if not ours and is_log(first_line):
                raise InputError("it is a log in another format")
        except InputError as error:
            file.close()
            raise InputError(f"cannot append to {path}: {error}") from None
        end = text.rfind(b"\n", 0) + 1
        torn = end < len(text)
        found = {series: _last_mark(text, end, series, form) for series in series_among(topics)}
        marks = {series: mark for series, mark in found.items() if mark}
        progress = Progress(marks, _first_time(text, form) if marks else None)
    if torn and (ours or marks):
        file.truncate(end)
    elif torn:
        file.write(b"\n")
    return file, progress


def _last_mark(text: mmap.mmap, end: int, series: str, form: Form) -> Mark | None:
    needle = form.lead + SERIES[series].encode()  # searching is far faster than parsing each line
    while (end := text.rfind(needle, 0, end)) >= 0:
        start = text.rfind(b"\n", 0, end + 1) + 1
        with contextlib.suppress(*UNPARSABLE):
            topic, mark = form.parse(text[start : text.find(b"\n", start)].decode())
            if series_of(topic) == series and mark.number >= 0:
                return mark
    return None


def _first_time(text: mmap.mmap, form: Form) -> float | None:
    text.seek(0)
    for line in iter(text.readline, b""):
        with contextlib.suppress(*UNPARSABLE):
            topic, mark = form.parse(line.decode())
            if series_of(topic):
                return mark.time - 1e-3  # text rounds it
    return None
