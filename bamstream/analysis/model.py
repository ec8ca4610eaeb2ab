"""The smooth model with breaks, as users load and evaluate it."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from bamstream.errors import InputError
from bamstream.messages import Floats
from bamstream.monitoring.spin.model import ORDERS, TERMS

MODEL_VERSION = 1
DEGREE = 3

_CHUNK = 4096


def spin_terms(elapsed_s: Floats, period_s: float) -> Floats:
    """`[rows, TERMS]`: the cosine and sine of order 1, then of order 2, and so on."""
    turns = np.empty((ORDERS, len(elapsed_s)), dtype=np.complex128)
    turns[0] = np.exp(elapsed_s * (2j * np.pi / period_s))
    for order in range(1, ORDERS):
        np.multiply(turns[order - 1], turns[0], out=turns[order])
    return np.ascontiguousarray(turns.T).view(np.float64)


def turned(terms: Floats, radians: Floats | float) -> Floats:
    """The `terms[..., TERMS]` of the same signal against a phase that is `radians` larger."""
    turns = np.exp(1j * np.multiply.outer(radians, np.arange(1, ORDERS + 1)))
    return np.asarray(np.ascontiguousarray(terms).view(np.complex128) * turns).view(np.float64)


@dataclass(frozen=True, eq=False)
class SmoothModel:
    """An angle in µas at any time: `trend + spin + steps`.

    Times are Unix seconds, a number or an array. Outside `start` to `end` the spin goes on and the
    trend keeps its nearest value.
    """

    quantity: str
    start: float
    end: float
    period_s: float
    trend_knots_s: Floats
    trend_uas: Floats
    spin_knots_s: Floats
    spin_uas: Floats
    break_times: Floats
    break_sizes_uas: Floats

    def __call__(self, time: ArrayLike) -> Floats:
        return self.trend(time) + self.spin(time) + self.steps(time)

    def trend(self, time: ArrayLike) -> Floats:
        """The zero point and the slow drift: a cubic B-spline."""
        elapsed_s = np.clip(np.asarray(time, dtype=float), self.start, self.end) - self.start
        return np.asarray(BSpline(self.trend_knots_s, self.trend_uas, DEGREE)(elapsed_s))

    def spin(self, time: ArrayLike) -> Floats:
        """The harmonics, with phase zero at `start` and coefficients linear between knots."""
        elapsed_s = np.asarray(time, dtype=float) - self.start
        if not (len(self.spin_knots_s) and elapsed_s.size):
            return np.zeros(elapsed_s.shape)
        values = np.concatenate(list(self._spin_chunks(elapsed_s.ravel())))
        return np.asarray(values.reshape(elapsed_s.shape))

    def steps(self, time: ArrayLike) -> Floats:
        """The sum of the breaks at or before each time."""
        levels = np.concatenate([[0.0], np.cumsum(self.break_sizes_uas)])
        passed = np.searchsorted(self.break_times, np.asarray(time, dtype=float), side="right")
        return np.asarray(levels[passed])

    def to_dict(self) -> dict[str, Any]:
        """The `model` entry of a report's JSON summary."""
        scalars = {name: getattr(self, name) for name in ("quantity", "start", "end", "period_s")}
        arrays = {name: getattr(self, name).tolist() for name in _ARRAYS}
        return {"version": MODEL_VERSION, **scalars, **arrays}

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read the model from the JSON summary that `bamstream report` wrote."""
        try:
            stored = json.loads(Path(path).read_bytes())["model"]
            if stored is None:
                raise InputError(f"{path} has no model: its record was too short for one")
            if stored["version"] > MODEL_VERSION:
                raise InputError(
                    f"{path} has a model of version {stored['version']}, and this release of "
                    f"bamstream reads up to version {MODEL_VERSION}"
                )
            return cls._from_dict(stored)
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError, IndexError, RecursionError):
            raise InputError(f"{path} is not the JSON summary of a report, or is damaged") from None

    @classmethod
    def _from_dict(cls, stored: Mapping[str, Any]) -> Self:
        arrays = {name: np.array(stored[name], dtype=float) for name in _ARRAYS}
        arrays["spin_uas"] = arrays["spin_uas"].reshape(len(arrays["spin_knots_s"]), TERMS)
        start, end, period_s = (float(stored[name]) for name in ("start", "end", "period_s"))
        model = cls(str(stored["quantity"]), start, end, period_s, **arrays)
        if not np.isfinite(model([start, end])).all():
            raise ValueError("the model has holes")
        return model

    def _spin_chunks(self, elapsed_s: Floats) -> Iterator[Floats]:
        last = len(self.spin_knots_s) - 1
        for first in range(0, len(elapsed_s), _CHUNK):
            part = elapsed_s[first : first + _CHUNK]
            terms = spin_terms(part, self.period_s)
            place = np.interp(part, self.spin_knots_s, np.arange(last + 1))
            knot = np.nan_to_num(place).astype(np.intp)
            left = np.einsum("ij,ij->i", terms, self.spin_uas[knot])
            right = np.einsum("ij,ij->i", terms, self.spin_uas[np.minimum(knot + 1, last)])
            yield left + (place - knot) * (right - left)


_ARRAYS = (
    "trend_knots_s",
    "trend_uas",
    "spin_knots_s",
    "spin_uas",
    "break_times",
    "break_sizes_uas",
)
