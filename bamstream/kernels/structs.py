"""Small mutable states that kernels and Python share, declared as typed classes."""

from functools import cache, cached_property
from operator import itemgetter
from typing import Annotated, Any, Self, cast, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import Floats, Integers

Structs = NDArray[Any]
"""An array of the records of one `Struct`."""

_SCALARS = {float: np.float64, int: np.int64, bool: np.bool_}
_ARRAYS = {Floats: np.float64, Integers: np.int64}


class Struct:
    """Fields are `float`, `int`, `bool`, or `Annotated[Floats, shape]` for an array of fixed shape.

    An instance is a NumPy record, which Numba passes by reference: a kernel and its caller read
    and write the same fields, by name, and mypy checks both. Arrays may also be `Integers`.
    """

    @classmethod
    @cache
    def dtype(cls) -> np.dtype[Any]:
        """The record's layout. Arrays come first, so that they are aligned for vector loads."""
        arrays: list[Any] = []
        scalars: list[Any] = []
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if hasattr(np.void, name):  # It would hide an attribute that NumPy or Numba needs.
                raise TypeError(f"{cls.__name__} cannot have a field called {name!r}")
            if get_origin(hint) is Annotated:
                kind, shape = get_args(hint)
                arrays.append((name, _ARRAYS[kind], shape))
            else:
                scalars.append((name, _SCALARS[hint]))
        members = {name: _field(name) for name, *_ in arrays + scalars}
        record = type(cls.__name__, (_Instance,), members)
        return np.dtype((record, np.dtype(arrays + scalars, align=True)))

    @classmethod
    def array(cls, *shape: int) -> Structs:
        """An array of records, all zero."""
        return np.zeros(shape, cls.dtype())

    @classmethod
    def new(cls, **values: Any) -> Self:
        """A record that is zero but for `values`."""
        record = cls.array(1)[0]
        for name, value in values.items():
            record[name] = value
        return cast(Self, record)


class _Instance(np.void):  # type: ignore[misc]
    @cached_property
    def data(self) -> memoryview:
        """Numba asks for this in every call, and NumPy takes 2 µs to make it anew."""
        return super().data


def _field(name: str) -> property:
    return property(itemgetter(name), lambda record, value: record.__setitem__(name, value))
