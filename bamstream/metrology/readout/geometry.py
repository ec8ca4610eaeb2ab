"""A window's geometry: where each row holds the profile's pixels, and how much it counts.

    profile[j] = Σ weight[y] · row[y](j + offset(y, j))

A row is read between its samples as `row[x] + lean · (row[x + 1] − row[x − 1])`, with x the nearest
sample. Interpolation would share each sample's noise between two pixels. This central difference
adds to one what it takes from the other, which leaves their noise independent to first order.
Where the fraction varies along a row, so would the fringes' amplitude. A second-order term,
`lean²/2 · (row[x + 2] − 2 row[x] + row[x − 2])`, then holds that steady.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from bamstream.kernels.quantities import Quantities, Saved
from bamstream.messages import MAX_PIXELS, Floats, Integers

Singles = NDArray[np.float32]

OFFSET_TERMS = 7
"""Of the polynomial that is a row's offset: enough for the arcs that lens aberrations make."""

REACH = 2
"""The most samples on either side that a lean reads."""

TINY = 1e-30
"""Added to a divisor that may be zero. The light is about 1, and single precision holds this."""

_UNDER_HALF = 0.499  # of a pixel: an offset still rounds to the same sample
_MOST_LEAN = 0.36  # Half a pixel at a period of 5 px. More would add more noise than signal.


@dataclass(frozen=True)
class Geometry:
    """How the rows of one channel's window are summed."""

    offsets_px: Floats
    """`[rows, OFFSET_TERMS]`: each row's offset, as Legendre coefficients along the profile."""
    weights: Floats
    """`[rows]`."""
    wavenumber: float = 0.0
    """In radians a pixel: the fringes for which fractions of a pixel are exact."""

    @classmethod
    def rigid(cls, offsets_px: Floats, wavenumber: float = 0.0) -> Self:
        """Rows of equal weight, each moved as a whole."""
        polynomials = np.zeros((len(offsets_px), OFFSET_TERMS))
        polynomials[:, 0] = offsets_px
        return cls(polynomials, np.ones(len(offsets_px)), wavenumber)

    @classmethod
    def checked(cls, saved: Saved, rows: int) -> Self:
        """From its fields by name. KeyError or ValueError if they are not those of so many rows."""
        offsets_px, weights = (saved[name].astype(float) for name in ("offsets_px", "weights"))
        if offsets_px.shape != (rows, OFFSET_TERMS) or weights.shape != (rows,):
            raise ValueError(f"the geometry is not that of {rows} rows")
        if not (np.all(np.abs(offsets_px) < MAX_PIXELS) and np.all(weights >= 0) and weights.any()):
            raise ValueError("the geometry has offsets or weights that are impossible")
        if not 0 <= (wavenumber := float(saved["wavenumber"])) < np.pi:
            raise ValueError("the geometry has a wavenumber that is impossible")
        return cls(offsets_px, weights, wavenumber)

    def fields(self) -> Quantities:
        """Copies, by name, as `checked` reads them."""
        return {name: np.array(value) for name, value in vars(self).items()}

    @property
    def warped(self) -> bool:
        """Whether the offsets vary along the rows."""
        return bool(self.offsets_px[:, 1:].any())

    def row_offsets(self) -> Floats:
        """One offset a row that gives this sum, or the nearest to it, as `rigid` reads them."""
        whole = np.rint(self.offsets_px[:, 0])
        lean = self.lean(self.offsets_px[:, 0] - whole)
        return np.asarray(whole + (2 * lean).clip(-_UNDER_HALF, _UNDER_HALF))

    def steps(self, columns: Integers, pixels: int) -> tuple[Integers, Floats]:
        """The offsets as whole pixels and fractions: `[rows, columns]`, or `[rows, 1]` if rigid."""
        offsets = self.offsets_px[:, :1]
        if self.warped:
            terms = legendre.legvander(2 * columns / (pixels - 1) - 1, OFFSET_TERMS - 1)
            offsets = np.einsum("yt,jt->yj", np.ascontiguousarray(self.offsets_px), terms)
        whole = np.rint(offsets)
        return whole.astype(np.int64), offsets - whole

    def lean(self, fraction: Floats) -> Floats:
        """The central difference's factor that moves the fringes by a fraction of a pixel."""
        if not (k := self.wavenumber):
            return fraction / 2
        turn = np.tan(k * fraction)
        if self.warped:
            turn = 2 * turn / (1 + np.sqrt(1 + 2 * turn**2))
        return np.asarray(turn / (2 * np.sin(k))).clip(-_MOST_LEAN, _MOST_LEAN)

    def response(self, fraction: Floats, wavenumber: float) -> NDArray[np.complex128]:
        """The factor by which the lean multiplies the fringes' complex amplitude."""
        turn = 2 * self.lean(fraction) * np.sin(wavenumber)
        return np.asarray(1 + 1j * turn - self.warped * turn**2 / 2)


class Paths(NamedTuple):
    """A geometry laid out for the kernels. A run is a stretch of a row with one whole offset."""

    runs: Integers
    """`[runs, 5]`: the whole offset, the start and stop in the profile, and those in the row."""
    first_run: Integers
    """`[rows + 1]`: where each row's runs start."""
    lean: Singles
    """`[rows, pixels]`, or `[rows, 1]` where the offsets do not vary along the rows."""
    weights: Singles
    start: int
    stop: int
    """Every row that counts reaches the profile's pixels from `start` up to `stop`."""


def lay_out(geometry: Geometry, pixels: int) -> Paths:
    """A row's runs cover each pixel from `start` to `stop` once, and each sample that is read."""
    whole, fraction = geometry.steps(np.arange(pixels), pixels)
    counted, column = geometry.weights > 0, np.arange(pixels)
    reach = REACH if geometry.warped else 1
    leans = reach * (fraction[counted] != 0)
    inside = column + (whole[counted] - leans).min(axis=0) >= 0
    inside &= column + (whole[counted] + leans).max(axis=0) < pixels
    outside = np.flatnonzero(~inside)
    low = int(outside[outside < pixels // 2].max(initial=-1)) + 1
    high = int(outside[outside >= pixels // 2].min(initial=pixels))

    within = whole[:, low:high] if whole.shape[1] > 1 else whole
    changes = np.diff(within, prepend=within[:, :1] - 1) != 0
    row, start = np.nonzero(changes & counted[:, None] & (high > low))
    offset, first, last = within[row, start], start == 0, np.roll(start == 0, -1)
    start, stop = low + start, np.where(last, high, low + np.roll(start, -1))
    row_stop = (stop + offset + reach).clip(0, pixels)
    row_start = np.maximum(start + offset - reach, np.where(first, 0, np.roll(row_stop, 1)))
    return Paths(
        runs=np.column_stack([offset, start, stop, row_start, row_stop]),
        first_run=np.searchsorted(row, np.arange(len(whole) + 1)),
        lean=np.ascontiguousarray(geometry.lean(fraction), np.float32),
        weights=geometry.weights.astype(np.float32),
        start=low,
        stop=high,
    )


def pixel_of_samples(paths: Paths, pixels: int) -> Integers:
    """`[rows, pixels]`: the profile's pixel that each sample belongs to, or -1 for none."""
    pixel = np.full((len(paths.weights), pixels), -1)
    rows = np.repeat(np.arange(len(pixel)), np.diff(paths.first_run))
    for row, (offset, _, _, start, stop) in zip(rows.tolist(), paths.runs.tolist(), strict=True):
        pixel[row, start:stop] = np.arange(start - offset, stop - offset)
    return np.where((pixel >= paths.start) & (pixel < paths.stop), pixel, -1)
