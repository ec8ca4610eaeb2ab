"""How the template is represented: T = response × (moving + pedestal) - pedestal + static.

Response and static part stay with the pixels. The moving part is a waveform on a phase map. Rigid
fringes, whose envelope moves with them, keep it as a sum over the basis of `decomposition`, and all
others as a `waveform`. Either way its slope and its shift by any distance are exact.
"""

import math
from typing import NamedTuple

import numpy as np

from bamstream.kernels.algebra import combine, copy, dot, multiply
from bamstream.kernels.jit import aligned, part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.metrology.model import BACKGROUND, SHIFT, STRETCH, Model, envelope_at, shifted
from bamstream.metrology.template import waveform
from bamstream.metrology.template.decomposition import Decomposition, pedestal_of

_NOISE_MARGIN = 1.2  # The mean variance of fringes is up to this much above the median.
_STEP_RAD = 0.25  # of the carrier: the series for the fourth harmonic then converges at once
_MOST_TURN_RAD = 1e4  # No frame leads further, but junk might.
_MAX_ORDER = 40  # Rounding ends the series by the twentieth.
_ROUNDING = 1e-14  # of the coefficients' norm
_DIMMEST = 0.01  # of the peak: the response of a darker pixel would be a ratio of noises
_STALE_RAD = 0.3  # at the window's edge: a larger stretch uses up the envelope's polynomials


class Geometry(Struct):
    """The pattern's single numbers."""

    expansion_px: float  # the shift at which the coefficients hold
    wavenumber: float  # of the basis, in radians a pixel
    period_px: float
    stretch_px: float  # at the window's edge, since the basis was chosen
    pedestal: float  # keeps the light on which the response acts positive, whatever the data's zero
    extrapolation_px: float  # how far the envelope holds outside the window
    reference: int  # the pixel nearest to the reference one, off the window's ends
    rad_per_px: float  # the wavenumber there, which turns a shift into a phase
    scale_error: float  # of that, as a fraction
    scale_drift: float  # and as a fraction for each pixel of travel
    motion_has_shape: bool  # The phase does not change by the same amount everywhere.
    most_motion: float  # the largest such change, over that at the reference pixel
    uneven: bool  # The period varies by over half a fringe across the window.


class Pattern(NamedTuple):
    """What has been learnt of the fringes."""

    numbers: Geometry
    basis: Floats  # [modes, pixels], orthonormal
    derivative: Floats  # [modes, modes]: coefficients -> coefficients of the slope
    coefficients: Floats  # [modes]
    response: Floats  # each pixel's, relative to its neighbours'
    static: Floats  # orthogonal to the basis
    waveform: waveform.Waveform
    scratch: Floats  # [2, modes]


def new_pattern(pixels: int, modes: int, harmonics: int = 0) -> Pattern:
    """It has `modes` if it is rigid, and else `harmonics`."""
    small = np.zeros((modes, modes)), np.zeros(modes)
    rest = aligned(pixels), aligned(pixels), waveform.new_waveform(pixels, harmonics)
    return Pattern._make(
        [Geometry.new(), aligned(modes, pixels), *small, *rest, np.zeros((2, modes))]
    )


@part
def is_rigid(pattern: Pattern) -> bool:
    return len(pattern.basis) > 0


