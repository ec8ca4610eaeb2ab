"""CT: correlation with the template.

The frame and the template lose their backgrounds and are correlated at three lags, a quarter of a
period apart. A cosine through the three values has its peak at the shift. All of that is linear in
the frame, so it is prepared as two vectors, and each frame costs two dot products.
"""

import math

from bamstream.kernels.algebra import dot, fill
from bamstream.kernels.jit import part
from bamstream.messages import Floats
from bamstream.metrology.state import Model, Record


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
def prepare(numbers: Record, model: Model, fringes: Floats) -> None:
    """Make the two vectors and their linearity correction, and note the template's visibility."""
    k = numbers.wavenumber
    half, quarter = lags(k)
    remove_background(model.smooth, half, fringes)
    fill(model.even, 0.0)
    fill(model.odd, 0.0)
    count = len(fringes) - 2 * (half + quarter)
    centre, later = fringes[quarter:], fringes[2 * quarter :]
    to_quadrature = 0.5 / math.sin(k * quarter)
    # Removing the frame's background is the same as applying that filter to the template twice.
    for tap in range(3):
        share = 1.0 if tap == 1 else -0.5
        even, odd = model.even[quarter + tap * half :], model.odd[quarter + tap * half :]
        for x in range(count):
            even[x] += share * centre[x]
            odd[x] += share * to_quadrature * (fringes[x] - later[x])

    amplitude = light = 0.0
    smooth = model.smooth[half + quarter :]
    passed = 1 / (1 - math.cos(k * half))
    for x in range(count):
        amplitude += math.sqrt(centre[x] ** 2 + (to_quadrature * (fringes[x] - later[x])) ** 2)
        light += smooth[x] - passed * centre[x]
    numbers.visibility = passed * amplitude / light

    # The template's response to a shift, to second order, turns the sums into cos and sin.
    even_0, odd_0 = dot(model.even, model.value), dot(model.odd, model.value)
    even_1, odd_1 = -dot(model.even, model.slope) / k, -dot(model.odd, model.slope) / k
    scale = 1 / (even_0 * odd_1 - even_1 * odd_0)
    numbers.ct_cos_even, numbers.ct_cos_odd = scale * odd_1, -scale * even_1
    numbers.ct_sin_even, numbers.ct_sin_odd = -scale * odd_0, scale * even_0
    even_2, odd_2 = dot(model.even, model.half_curve), dot(model.odd, model.half_curve)
    numbers.ct_bend = 2 * (numbers.ct_sin_even * even_2 + numbers.ct_sin_odd * odd_2) / k**2


@part
def correlate(numbers: Record, model: Model, frame: Floats) -> tuple[float, float]:
    """The shift from the anchor, within half a period, and the fringes' relative amplitude."""
    even = odd = 0.0
    for x in range(len(frame)):
        even += model.even[x] * frame[x]
        odd += model.odd[x] * frame[x]
    cos = numbers.ct_cos_even * even + numbers.ct_cos_odd * odd
    sin = numbers.ct_sin_even * even + numbers.ct_sin_odd * odd
    amplitude = math.sqrt(cos * cos + sin * sin)
    phase = math.atan2(sin, cos) - numbers.ct_bend * (1 - cos / amplitude)
    return phase / numbers.wavenumber, amplitude
