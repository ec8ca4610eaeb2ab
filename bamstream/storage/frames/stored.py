"""What a format's reader is given, and what it gives back."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.errors import InputError
from bamstream.messages import Floats
from bamstream.settings.layout import Layout
from bamstream.storage.frames.arrays import Array

MAX_FRAME_SAMPLES = 2**26


@dataclass(frozen=True)
class Request:
    """A file to read. `local` is where its content is: elsewhere, if it had to be unpacked.

    Whatever the reader opens goes into `resources`. What it decides for the user goes into `notes`.
    The files of a series share `learnt`, so that what the first one shows is worked out once.
    """

    path: Path
    local: Path
    layout: Layout
    resources: ExitStack
    notes: list[str]
    learnt: dict[str, Any] = field(default_factory=dict)

    def refusal(self, problem: str) -> InputError:
        """An error that names the file."""
        return InputError(f"{self.path}: {problem}")

    def note(self, remark: str) -> None:
        """Tell the user, once, of a choice or a doubt."""
        if (line := f"{self.path}: {remark}") not in self.notes:
            self.notes.append(line)


@dataclass(frozen=True)
class Stamps:
    """Times as the file spells them. `label` is their name, with any unit.

    `unit` is given where the format fixes it. `to_unix` takes seconds from the file's own zero and
    time scale. `nominal` times, such as a video's, may be those of playing and not of recording,
    so a `--cadence` overrules them.
    """

    label: str
    values: NDArray[Any] | Sequence[str]
    unit: str | None = None
    to_unix: Callable[[Floats], Floats] = np.asarray
    nominal: bool = False


@dataclass(frozen=True)
class Stored:
    """An array as its author saved it.

    `stamps(axis)` gives the times along an axis, if the file has any. `taken()` is the date of the
    file as a whole. The first axis of a `stacked` array runs over files or data sets.
    `roles` are those of the axes, where the format leaves no doubt of them.
    """

    array: Array
    stamps: Callable[[int], Stamps | None] = field(default=lambda axis: None)
    taken: Callable[[], str | None] = field(default=lambda: None)
    stacked: bool = False
    roles: tuple[str | None, ...] | None = None
