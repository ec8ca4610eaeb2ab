"""CT: correlation with the template (section 3.3).

The frame and the template lose their backgrounds and are correlated at three lags, a quarter of a
period apart. A cosine through the three values, where the paper has a parabola, peaks at the shift.
All of that is linear in the frame, so it is prepared as two vectors, and a frame costs two sums.
"""

import math
from typing import NamedTuple

from bamstream.kernels.algebra import dot, fill
from bamstream.kernels.jit import aligned, part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.metrology.model import Model


class Linearity(Struct):
    """The correction that turns the two sums into the cos and sin of the phase."""

    cos_even: float
    cos_odd: float
    sin_even: float
    sin_odd: float
    bend: float  # what the envelope's slope adds to the phase, at second order
    wavenumber: float
    visibility: float  # of the template


class Correlator(NamedTuple):
    """What CT prepares from the model."""

    numbers: Linearity
    even: Floats  # The correlation at lag 0 is the frame's dot product with this,
    odd: Floats  # and this gives the difference of the correlations either side.
    scratch: Floats


def new_correlator(pixels: int) -> Correlator:
    return Correlator(Linearity.new(), aligned(pixels), aligned(pixels), aligned(pixels))


@part
def lags(wavenumber: float) -> tuple[int, int]:
    """The whole numbers of pixels nearest to a half and a quarter of a period."""
    half_period = math.pi / wavenumber
    return max(1, int(half_period + 0.5)), max(1, int(half_period / 2 + 0.5))


@part
def remove_background(profile: Floats, half: int, out: Floats) -> None:
    """Take from each pixel the mean of those half a period either side; `out` starts at `half`."""
    middle, right = profile[half:], profile[2 * half :]
    for x in range(len(right)):
        out[x] = middle[x] - 0.5 * (profile[x] + right[x])


@part
def prepare(correlator: Correlator, model: Model) -> None:
    """Make the two vectors and their linearity correction, and note the template's visibility."""
    correlator.numbers.wavenumber = model.numbers.wavenumber
    if model.numbers.rigid:
        _lag_by_pixels(correlator, model)
    else:
        _lag_by_phase(correlator, model)
    _calibrate(correlator, model)


@part
def _lag_by_phase(correlator: Correlator, model: Model) -> None:
    """Where the period varies, a lag is one of phase, and the background is the still part."""
    still, amplitude = model.response, 0.0
    for row, vector in enumerate((correlator.even, correlator.odd)):
        share = dot(model.fundamental[row], still) / dot(still, still)
        for x in range(len(still)):
            vector[x] = model.fundamental[row, x] - share * still[x]
    for x in range(len(still)):
        amplitude += math.sqrt(model.fundamental[0, x] ** 2 + model.fundamental[1, x] ** 2)
    correlator.numbers.visibility = amplitude / (len(still) * model.numbers.level)


@part
def _lag_by_pixels(correlator: Correlator, model: Model) -> None:
    numbers, fringes, k = correlator.numbers, correlator.scratch, model.numbers.wavenumber
    half, quarter = lags(k)
    remove_background(model.moving, half, fringes)
    fill(correlator.even, 0.0)
    fill(correlator.odd, 0.0)
    count = len(fringes) - 2 * (half + quarter)
    centre, later = fringes[quarter:], fringes[2 * quarter :]
    to_quadrature = 0.5 / math.sin(k * quarter)
    # Removing the frame's background is the same as applying that filter to the template twice.
    for tap in range(3):
        share = 1.0 if tap == 1 else -0.5
        start = quarter + tap * half
        even, odd = correlator.even[start:], correlator.odd[start:]
        for x in range(count):
            even[x] += share * centre[x]
            odd[x] += share * to_quadrature * (fringes[x] - later[x])

    amplitude = light = 0.0
    moving = model.moving[half + quarter :]
    passed = 1 / (1 - math.cos(k * half))
    for x in range(count):
        amplitude += math.sqrt(centre[x] ** 2 + (to_quadrature * (fringes[x] - later[x])) ** 2)
        light += moving[x] - passed * centre[x]
    numbers.visibility = passed * amplitude / light


@part
def _calibrate(correlator: Correlator, model: Model) -> None:
    """The template's response to a shift, to second order, turns the sums into cos and sin."""
    numbers, even, odd = correlator.numbers, correlator.even, correlator.odd
    k = numbers.wavenumber
    even_0, odd_0 = dot(even, model.value), dot(odd, model.value)
    even_1, odd_1 = -dot(even, model.slope) / k, -dot(odd, model.slope) / k
    scale = 1 / (even_0 * odd_1 - even_1 * odd_0)
    numbers.cos_even, numbers.cos_odd = scale * odd_1, -scale * even_1
    numbers.sin_even, numbers.sin_odd = -scale * odd_0, scale * even_0
    even_2, odd_2 = dot(even, model.half_curve), dot(odd, model.half_curve)
    numbers.bend = 2 * (numbers.sin_even * even_2 + numbers.sin_odd * odd_2) / k**2


@part
def correlate(correlator: Correlator, frame: Floats) -> tuple[float, float]:
    """The shift from the expansion point, within half a period, and the relative amplitude."""
    numbers, even, odd = correlator.numbers, 0.0, 0.0
    for x in range(len(frame)):
        even += correlator.even[x] * frame[x]
        odd += correlator.odd[x] * frame[x]
    cos = numbers.cos_even * even + numbers.cos_odd * odd
    sin = numbers.sin_even * even + numbers.sin_odd * odd
    amplitude = math.sqrt(cos * cos + sin * sin)
    phase = math.atan2(sin, cos) - numbers.bend * (1 - cos / amplitude)
    return phase / numbers.wavenumber, amplitude
