"""MC: the mutual correlation of the two channels, which uses no template.

Both frames lose their backgrounds and are correlated at lags a quarter of a period apart. With the
lags placed evenly about each pixel, the terms at twice the fringe frequency cancel, so the window's
edges do no harm. The linearity correction is measured once, on the first pair.
"""

import math

import numpy as np

from bamstream.kernels.jit import kernel, part, read_only
from bamstream.messages import Floats
from bamstream.metrology.correlation import lags, remove_background
from bamstream.metrology.decomposition import decompose
from bamstream.metrology.state import NO_SIGNAL, SUSPECT, Record, Records, aligned, record_type

NUMBERS = record_type(
    "period1_px",  # as calibrated
    "period2_px",
    "wavenumber",  # 0 where there is no calibration
    "cos_even",  # These four turn the sums into the cos and sin of the phase between the channels.
    "cos_odd",
    "sin_even",
    "sin_odd",
    "px_per_radian",
    "common_px_per_radian",  # corrects for the channels' slightly different local periods
    "phase",  # unwrapped
    "common_phase",  # channel 2 against a plain sinusoid, unwrapped
    "zero_px",
)

_MAX_MISMATCH = math.pi  # radians across the window: beyond it, the periods differ
_MAX_DRIFT = 0.5  # radians across the window: beyond it, the calibration is out of date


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


@part
def _unwrap(phase: float, near: float) -> float:
    return phase + 2 * math.pi * math.floor((near - phase) / (2 * math.pi) + 0.5)


@part
def _measure(numbers: Record, first: Floats, second: Floats, rows: Floats) -> float:
    """The shift of `first` less that of `second`, in pixels."""
    even, odd, along, across = _sums(first, second, numbers.wavenumber, rows)
    cos = numbers.cos_even * even + numbers.cos_odd * odd
    sin = numbers.sin_even * even + numbers.sin_odd * odd
    numbers.phase = _unwrap(math.atan2(sin, cos), numbers.phase)
    numbers.common_phase = _unwrap(math.atan2(across, along), numbers.common_phase)
    return float(
        numbers.px_per_radian * numbers.phase
        + numbers.common_px_per_radian * numbers.common_phase
        + numbers.zero_px
    )


@kernel
def correlate(
    state: Records, rows: Floats, frames: Floats, fits: Records, mended: Floats, out: Floats,
    start: int,
) -> int:  # fmt: skip
    """Fill `out[start:]`. Stops at, and returns the index of, a pair that needs a calibration.

    `fits` is `[2, frames]` and `mended` is `[2, frames, pixels]`, as the channels left them.
    """
    numbers = state[0]
    for index in range(start, len(frames)):
        one, two = fits[0, index], fits[1, index]
        out[index] = math.nan
        if one.status == NO_SIGNAL or two.status == NO_SIGNAL:
            continue
        drift = max(
            abs(1 / one.period_px - 1 / numbers.period1_px),
            abs(1 / two.period_px - 1 / numbers.period2_px),
        )
        settled = one.status != SUSPECT and two.status != SUSPECT
        if settled and 2 * math.pi * frames.shape[2] * drift > _MAX_DRIFT:
            return index
        if numbers.wavenumber:
            first = mended[0, index] if one.hits else frames[index, 0]
            second = mended[1, index] if two.hits else frames[index, 1]
            out[index] = _measure(numbers, first, second, rows)
    return len(frames)


sums, measure = kernel(_sums), kernel(_measure)


class Mutual:
    """Runs the kernel, and calibrates it on the first pair and whenever a period has changed."""

    def __init__(self, pixels: int) -> None:
        self.numbers = np.zeros(1, NUMBERS)
        self.numbers["period1_px"] = self.numbers["period2_px"] = np.inf
        self.rows = aligned(4, pixels)

    def correlate(self, frames: Floats, fits: Records, mended: Floats, out: Floats) -> None:
        """Fill `out` with each pair's shift in pixels, or NaN."""
        index = 0
        while len(frames) > (
            index := correlate(self.numbers, self.rows, frames, fits, mended, out, index)
        ):
            pair = np.where(fits["hits"][:, index, None] > 0, mended[:, index], frames[index])
            self.numbers["period1_px"], self.numbers["period2_px"] = fits["period_px"][:, index]
            self._calibrate(pair, -np.diff(fits["shift_px"][:, index])[0])

    def _calibrate(self, pair: Floats, shift_px: float) -> None:
        """Measure the response to a shift of each frame, and call this pair's shift `shift_px`."""
        numbers = self.numbers
        numbers["wavenumber"] = 0
        one, two = decompose(pair[0]), decompose(pair[1])
        if one is None or two is None:
            return
        pixels, k = pair.shape[1], (one.wavenumber + two.wavenumber) / 2
        if abs(one.wavenumber - two.wavenumber) * pixels > _MAX_MISMATCH:
            return
        self.rows[0], self.rows[1] = np.cos(k * np.arange(pixels)), np.sin(k * np.arange(pixels))

        def parts(first: Floats, second: Floats) -> Floats:
            return np.array(sums(read_only(first), read_only(second), k, self.rows)[:2])

        # The sums are linear in each frame. The fringes' slope is a quarter turn from them, but
        # for the envelope's slope; that part is found from the second derivative.
        still = parts(pair[0], pair[1])
        by_first = parts(-one.moving(1), pair[1])
        by_second = parts(pair[0], -two.moving(1))
        bend = parts(one.moving(2), pair[1])
        growth = np.linalg.solve(np.column_stack([still, by_first]), bend)[1] / 2
        turned = (by_first - growth * still) / k
        to_circle = np.linalg.inv(np.column_stack([still, turned]))
        second_rate = to_circle[1] @ by_second
        numbers["cos_even"], numbers["cos_odd"] = to_circle[0]
        numbers["sin_even"], numbers["sin_odd"] = to_circle[1]
        numbers["wavenumber"], numbers["px_per_radian"] = k, 1 / k
        numbers["common_px_per_radian"] = -(1 + second_rate / k) / k
        numbers["phase"] = numbers["common_phase"] = numbers["zero_px"] = 0
        now_px = measure(numbers[0], read_only(pair[0]), read_only(pair[1]), self.rows)
        numbers["zero_px"] = shift_px - now_px
