"""Finding the frames and their times in a file that holds arrays by name."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NoReturn

from numpy.typing import NDArray

from bamstream.messages import MIN_PIXELS
from bamstream.storage.frames.arrays import Stack, whole
from bamstream.storage.frames.scales import is_scale
from bamstream.storage.frames.stored import Request, Stamps, Stored
from bamstream.storage.frames.times import dated, names_time

_LISTED = 12


@dataclass(frozen=True)
class Entry:
    """One named array, not yet opened.

    A FITS HDU or an OME image has its number as an `alias`. `as_times` gives its values the unit
    and the zero that the file keeps beside them. A link or a cell is `part_of` another entry, and
    is no rival to it. `fault` says why an array cannot be read.
    """

    name: str
    shape: tuple[int, ...]
    numeric: bool
    open: Callable[[], Stored]
    alias: str = ""
    as_times: Callable[[NDArray[Any]], Stamps] | None = None
    part_of: str = ""
    fault: str = ""

    @property
    def rank(self) -> int:
        """The number of axes longer than 1."""
        return sum(size > 1 for size in self.shape)

    @property
    def leaf(self) -> str:
        """The name without its groups."""
        return self.name.rpartition("/")[2]

    @property
    def group(self) -> str:
        """The groups without the name."""
        return self.name.rpartition("/")[0]


def unreadable(request: Request, name: str, fault: str) -> Entry:
    """Something that may be the frames or their times, for all that can be seen of it."""

    def refuse() -> NoReturn:
        raise request.refusal(f"{name!r} cannot be read: {fault}")

    return Entry(name, (), False, refuse, fault=fault)


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts frame_2 before frame_10."""
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name


def choose(request: Request, entries: Sequence[Entry]) -> Stored:
    """The array that `--dataset` names, or else the only one that can be frames."""
    usable = [entry for entry in entries if entry.numeric and math.prod(entry.shape) > 1]
    faulty = [entry for entry in entries if entry.fault]
    wanted = request.layout.dataset
    if wanted is None:
        found = _candidates(request, [entry for entry in usable if not entry.part_of], faulty)
    else:
        found = _named(usable + faulty, str(wanted))
        if not found and (matches := _matching(usable + faulty, str(wanted))):
            return _with_times(request, _stacked(request, matches), matches[0], entries)
    if len(found) == 1:
        return _with_times(request, found[0].open(), found[0], entries)
    if found:
        raise request.refusal(f"it holds several arrays; choose with --dataset: {_list(found)}")
    if wanted is not None:
        listed = _list(_distinct(usable))
        raise request.refusal(f"it has no array {wanted!r} for --dataset; it has {listed}")
    raise request.refusal(
        f"it holds no array of numbers that could be frames, only {_list(_distinct(entries))}"
    )


def _candidates(request: Request, entries: Sequence[Entry], faulty: Sequence[Entry]) -> list[Entry]:
    """The arrays that look most like frames: not the times, axes and narrow tables beside them."""
    large = [e for e in entries if max(e.shape) >= MIN_PIXELS]
    wide = [e for e in large if e.rank > 2 or (e.rank == 2 and e.shape[-1] >= MIN_PIXELS)]
    found = wide or [e for e in large if e.rank == 2]
    if not found:
        for entry in faulty:  # Likelier to be the frames than a vector is.
            entry.open()
        lines = [entry for entry in large if not names_time(entry.leaf)]
        found = [entry for entry in lines if not is_scale(whole(entry.open().array).ravel())]
        if lines and not found:
            raise request.refusal(
                f"it holds no frames, only what rises or falls like an axis: {_list(lines)}"
            )
    if len(found) == 1:
        if others := [entry for entry in large if entry.rank > 1 and entry is not found[0]]:
            request.note(f"{_list(found)} is read, and not {_list(others)}; see --dataset")
        for entry in faulty[:_LISTED]:
            request.note(f"{entry.name!r} is left out: {entry.fault}")
    return found


def _distinct(entries: Sequence[Entry]) -> list[Entry]:
    names = {entry.name for entry in entries}
    return [entry for entry in entries if entry.part_of not in names]


def _named(entries: Sequence[Entry], name: str) -> list[Entry]:
    name = name.strip().lstrip("/")
    exact = [entry for entry in entries if name in (entry.name, entry.alias)]
    loose = [e for e in entries if name.lower() in (e.name.lower(), e.leaf.lower())]
    return _distinct(exact or loose)


def _matching(entries: Sequence[Entry], pattern: str) -> list[Entry]:
    pattern = pattern.lstrip("/").lower()
    matches = _distinct([entry for entry in entries if fnmatchcase(entry.name.lower(), pattern)])
    return sorted(matches, key=lambda entry: natural_order(entry.alias or entry.name))


def _stacked(request: Request, parts: Sequence[Entry]) -> Stored:
    if odd := next((part for part in parts if part.fault or part.shape != parts[0].shape), None):
        odd.open()
        raise request.refusal(f"--dataset matches arrays of two shapes: {_list([parts[0], odd])}")
    first = parts[0].open().array
    stack = Stack((len(parts), *first.shape), first.dtype, lambda n: whole(parts[n].open().array))
    return Stored(stack, dated(len(parts), lambda n: parts[n].open().taken()), stacked=True)


def _with_times(request: Request, stored: Stored, own: Entry, entries: Sequence[Entry]) -> Stored:
    return replace(stored, stamps=partial(_stamps, request, stored, own, entries))


def _stamps(
    request: Request, stored: Stored, own: Entry, entries: Sequence[Entry], axis: int
) -> Stamps | None:
    vectors = [entry for entry in entries if entry.rank <= 1]
    wanted = request.layout.time_column
    if wanted is None:
        named = [entry for entry in vectors if entry.rank and names_time(entry.leaf)]
    else:
        named = _named(vectors, str(wanted))
    fitting = [e for e in named if e.fault or math.prod(e.shape) == stored.array.shape[axis]]
    # Where each run or instrument has its group, the frames' own times are beside them.
    fitting = _distinct([entry for entry in fitting if entry.group == own.group] or fitting)
    if len(fitting) > 1:
        raise request.refusal(f"it has several times; choose with --time-column: {_list(fitting)}")
    if fitting:
        values = whole(fitting[0].open().array)
        return (fitting[0].as_times or partial(Stamps, fitting[0].leaf))(values)
    if named:
        request.note(f"{_list(named)} is not one time a frame, and is unused")
    return stored.stamps(axis) if wanted is None else None


def _list(entries: Iterable[Entry]) -> str:
    described = [
        f"{entry.alias + ' ' if entry.alias not in ('', entry.name) else ''}"
        f"{entry.name!r} {list(entry.shape)}"
        for entry in entries
    ]
    more = f" and {len(described) - _LISTED} more" if len(described) > _LISTED else ""
    return ", ".join(described[:_LISTED]) + more or "none"
