"""Finding the frames and their times in a file that holds arrays by name."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial

from bamstream.messages import MIN_PIXELS
from bamstream.storage.frames.arrays import Array, Stack, whole
from bamstream.storage.frames.stored import Request, Stamps, Stored
from bamstream.storage.frames.times import names_time

_LISTED = 12


@dataclass(frozen=True)
class Entry:
    """One named array, not yet opened. A FITS HDU has its number as an `alias`."""

    name: str
    shape: tuple[int, ...]
    numeric: bool
    open: Callable[[], Array]
    alias: str = ""
    unit: str = ""

    @property
    def rank(self) -> int:
        """The number of axes longer than 1."""
        return sum(size > 1 for size in self.shape)

    @property
    def leaf(self) -> str:
        """The name without its groups."""
        return self.name.rpartition("/")[2]


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts frame_2 before frame_10."""
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name


def choose(request: Request, entries: Sequence[Entry]) -> Stored:
    """The array that `--dataset` names, or else the only one that can be frames."""
    usable = [entry for entry in entries if entry.numeric and math.prod(entry.shape) > 1]
    wanted = request.layout.dataset
    if wanted is None:
        found = _candidates(usable)
    else:
        found = _named(usable, str(wanted))
        if not found and (matches := _matching(usable, str(wanted))):
            return _stacked(request, matches, entries)
    if len(found) == 1:
        array = found[0].open()
        return Stored(array, partial(_stamps, request, entries, array.shape))
    if found:
        raise request.refusal(f"it holds several arrays; choose with --dataset: {_list(found)}")
    if wanted is not None:
        raise request.refusal(f"it has no array {wanted!r} for --dataset; it has {_list(usable)}")
    raise request.refusal(
        f"it holds no array of numbers that could be frames, only {_list(entries)}"
    )


def _candidates(entries: Sequence[Entry]) -> list[Entry]:
    """The arrays that look most like frames: not the times and narrow tables kept beside them."""
    large = [e for e in entries if max(e.shape) >= MIN_PIXELS]
    wide = [e for e in large if e.rank > 2 or (e.rank == 2 and e.shape[-1] >= MIN_PIXELS)]
    return wide or [e for e in large if e.rank == 2] or [e for e in large if not names_time(e.leaf)]


def _named(entries: Sequence[Entry], name: str) -> list[Entry]:
    name = name.strip().lstrip("/")
    exact = [entry for entry in entries if name in (entry.name, entry.alias)]
    return exact or [e for e in entries if name.lower() in (e.name.lower(), e.leaf.lower())]


def _matching(entries: Sequence[Entry], pattern: str) -> list[Entry]:
    pattern = pattern.lstrip("/").lower()
    matches = [entry for entry in entries if fnmatchcase(entry.name.lower(), pattern)]
    return sorted(matches, key=lambda entry: natural_order(entry.alias or entry.name))


def _stacked(request: Request, parts: Sequence[Entry], entries: Sequence[Entry]) -> Stored:
    first = parts[0]
    if odd := next((part for part in parts if part.shape != first.shape), None):
        raise request.refusal(f"--dataset matches arrays of two shapes: {_list([first, odd])}")
    shape = (len(parts), *first.shape)
    stack = Stack(shape, first.open().dtype, lambda number: whole(parts[number].open()))
    return Stored(stack, partial(_stamps, request, entries, shape), stacked=True)


def _stamps(
    request: Request, entries: Sequence[Entry], shape: tuple[int, ...], axis: int
) -> Stamps | None:
    vectors = [entry for entry in entries if entry.rank <= 1]
    wanted = request.layout.time_column
    if wanted is None:
        named = [entry for entry in vectors if entry.rank and names_time(entry.leaf)]
    else:
        named = _named(vectors, str(wanted))
    fitting = [entry for entry in named if math.prod(entry.shape) == shape[axis]]
    if len(fitting) > 1:
        raise request.refusal(f"it has several times; choose with --time-column: {_list(fitting)}")
    if fitting:
        return Stamps(f"{fitting[0].leaf} {fitting[0].unit}", whole(fitting[0].open()))
    if named:
        request.notes.append(
            f"{request.path}: {_list(named)} is not one time a frame, and is unused"
        )
    return None


def _list(entries: Iterable[Entry]) -> str:
    described = [
        f"{entry.alias + ' ' if entry.alias not in ('', entry.name) else ''}"
        f"{entry.name!r} {list(entry.shape)}"
        for entry in entries
    ]
    more = f" and {len(described) - _LISTED} more" if len(described) > _LISTED else ""
    return ", ".join(described[:_LISTED]) + more or "none"
