"""States as named quantities, and back.

A stage names what it remembers in a dictionary, whose values are arrays, structs, or dictionaries
and named tuples of those. Names are joined with dots, so the field `speed_px` of the struct under
"motion" is saved as `motion.speed_px`. Two names are special: the fields of a struct called
`numbers` count as its parent's own, and whatever is called `scratch` is left out.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Quantities = dict[str, NDArray[Any]]


def save(state: Any) -> Quantities:
    """A copy of each quantity. A single number becomes an array without axes."""
    return {name: np.array(holder[key]) for name, holder, key in _places(state, "")}


@dataclass(frozen=True)
class Saved:
    """The quantities of a saved state whose names start with `prefix`.

    A `migrated` state may lack a quantity, which then keeps the value that it has in a new stage.
    Its values are also converted to the right type, and a single one may stand for a whole array.
    """

    quantities: Mapping[str, Any]
    migrated: bool = False
    prefix: str = ""

    def __getitem__(self, name: str) -> NDArray[Any]:
        return np.asarray(self.quantities[self.prefix + name])

    def under(self, name: str) -> Self:
        """The share of one stage."""
        return replace(self, prefix=f"{self.prefix}{name}.")

    def fill(self, state: Any) -> None:
        """Write the quantities into `state`. KeyError or ValueError if they do not fit."""
        for name, holder, key in _places(state, ""):
            if self.migrated and self.prefix + name not in self.quantities:
                continue
            value, place = self[name], holder[key]
            shaped = value.shape == place.shape or (self.migrated and not value.ndim)
            if not shaped or not (self.migrated or value.dtype.kind == place.dtype.kind):
                raise ValueError(f"{self.prefix}{name} has the wrong shape or type")
            holder[key] = value if value.ndim else value[()]


def _places(state: Any, name: str) -> Iterator[tuple[str, Any, Any]]:
    """Each quantity's name, and where it is: at `holder[key]`."""
    if isinstance(state, np.ndarray):
        yield name, state, ...
    elif isinstance(state, np.void):
        for field in state.dtype.names or ():
            yield f"{name}.{field}".lstrip("."), state, field
    else:
        for key, inner in (state if isinstance(state, dict) else state._asdict()).items():
            if key != "scratch":
                yield from _places(inner, name if key == "numbers" else f"{name}.{key}".lstrip("."))
