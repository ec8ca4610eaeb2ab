"""MATLAB's cell arrays, and the fields of its struct arrays, which are stored alike."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.storage.frames.arrays import Array, Stack, whole
from bamstream.storage.frames.catalogue import Entry
from bamstream.storage.frames.stored import Stored

AN_OBJECT = "it is a MATLAB object, such as a table or a datetime: save its plain numbers"


def cell_entries(
    name: str, cells: NDArray[Any], content: Callable[[Any], Array]
) -> Iterator[Entry]:
    """The cells as one array if they are alike, and each alone as NAME/1, NAME/2 and so on."""
    flat = list(cells.ravel(order="F"))
    kinds = [(one.shape, one.dtype.kind in "buif") for one in map(content, flat)]
    while kinds and 0 in kinds[-1][0]:  # Made in advance, and never filled.
        del kinds[-1], flat[-1]
    grid = np.squeeze(cells).shape if len(flat) == cells.size else ()
    alike = len({(_squeezed(shape), numeric) for shape, numeric in kinds}) == 1
    if alike:
        grid = grid if len(grid) == 2 else (len(flat),)
        shape = (*grid, *_squeezed(kinds[0][0]))
        yield Entry(name, shape, kinds[0][1], partial(_stacked, flat, content, grid, shape))
    for number, (cell, (shape, numeric)) in enumerate(zip(flat, kinds, strict=True), 1):
        opener = partial(_alone, content, cell)
        yield Entry(f"{name}/{number}", shape, numeric, opener, part_of=name if alike else "")


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)


def _alone(content: Callable[[Any], Array], cell: Any) -> Stored:
    return Stored(content(cell))


def _stacked(
    flat: list[Any], content: Callable[[Any], Array], grid: tuple[int, ...], shape: tuple[int, ...]
) -> Stored:
    def load(row: int) -> NDArray[Any]:
        return np.reshape([whole(content(cell)) for cell in flat[row :: grid[0]]], shape[1:])

    stack = Stack(shape, content(flat[0]).dtype, load)
    # One or two matrices are whole records. More are a frame each, like the files of a folder.
    if grid == (2,) and len(shape) == 3 and min(shape[1:]) > 2:
        return Stored(stack, roles=("channels", "frames", "pixels"))
    return Stored(stack, stacked=grid != (1,))
