"""ML: the weighted least-squares fit of the shifted template to one frame."""

from bamstream.kernels.algebra import dot, fill, multiply
from bamstream.kernels.jit import part
from bamstream.messages import Floats
from bamstream.metrology.state import (
    BACKGROUND,
    ENVELOPE,
    ENVELOPE_TERMS,
    SHIFT,
    STRETCH,
    TERMS,
    Model,
    Record,
    Work,
)

_MAX_PASSES = 10

# A step is the last if it gains less χ² than this. From CT's start an ordinary frame gains about 7,
# so one pass serves. Masking judges single pixels by their residuals, which must then be closer.
_SETTLED, _SETTLED_MASKED = 30.0, 0.1
_MAX_TURN = 0.7  # radians: a fit that wants more has lost the fringes


@part
def envelope_at(terms: Floats, u: float) -> float:
    """The fitted factor on the template at one place in the window."""
    e = terms[ENVELOPE:]
    return float((((e[4] * u + e[3]) * u + e[2]) * u + e[1]) * u + e[0])


@part
def mean_envelope(model: Model, terms: Floats) -> float:
    """The frame's flux over the template's."""
    total = 0.0
    for power in range(ENVELOPE_TERMS):
        total += model.mean_powers[power] * terms[ENVELOPE + power]
    return total


@part
def evaluate(model: Model, work: Work, weight: Floats, outlier: float) -> tuple[float, float]:
    """One pass over the frame at `work.terms`, which fills `work.residual` and `work.gradient`.

    With s = shift + stretch u, the residual is r = y - e(u) (T - s T' + s² T''/2) - background g,
    and the gradient is Jᵀ w r with J the Jacobian at the anchor.
    Returns Σ w r², and the number of pixels where w r² exceeds `outlier`.
    """
    terms, frame, residual = work.terms, work.frame, work.residual
    shift, stretch, background = terms[SHIFT], terms[STRETCH], terms[BACKGROUND]
    e0, e1, e2 = terms[ENVELOPE], terms[ENVELOPE + 1], terms[ENVELOPE + 2]
    e3, e4 = terms[ENVELOPE + 3], terms[ENVELOPE + 4]
    chi2 = outliers = by_shift = by_stretch = by_background = 0.0
    by_e0 = by_e1 = by_e2 = by_e3 = by_e4 = 0.0
    for x in range(len(frame)):
        u, value, slope, gain = model.axis[x], model.value[x], model.slope[x], model.gain[x]
        s = shift + stretch * u
        moved = value + s * (s * model.half_curve[x] - slope)
        r = frame[x] - ((((e4 * u + e3) * u + e2) * u + e1) * u + e0) * moved - background * gain
        residual[x] = r
        weighted = weight[x] * r
        square = weighted * r
        chi2 += square
        outliers += 1.0 if square > outlier else 0.0
        along = weighted * slope
        by_shift += along
        by_stretch += along * u
        by_background += weighted * gain
        scaled = weighted * value
        by_e0 += scaled
        scaled *= u
        by_e1 += scaled
        scaled *= u
        by_e2 += scaled
        scaled *= u
        by_e3 += scaled
        by_e4 += scaled * u
    gradient = work.gradient
    gradient[SHIFT], gradient[STRETCH], gradient[BACKGROUND] = -by_shift, -by_stretch, by_background
    gradient[ENVELOPE], gradient[ENVELOPE + 1], gradient[ENVELOPE + 2] = by_e0, by_e1, by_e2
    gradient[ENVELOPE + 3], gradient[ENVELOPE + 4] = by_e3, by_e4
    return chi2, outliers


@part
def solve(
    numbers: Record, model: Model, work: Work, masked: bool, outlier: float
) -> tuple[float, float]:
    """Step `work.terms` to the minimum of χ²; return that, and the outliers."""
    weight, inverse = (work.weight, work.inverse) if masked else (model.weight, model.inverse)
    terms, step = work.terms, work.step
    most_px = _MAX_TURN / numbers.wavenumber
    chi2 = outliers = 0.0
    for _ in range(_MAX_PASSES):
        chi2, outliers = evaluate(model, work, weight, outlier)
        multiply(inverse, work.gradient, step)
        gain = dot(step, work.gradient)
        flux = max(mean_envelope(model, terms), 1e-3)
        for term in range(TERMS):
            if term <= STRETCH:
                terms[term] = min(max(terms[term] + step[term] / flux, -most_px), most_px)
            else:
                terms[term] += step[term]
        settled = _SETTLED_MASKED if masked else _SETTLED
        if not gain > settled * max(1.0, (chi2 - gain) / len(weight)):
            numbers.last_gain = gain / chi2 if chi2 > gain else 0.0
            return max(chi2 - gain, 0.0), outliers
    numbers.last_gain = 0.0
    fill(step, 0.0)
    return chi2, outliers


@part
def raw_chi2(model: Model, work: Work, weight: Floats) -> float:
    """The sum in the paper's equation 8, Σ w (y - T(x - shift))²: only the shift is removed."""
    s, total = work.terms[SHIFT], 0.0
    for x in range(len(weight)):
        r = work.frame[x] - model.value[x] - s * (s * model.half_curve[x] - model.slope[x])
        total += weight[x] * r * r
    return total
