"""Raw 2-D windows to 1-D profiles: cosmic rays and bad samples out, tilted fringes in step."""

import math

import numpy as np
from numpy.polynomial import legendre

from bamstream.kernels.algebra import dot, fill
from bamstream.kernels.jit import kernel, part
from bamstream.messages import Floats, Integers
from bamstream.metrology.template.carrier import find_carrier

_MAX_DEGREE = 9
_ROWS_A_DEGREE = 8
_MAX_SWEEPS = 30
_LONGEST_HOP_PX = 12
_LEAST_GAIN = 1.003  # in the summed fringes' amplitude: for less, the rows stay where they are


def smoother(across: int) -> tuple[Floats, Floats]:
    """Orthonormal polynomials `[degree + 1, across]`, and 1 less each sample's leverage."""
    degree = min(_MAX_DEGREE, across // _ROWS_A_DEGREE)
    columns = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, across), degree))[0]
    return np.ascontiguousarray(columns.T), 1 - (columns**2).sum(axis=1)


@kernel
def clean(
    window: Floats, pattern: Floats, rate: float, polynomials: Floats, leave: Floats, sigmas: float,
    residual: Floats, replaced: Integers, tracks: Floats,
) -> int:  # fmt: skip
    """Replace missing and outlying samples of `window[pixels, across]`; return their number.

    Along a fringe the light is smooth, so each pixel's samples are held against a polynomial.
    What an unknown flat field adds to that is learnt at `rate` into `pattern`, as a share of the
    pixel's light. A pixel that loses more than an eighth of its samples becomes NaN.
    """
    total, most = 0, window.shape[1] // _ROWS_A_DEGREE
    fill(tracks, 0.0)
    for x in range(len(window)):
        column, known = window[x], pattern[x]
        count, light = _fill_missing(column, replaced)
        for row in range(len(column)):
            residual[row] = column[row] = column[row] - light * known[row]
        for polynomial in polynomials:
            amount = dot(polynomial, column)
            for row in range(len(column)):
                residual[row] -= amount * polynomial[row]
        while 0 < most >= count:
            _impute(column, residual, polynomials, leave, replaced[:count])
            replaced[count] = _worst_outlier(column, residual, leave, tracks, sigmas)
            if replaced[count] < 0:
                break
            count += 1
        fill(tracks, 0.0)
        for row in replaced[:count]:
            tracks[row] = 1.0
        share = rate / light if light > 0 and count <= most else 0.0
        for row in range(len(column)):
            column[row] += light * known[row]
            known[row] += share * residual[row] if abs(share * residual[row]) < rate else 0.0
        column[0] = column[0] if count <= most else math.nan
        total += count if count <= most else 0
    return total


@part
def _fill_missing(column: Floats, replaced: Integers) -> tuple[int, float]:
    """Give missing samples the mean of the rest. Returns their number and that mean."""
    count, total = 0, 0.0
    for row in range(len(column)):
        if abs(column[row]) < 1e100:
            total += column[row]
        else:
            replaced[count] = row
            count += 1
    mean = total / (len(column) - count)
    for row in replaced[:count]:
        column[row] = mean
    return count, mean


@part
def _impute(
    column: Floats, residual: Floats, polynomials: Floats, leave: Floats, rows: Integers
) -> None:
    """Give each of `rows` the value that the polynomial through the others predicts."""
    for _ in range(_MAX_SWEEPS):
        moved = 0.0
        for row in rows:
            change = residual[row] / leave[row]
            column[row] -= change
            residual[row] -= change
            for polynomial in polynomials:
                amount = change * polynomial[row]
                for other in range(len(column)):
                    residual[other] += amount * polynomial[other]
            moved = max(moved, abs(change) / (abs(column[row]) + 1e-300))
        if moved < 1e-5:
            break


@part
def _worst_outlier(
    column: Floats, residual: Floats, leave: Floats, tracks: Floats, sigmas: float
) -> int:
    """`tracks` is 1 in the rows that the pixel before lost: there half the excess is enough."""
    spread = light = largest = 0.0
    worst = -1
    for row in range(len(column)):
        spread += abs(residual[row])
        light += abs(column[row])
        square = (residual[row] + tracks[row] * max(residual[row], 0.0)) ** 2
        if square > largest * leave[row]:
            worst, largest = row, square / leave[row]
    sigma = max(1.3 * spread, 1e-6 * light) / len(column)
    return worst if largest > (sigmas * sigma) ** 2 else -1


@kernel
def add_rows(window: Floats, offsets: Floats, out: Floats) -> int:
    """out[x] = Σ window[x + offsets[row], row]. Returns the pixels at the edges that are left NaN.

    The fraction of an offset is applied with the central difference. Unlike interpolation that
    leaves neighbouring pixels' noise independent, to first order.
    """
    low = high = 0
    for offset in offsets:
        whole = round(offset)
        low, high = min(low, whole - (offset != whole)), max(high, whole + (offset != whole))
    for x in range(len(out)):
        out[x] = 0.0 if -low <= x < len(out) - high else math.nan
    for row in range(len(offsets)):
        whole = round(offsets[row])
        half = (offsets[row] - whole) / 2
        for x in range(-low, len(out) - high):
            out[x] += window[x + whole, row]
            if half:
                out[x] += half * (window[x + whole + 1, row] - window[x + whole - 1, row])
    return high - low


def align_rows(window: Floats) -> Floats | None:
    """Offsets that bring the rows of tilted fringes into phase. None without fringes.

    A row may also hop by about a period, where that leaves a smaller fraction of a pixel.
    """
    pixels, across = window.shape
    middle = window[:, across * 3 // 8 : across * 5 // 8 + 1]
    k = find_carrier(middle.sum(axis=1))
    complete = np.isfinite(window.sum(axis=1))
    if k is None or 2 * complete.sum() < pixels:
        return None
    taper = np.hanning(pixels) * complete
    rows = np.where(complete[:, None], window, 0.0)
    fringes = (taper * np.exp(-1j * k * np.arange(pixels))) @ (rows - taper @ rows / taper.sum())
    tilt = np.angle(np.vdot(fringes[:-1], fringes[1:]))  # radians a row
    phase = tilt * (np.arange(across) - (across - 1) / 2)

    period = 2 * np.pi / k
    reach = np.abs(phase).max() / k + (period if period < _LONGEST_HOP_PX else 0)
    choices = np.arange(-(most := min(math.ceil(reach), pixels // 16)), most + 1)
    merit = np.cos(phase[:, None] + k * choices) - 1e-3 * np.abs(choices) / period
    whole = choices[merit.argmax(axis=1)]
    fraction = np.clip(-np.tan(phase + k * whole) / np.sin(k), -0.49, 0.49)
    gain = abs(fringes @ np.exp(-1j * phase)) / max(abs(fringes.sum()), 1e-300)
    return whole + fraction if gain > _LEAST_GAIN else np.zeros(across)
