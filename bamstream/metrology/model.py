"""The template worked out at the anchor: its derivatives, weights and normal equations."""

import math

from bamstream.kernels.algebra import combine, copy, invert, multiply
from bamstream.kernels.jit import part
from bamstream.messages import Floats
from bamstream.metrology import correlation
from bamstream.metrology.state import (
    BACKGROUND,
    ENVELOPE,
    ENVELOPE_TERMS,
    SHIFT,
    STRETCH,
    TERMS,
    Model,
    Record,
    Template,
    Work,
)

FINEST_NOISE = 1e-7
"""No pixel is taken to be known better than this share of the peak: noiseless input is usable."""


@part
def move(numbers: Record, template: Template, scratch: Floats, distance_px: float) -> None:
    """Move the anchor: S(x - d) = exp(-d D) S, as a series in steps short enough to converge."""
    turn = abs(distance_px) * numbers.wavenumber
    steps = 1 + int(4 * turn) if turn < 1e4 else 0  # No frame leads further, but junk might.
    coefficients, term, slope = template.coefficients, scratch[0], scratch[1]
    for _ in range(steps):
        copy(coefficients, term)
        for order in range(1, 40):
            multiply(template.derivative, term, slope)
            added = whole = 0.0
            for mode in range(len(term)):
                term[mode] = slope[mode] * -distance_px / (steps * order)
                coefficients[mode] += term[mode]
                added += term[mode] ** 2
                whole += coefficients[mode] ** 2
            if added < 1e-28 * whole:
                break
    numbers.anchor_px += distance_px


@part
def signal(model: Model, x: int) -> float:
    """What the noise law takes a pixel to hold. A dead one would claim to have no noise at all."""
    return float(max(model.value[x], model.smooth[x] - 0.2 * abs(model.smooth[x])))


@part
def noise_law(numbers: Record, value: float) -> float:
    """The variance of an ordinary pixel that holds `value`."""
    return float(max(numbers.noise_base + numbers.noise_slope * value, numbers.noise_floor))


@part
def place(numbers: Record, template: Template, model: Model, work: Work) -> None:
    """Work out everything in `model` from the template."""
    _synthesise(numbers, template, model, work.modes)
    finest, chance = (FINEST_NOISE * numbers.peak) ** 2, (9 * numbers.excess_noise) ** 2 + 1e-30
    for x in range(len(model.weight)):
        # A pixel's own variance counts as far as it stands out from chance: rough weights would
        # let any smooth misfit leak into the shift.
        beyond = template.excess[x] - 1
        excess = 1 + beyond**5 / (beyond**4 + chance)
        model.weight[x] = 1 / max(excess * noise_law(numbers, signal(model, x)), finest)
    _normal_equations(model, work.rows)
    correlation.prepare(numbers, model, work.rows[0])
    # Frames are fitted to second order in their distance from the anchor. The leash keeps the
    # third order under a hundredth of a pixel's noise.
    k = numbers.wavenumber
    relative_noise = k * math.sqrt(len(model.weight) / (2 * model.normal[SHIFT, SHIFT]))
    numbers.leash_px = min(0.35 * relative_noise ** (1 / 3), 0.2) / k


@part
def _synthesise(numbers: Record, template: Template, model: Model, scratch: Floats) -> None:
    multiply(template.derivative, template.coefficients, scratch[0])
    multiply(template.derivative, scratch[0], scratch[1])
    combine(template.coefficients, template.basis, model.smooth)
    combine(scratch[0], template.basis, model.smooth_slope)
    combine(scratch[1], template.basis, model.half_curve)
    total = total_slope = peak = 0.0
    lift = numbers.lift
    for x in range(len(model.value)):
        gain = template.gain[x]
        model.value[x] = gain * (model.smooth[x] + lift) - lift + template.still[x]
        model.slope[x] = gain * model.smooth_slope[x]
        model.half_curve[x] *= 0.5 * gain
        total += model.value[x]
        total_slope += model.slope[x]
        peak = max(peak, abs(model.value[x]))
    numbers.level = total / len(model.value)
    numbers.mean_slope = total_slope / len(model.value)
    numbers.peak = peak


@part
def jacobian_at(model: Model, x: int, out: Floats) -> None:
    """The derivative of one pixel's model value with respect to each term."""
    u, value = model.axis[x], model.value[x]
    out[SHIFT] = -model.slope[x]
    out[STRETCH] = -model.slope[x] * u
    out[BACKGROUND] = model.gain[x]
    for power in range(ENVELOPE_TERMS):
        out[ENVELOPE + power] = value
        value *= u


@part
def _normal_equations(model: Model, rows: Floats) -> None:
    pixels = len(model.axis)
    for x in range(pixels):
        rows[SHIFT, x] = -model.slope[x]
        rows[STRETCH, x] = -model.slope[x] * model.axis[x]
        rows[BACKGROUND, x] = model.gain[x]
        rows[ENVELOPE, x] = model.value[x]
    for term in range(ENVELOPE + 1, TERMS):
        lower, higher = rows[term - 1], rows[term]
        for x in range(pixels):
            higher[x] = lower[x] * model.axis[x]
    for i in range(TERMS):
        for j in range(i + 1):
            total = 0.0
            for x in range(pixels):
                total += model.weight[x] * rows[i, x] * rows[j, x]
            model.normal[i, j] = model.normal[j, i] = total
    invert(model.normal, model.inverse)
    for power in range(ENVELOPE_TERMS):
        model.mean_powers[power] = (
            model.normal[ENVELOPE, ENVELOPE + power] / model.normal[ENVELOPE, ENVELOPE]
        )