def pattern_of(
    parts: Decomposition, profile: Floats, variance: Floats | float, shift_px: float, at_px: float
) -> Pattern:
    """The rigid pattern that is `profile` at `shift_px`. `variance` is the profile's own."""
    pattern = new_pattern(len(profile), len(parts.basis))
    pattern.basis[:], pattern.derivative[:] = parts.basis, parts.derivative
    pattern.coefficients[:], geometry, moving = parts.coefficients, pattern.numbers, parts.moving()
    geometry.expansion_px, geometry.pedestal = shift_px, pedestal_of(moving)
    geometry.wavenumber, geometry.period_px = parts.wavenumber, 2 * np.pi / parts.wavenumber
    # Outside the window a polynomial of degree n grows e-fold in about pixels / n² pixels.
    geometry.extrapolation_px = len(profile) / parts.degree**2
    geometry.rad_per_px, geometry.scale_error, geometry.scale_drift = parts.scale_at(at_px)

    # What does not move is the pixels' response, as far as it stands out of the profile's noise.
    rest = profile - moving
    noise = _NOISE_MARGIN * np.median(np.broadcast_to(variance, rest.shape)[parts.trusted])
    power = np.mean(rest[parts.trusted] ** 2)
    by_response = np.where(parts.trusted, 1 - noise / power if power > noise else 0.0, 1.0) * rest
    pattern.response[:] = 1 + by_response / (moving + geometry.pedestal)
    pattern.static[:] = rest - by_response
    return pattern


def keep_basis(pattern: Pattern) -> None:
    """No better basis was found, so this one counts as fresh again."""
    pattern.numbers.stretch_px = 0.0


@part
def has_outgrown_basis(pattern: Pattern) -> bool:
    """Whether the period has changed so much that the basis should be chosen again."""
    return abs(pattern.numbers.stretch_px) * pattern.numbers.wavenumber > _STALE_RAD


@part
def move(pattern: Pattern, distance_px: float) -> None:
    """Move the expansion point."""
    if is_rigid(pattern):
        _translate(pattern, distance_px)
    else:
        geometry = pattern.numbers
        waveform.turn(
            pattern.waveform, distance_px * geometry.wavenumber, 0.0, geometry.most_motion
        )
    relabel(pattern, distance_px)


@part
def _translate(pattern: Pattern, distance_px: float) -> None:
    """With D the derivative, a shift by d is exp(-d D), as a series."""
    turn = abs(distance_px) * pattern.numbers.wavenumber
    steps = 1 + int(turn / _STEP_RAD) if turn < _MOST_TURN_RAD else 0
    coefficients, term, slope = pattern.coefficients, pattern.scratch[0], pattern.scratch[1]
    for _ in range(steps):
        copy(coefficients, term)
        for order in range(1, _MAX_ORDER):
            multiply(pattern.derivative, term, slope)
            added = whole = 0.0
            for mode in range(len(term)):
                term[mode] = slope[mode] * -distance_px / (steps * order)
                coefficients[mode] += term[mode]
                added += term[mode] ** 2
                whole += coefficients[mode] ** 2
            if added < _ROUNDING**2 * whole:
                break


@part
def relabel(pattern: Pattern, distance_px: float) -> None:
    """Say that the pattern, as it is, has a larger shift."""
    pattern.numbers.expansion_px += distance_px


@part
def synthesise(pattern: Pattern, model: Model) -> None:
    """Give the model its profiles, and the numbers that describe them."""
    geometry, summary, rigid = pattern.numbers, model.numbers, is_rigid(pattern)
    if rigid:
        slope, curve = pattern.scratch[0], pattern.scratch[1]
        multiply(pattern.derivative, pattern.coefficients, slope)
        multiply(pattern.derivative, slope, curve)
        combine(pattern.coefficients, pattern.basis, model.moving)
        combine(slope, pattern.basis, model.moving_slope)
        combine(curve, pattern.basis, model.half_curve)
        copy(pattern.response, model.response)
    else:
        waveform.synthesise(pattern.waveform, geometry.wavenumber, model)
        geometry.period_px = waveform.period_at(pattern.waveform, geometry.reference)
    total = total_slope = peak = 0.0
    pixels, pedestal = len(model.value), geometry.pedestal if rigid else 0.0
    for x in range(pixels):
        response = pattern.response[x]
        model.value[x] = response * (model.moving[x] + pedestal) - pedestal + pattern.static[x]
        model.slope[x] = response * model.moving_slope[x]
        model.half_curve[x] *= response / 2
        total, total_slope = total + model.value[x], total_slope + model.slope[x]
        peak = max(peak, abs(model.value[x]))
    summary.level, summary.mean_slope, summary.peak = total / pixels, total_slope / pixels, peak
    summary.expansion_px, summary.wavenumber = geometry.expansion_px, geometry.wavenumber
    summary.period_px, summary.rigid = geometry.period_px, rigid
    if not rigid:
        _describe_waveform(pattern, model)


