"""A log's output file, which is also its memory of how far it got."""

import contextlib
import json
import mmap
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from bamstream.errors import InputError, ResourceError
from bamstream.programs.log.forms import UNPARSABLE, Form, is_log
from bamstream.storage.atomic import atomic_write
from bamstream.storage.locks import lock
from bamstream.wire.envelope import SERIES, TEXT_TIME_S, Mark, series_among, series_of

_LONGEST_CADENCE_S = 86_400


class Progress(NamedTuple):
    """The last line of each series in a file, and the time of its first line."""

    marks: dict[str, Mark]
    since: float | None


def open_log(path: Path, form: Form, topics: Sequence[str]) -> tuple[BinaryIO, Progress]:
    """Open a file to append to, without the half line that a crash may have left at its end."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            _marks_path(path).unlink(missing_ok=True)
        file = path.open("ab")
    except OSError as error:
        raise ResourceError(f"cannot write {path}: {error.strerror}") from None
    if path.is_file():
        lock(file, path)
    if not (path.is_file() and path.stat().st_size):
        return file, Progress(_noted_marks(path), None)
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
        progress = Progress(_noted_marks(path) | marks, _first_time(text, form) if marks else None)
    if torn and (ours or marks):
        file.truncate(end)
    elif torn:
        file.write(b"\n")
    return file, progress


def note_marks(path: Path, marks: dict[str, Mark]) -> None:
    """Keep beside a log how far its rotated files got, which its own lines cannot tell."""
    with contextlib.suppress(OSError, ResourceError), atomic_write(_marks_path(path)) as file:
        file.write(json.dumps(marks).encode())


def _noted_marks(path: Path) -> dict[str, Mark]:
    try:
        noted = json.loads(_marks_path(path).read_bytes())
        return {series: Mark(*mark) for series, mark in noted.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _marks_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.rotated")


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
    """That of the first line, unless the second shows it to be a wild one."""
    text.seek(0)
    times: list[float] = []
    while len(times) < 2 and (line := text.readline()):
        with contextlib.suppress(*UNPARSABLE):
            topic, mark = form.parse(line.decode())
            times += [mark.time - TEXT_TIME_S] if series_of(topic) else []
    if not times:
        return None
    return times[0] if 0 <= times[-1] - times[0] <= _LONGEST_CADENCE_S else times[-1]
