"""Which files of a folder or a pattern are the frames, and in what order."""

import glob
import os
import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path
from typing import Any

from bamstream.errors import InputError
from bamstream.storage.frames import formats
from bamstream.storage.frames.catalogue import natural_order

_LITTER = {"thumbs.db", "desktop.ini", "icon\r"}
_DECIMAL = re.compile(r"(\d+(?:\.\d+)?)")


def list_files(path: Path, notes: list[str]) -> list[Path]:
    """The file itself, or the frames of a folder or pattern in natural order."""
    if path.is_dir():
        found = _series(path, [file for file in path.iterdir() if _is_visible(file)], notes)
    elif path.exists() or not re.search(r"[*?\[]", str(path)):
        return [path]
    else:
        matches = glob.iglob(str(path.expanduser()), recursive=True)  # noqa: PTH207
        if not (found := list(filter(_is_visible, map(Path, matches)))):
            raise InputError(f"no file matches {path}")
    found = sorted(found, key=_order(found))
    if doubt := _numbering_doubt(found):
        notes.append(f"{path}: {doubt}")
    return found


def _is_visible(file: Path) -> bool:
    name = file.name.lower()
    return file.is_file() and not name.startswith((".", "~$")) and name not in _LITTER


def _order(files: Sequence[Path]) -> Callable[[Path], Any]:
    """Natural order, but with 0.25 before 0.5. Where 1.10 follows 1.9, the point parts counters."""
    stems = " ".join(file.stem for file in files)
    has_tens = re.search(r"\d\.\d+0\b|\d\.\d+0_|\d\.\d+\.\d", stems)
    if has_tens or not re.search(r"\d\.\d", stems):
        return lambda file: natural_order(str(file))

    def by_value(file: Path) -> Any:
        parts = _DECIMAL.split(file.stem.casefold())
        values = [float(part) if place % 2 else part for place, part in enumerate(parts)]
        return natural_order(str(file.parent)), values, natural_order(file.name)

    return by_value


def _numbering_doubt(files: Sequence[Path]) -> str | None:
    """A gap in the files' numbers, or a count that starts again as another channel's would."""
    if len(set(map(_family, files))) > 1:
        return None
    numbers = [list(map(int, re.findall(r"\d+", _numbered_part(file)))) for file in files]
    varying = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if len(varying) == 2 and len(set(varying[0])) == 2:
        half = len(files) // 2
        if half > 1 and varying[1][:half] == varying[1][half:]:
            return (
                f"the count starts again at {files[half].name}, and all are read as one series; "
                "for two channels, give two patterns"
            )
    steps = [after - before for before, after in pairwise(varying[0])] if len(varying) == 1 else []
    gaps = [place for place, step in enumerate(steps) if step > min(steps)]
    if gaps and 2 * len(gaps) < len(steps):
        return f"the numbers skip after {files[gaps[0]].name}; --cadence leaves no gap there"
    return None


def _numbered_part(file: Path) -> str:
    """The name without its extension, unless that is a number, as in scan.001."""
    return file.name if file.suffix[1:].isdigit() else file.stem


def _family(file: Path) -> str:
    """The name in lower case, with a star for each number: frame_*.tif."""
    part = _numbered_part(file)
    return (_DECIMAL.sub("*", part) + file.name[len(part) :]).lower()


def _series(folder: Path, files: list[Path], notes: list[str]) -> list[Path]:
    """The one numbered series in a folder, without the dark frames and notes kept beside it."""
    kinds = _kinds(files)
    if not kinds:
        raise InputError(
            f"{folder} holds no table of numbers, and no file of a known kind: "
            f"{', '.join(formats.EXTENSIONS)}"
        )
    numbered = [file for file in kinds if re.search(r"\d", _numbered_part(file))]
    chosen = numbered if len(numbered) > len(kinds) / 2 else list(kinds)
    binary = [file for file in chosen if kinds[file] != formats.TEXT]
    chosen = binary if len(binary) >= len(chosen) / 3 else chosen
    families = defaultdict(list)
    for file in chosen:
        families[_family(file) if numbered else file.suffix.lower()].append(file)
    if len(families) > 1:
        largest = sorted(families.values(), key=lambda family: (-len(family), min(family)))[:4]
        patterns = [_pattern(family, files) for family in largest]
        raise InputError(
            f"{folder} holds several series of files ({', '.join(patterns)}): choose one with a "
            f"quoted pattern, such as {_quoted(Path(glob.escape(str(folder)), patterns[0]))}"
        )
    if left := sorted(file.name for file in set(kinds) - set(chosen)):
        more = f" and {len(left) - 3} more" if len(left) > 3 else ""
        notes.append(f"{folder}: left out {', '.join(left[:3])}{more}, as not part of the series")
    return chosen


def _kinds(files: list[Path]) -> dict[Path, str]:
    """The format of each file that may be a frame: by its name, or else by its content."""
    named = {file: formats.describe(file) for file in files if formats.is_known(file)}
    stills = {file: kind for file, kind in named.items() if kind != formats.VIDEO}
    found = {f: kind for f in files if f not in named and (kind := formats.recognise(f))}
    if not found:
        return stills or named
    real = {file: kind for file, kind in stills.items() if formats.recognise(file)}
    if len(found) <= len(real):  # Sidecars, which a program wrote beside each frame.
        return stills
    # One that is empty or damaged must be refused with its name, and not be passed over.
    families = {_family(file): kind for file, kind in (real | found).items()}
    return {file: families[_family(file)] for file in files if _family(file) in families}


def _pattern(family: list[Path], files: list[Path]) -> str:
    """The simplest pattern that selects these files and, if it can be helped, none of the rest."""
    part = _numbered_part(family[0])
    if len(set(map(_family, family))) > 1:
        return "*" + _any_case([file.suffix for file in family])
    split = [_DECIMAL.split(_numbered_part(file)) for file in family]
    texts = [_any_case(spellings) for spellings in list(zip(*split, strict=True))[::2]]
    ending = _any_case([file.name[len(_numbered_part(file)) :] for file in family])
    stars = ["*", "[0-9]*", "*[0-9]", "[0-9]*[0-9]", "[0-9]" * len((split[0] + [part])[1])]
    patterns = [star.join(texts) + ending for star in stars]

    def errors(pattern: str) -> int:
        return len({file for file in files if fnmatchcase(file.name, pattern)} ^ set(family))

    return min(patterns, key=errors)


def _any_case(spellings: Sequence[str]) -> str:
    """A pattern for texts that differ only in case: [Ss]can."""
    letters = ("".join(sorted(set(place))) for place in zip(*set(spellings), strict=False))
    return "".join(f"[{ways}]" if len(ways) > 1 else glob.escape(ways) for ways in letters)


def _quoted(pattern: Path) -> str:
    return f'"{pattern}"' if os.name == "nt" else shlex.quote(str(pattern))