@part
def _describe_waveform(pattern: Pattern, model: Model) -> None:
    """The static part holds all the light that stands still, and so is the background's shape."""
    summary, pedestal, waves, total = model.numbers, pattern.numbers.pedestal, pattern.waveform, 0.0
    for x in range(len(model.value)):
        total += pattern.static[x] + pedestal
    for x in range(len(model.value)):
        model.response[x] = (pattern.static[x] + pedestal) * (len(model.value) / total)
    for row in range(2):
        out, amplitude, carrier = model.fundamental[row], waves.harmonics[0], waves.carrier[row]
        for x in range(len(out)):
            out[x] = pattern.response[x] * amplitude[x] * carrier[x]
    copy(model.value, model.moving)
    curved = 4 * dot(model.half_curve, model.half_curve) / dot(model.slope, model.slope)
    summary.sharpness = math.sqrt(curved) / summary.wavenumber


@part
def absorb(
    pattern: Pattern, model: Model, terms: Floats, residual: Floats, share: float, at_u: float
) -> None:
    """T ← T as changed by `terms`, plus `share` of `residual`. The shift at `at_u` is kept."""
    if is_rigid(pattern):
        _absorb_rigidly(pattern, model, terms, residual, share)
    else:
        for x in range(len(residual)):
            envelope = envelope_at(terms, model.axis[x])
            pattern.response[x] *= envelope
            added = terms[BACKGROUND] * model.response[x] + share * residual[x]
            pattern.static[x] = envelope * pattern.static[x] + added
        k, most_motion = pattern.numbers.wavenumber, pattern.numbers.most_motion
        waveform.turn(pattern.waveform, k * terms[SHIFT], k * terms[STRETCH], most_motion)
    relabel(pattern, terms[STRETCH] * at_u)  # It has stretched about the centre.


@part
def _absorb_rigidly(
    pattern: Pattern, model: Model, terms: Floats, residual: Floats, share: float
) -> None:
    """What the basis spans goes to the moving part, and the rest to the static one.

    The response is left alone: updating it here too is unstable once the fringes travel.
    """
    geometry, whole = pattern.numbers, pattern.static
    for x in range(len(whole)):
        u = model.axis[x]
        envelope, shift_px = envelope_at(terms, u), terms[SHIFT] + terms[STRETCH] * u
        moved = shifted(model.moving[x], model.moving_slope[x], model.half_curve[x], shift_px)
        whole[x] = envelope * (moved + whole[x]) + terms[BACKGROUND] + share * residual[x]
        whole[x] += (envelope - 1) * (pattern.response[x] - 1) * geometry.pedestal
    multiply(pattern.basis, whole, pattern.coefficients)
    for mode in range(len(pattern.coefficients)):
        amount = pattern.coefficients[mode]
        for x in range(len(whole)):
            whole[x] -= amount * pattern.basis[mode, x]
    geometry.stretch_px += terms[STRETCH]
    longer = 1 + 2 * terms[STRETCH] / (len(whole) - 1)
    geometry.period_px, geometry.rad_per_px = (
        geometry.period_px * longer,
        geometry.rad_per_px / longer,
    )


@part
def correct_response(pattern: Pattern, model: Model, offsets: Floats) -> None:
    """Raise each pixel's T by its offset, through its response."""
    for x in range(len(offsets)):
        light = max(model.moving[x] + pattern.numbers.pedestal, _DIMMEST * model.numbers.peak)
        if is_rigid(pattern):
            pattern.response[x] += offsets[x] / light
        else:  # The still light is in the static part, and so are the fringes in proportion.
            pattern.response[x] *= 1 + offsets[x] / light
            pattern.static[x] += offsets[x] / light * (pattern.static[x] + pattern.numbers.pedestal)
