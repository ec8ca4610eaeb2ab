"""MC: the mutual correlation of the two channels, which uses no template (section 3.2).

Both frames lose their backgrounds and are correlated at lags a quarter of a period apart. With the
lags placed evenly about each pixel, the terms at twice the fringe frequency cancel, so the window's
edges do no harm. The linearity correction is measured once, on the first pair, where MC is
given the zero point of ML. It takes the whole number of periods from ML too.
"""

import math

import numpy as np

from bamstream.kernels import quantities
from bamstream.kernels.jit import aligned, kernel, part, read_only
from bamstream.kernels.structs import Struct, Structs
from bamstream.messages import Floats
from bamstream.metrology.estimators.ct import lags, remove_background
from bamstream.metrology.fit import NO_SIGNAL, SUSPECT
from bamstream.metrology.motion import unwrap
from bamstream.metrology.template.decomposition import decompose

_MAX_MISMATCH = math.pi  # radians across the window: beyond it, the periods differ
_MAX_DRIFT = 0.5  # radians across the window: beyond it, the calibration is out of date


class Mutual(Struct):
    """MC's calibration, and its latest common phase."""

    period1_px: float  # as calibrated
    period2_px: float
    wavenumber: float  # 0 where there is no calibration
    cos_even: float  # These four turn the sums into the cos and sin of the phase between channels.
    cos_odd: float
    sin_even: float
    sin_odd: float
    common_px_per_rad: float  # corrects for the channels' slightly different local periods
    common_phase_rad: float  # channel 2 against a plain sinusoid, unwrapped
    zero_px: float


@part
def _sums(
    first: Floats, second: Floats, k: float, rows: Floats
) -> tuple[float, float, float, float]:
    """The even and odd parts of the correlation, and channel 2's sums with `rows[0]` and `rows[1]`.

    With a, b the frames without background and q a quarter period:
    even = Σ a(x) b(x) - (a(x+q) b(x-q) + a(x-q) b(x+q)) / 2, odd = Σ a(x+q) b(x) - a(x) b(x+q).
    """
    half, quarter = lags(k)
    cosine, sine, a, b = rows[0], rows[1], rows[2], rows[3]
    remove_background(first, half, a)
    remove_background(second, half, b)
    a1, b1, a2, b2 = a[quarter:], b[quarter:], a[2 * quarter :], b[2 * quarter :]
    even = odd = along = across = 0.0
    for x in range(len(first) - 2 * (half + quarter)):
        even += a1[x] * b1[x] - 0.5 * (a2[x] * b[x] + a[x] * b2[x])
        odd += (a2[x] - a[x]) * b1[x] - a1[x] * (b2[x] - b[x])
        along += b1[x] * cosine[x]
        across += b1[x] * sine[x]
    return even, odd, along, across


sums = kernel(_sums)


@part
def _shift(
    mutual: Mutual, near_px: float, even: float, odd: float, along: float, across: float
) -> float:
    """Channel 1's shift less channel 2's from their sums, in the whole period of `near_px`."""
    cos = mutual.cos_even * even + mutual.cos_odd * odd
    sin = mutual.sin_even * even + mutual.sin_odd * odd
    mutual.common_phase_rad = unwrap(math.atan2(across, along), mutual.common_phase_rad, math.tau)
    common_px = mutual.common_px_per_rad * mutual.common_phase_rad
    shift_px = math.atan2(sin, cos) / mutual.wavenumber + common_px + mutual.zero_px
    return unwrap(shift_px, near_px, math.tau / mutual.wavenumber)


@kernel
def correlate(
    mutual: Mutual, rows: Floats, frames: Floats, fits: Structs, filled: Floats, out: Floats,
    start: int,
) -> int:  # fmt: skip
    """Fill `out[start:]`. Stops at, and returns the index of, a pair that needs a calibration.

    `fits` is `[2, frames]` and `filled` is `[2, frames, pixels]`, as the channels left them.
    """
    for index in range(start, len(frames)):
        one, two = fits[0, index], fits[1, index]
        out[index] = math.nan
        if one.status == NO_SIGNAL or two.status == NO_SIGNAL or one.uneven or two.uneven:
            continue
        drift = max(
            abs(1 / one.period_px - 1 / mutual.period1_px),
            abs(1 / two.period_px - 1 / mutual.period2_px),
        )
        settled = one.status != SUSPECT and two.status != SUSPECT
        if settled and math.tau * frames.shape[2] * drift > _MAX_DRIFT:
            return index
        if mutual.wavenumber:
            first = filled[0, index] if one.hits else frames[index, 0]
            second = filled[1, index] if two.hits else frames[index, 1]
            found = _sums(first, second, mutual.wavenumber, rows)
            out[index] = _shift(mutual, one.shift_px - two.shift_px, *found)
    return len(frames)


class MutualCorrelator:
    """Runs the kernel, and calibrates it on the first pair and whenever a period has changed."""

    def __init__(self, pixels: int) -> None:
        self._mutual = Mutual.new(period1_px=np.inf, period2_px=np.inf)
        self._rows = aligned(4, pixels)

    def run(self, frames: Floats, fits: Structs, filled: Floats, out: Floats) -> None:
        """Fill `out` with each pair's shift in pixels, or NaN."""
        mutual, index = self._mutual, 0
        while (index := correlate(mutual, self._rows, frames, fits, filled, out, index)) < len(
            frames
        ):
            pair = np.where(fits["hits"][:, index, None] > 0, filled[:, index], frames[index])
            mutual.period1_px, mutual.period2_px = fits["period_px"][:, index]
            self._calibrate(pair, -np.diff(fits["shift_px"][:, index])[0])

    def save(self) -> quantities.Quantities:
        return quantities.save(self._mutual)

    def restore(self, saved: quantities.Saved) -> None:
        saved.fill(self._mutual)
        self._tune(self._mutual.wavenumber)

    def _tune(self, k: float) -> None:
        phase = k * np.arange(self._rows.shape[1])
        self._mutual.wavenumber, self._rows[0], self._rows[1] = k, np.cos(phase), np.sin(phase)

    def _calibrate(self, pair: Floats, shift_px: float) -> None:
        """Measure the response to a shift of each frame, and call this pair's shift `shift_px`."""
        mutual, one, two = self._mutual, decompose(pair[0]), decompose(pair[1])
        if (
            not (one and two)
            or abs(one.wavenumber - two.wavenumber) * pair.shape[1] > _MAX_MISMATCH
        ):
            mutual.wavenumber = 0.0
            return
        self._tune(k := (one.wavenumber + two.wavenumber) / 2)

        def sums_of(first: Floats, second: Floats) -> Floats:
            return np.array(sums(read_only(first), read_only(second), k, self._rows))

        # The sums are linear in each frame. The fringes' slope is a quarter turn from them, but
        # for the envelope's slope; that part is found from the second derivative.
        now = sums_of(pair[0], pair[1])
        by_first, by_second = sums_of(-one.moving(1), pair[1]), sums_of(pair[0], -two.moving(1))
        bend = sums_of(one.moving(2), pair[1])
        growth = np.linalg.solve(np.column_stack([now, by_first])[:2], bend[:2])[1] / 2
        to_circle = np.linalg.inv(np.column_stack([now, (by_first - growth * now) / k])[:2])
        (mutual.cos_even, mutual.cos_odd), (mutual.sin_even, mutual.sin_odd) = to_circle
        mutual.common_px_per_rad = -(1 + to_circle[1] @ by_second[:2] / k) / k
        mutual.common_phase_rad = mutual.zero_px = 0.0
        mutual.zero_px = shift_px - _shift(mutual, 0.0, *now)
