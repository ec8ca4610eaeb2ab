"""Noticing that a frame has stopped matching its template, and naming how.

χ² misses whatever the fit absorbs, so the fitted terms are watched as well. Each quantity is held
against its recent level, in units of the wider of photon noise and its own recent scatter.
"""

import math

from bamstream.kernels.algebra import copy, fill
from bamstream.kernels.jit import part
from bamstream.messages import Floats
from bamstream.metrology.likelihood import mean_envelope
from bamstream.metrology.state import (
    BACKGROUND,
    BY_BACKGROUND,
    BY_FLUX,
    BY_PERIOD,
    BY_SHAPE,
    ENVELOPE,
    STRETCH,
    WATCHED,
    Model,
    Record,
    Watch,
)

# The first seven are shares of the signal; four of those describe the envelope.
_FLUX, _BACKGROUND, _PERIOD, _ENVELOPE, _HITS, _CHI2 = 0, 1, 2, 3, 7, 8

_BLIND_FRAMES = 8
_LEVEL_FRAMES = 32
_TREND_FRAMES = 4 * _LEVEL_FRAMES
_SCATTER_FRAMES = 128
_DELAY_FRAMES = 24


@part
def express(numbers: Record, model: Model, terms: Floats, out: Floats) -> None:
    """Turn fitted terms into watched quantities, each about as noisy as the fringes' phase."""
    flux = mean_envelope(model, terms)
    e = terms[ENVELOPE:]
    out[_FLUX] = flux - 1
    out[_BACKGROUND] = terms[BACKGROUND] / (0.5 * numbers.peak)
    out[_PERIOD] = 0.5 * terms[STRETCH] * numbers.wavenumber
    # The envelope's Legendre coefficients, halved.
    out[_ENVELOPE] = (e[1] + 0.6 * e[3]) / (2 * flux)
    out[_ENVELOPE + 1] = (e[2] / 3 + e[4] * 2 / 7) / flux
    out[_ENVELOPE + 2] = e[3] / (5 * flux)
    out[_ENVELOPE + 3] = e[4] * 4 / (35 * flux)


@part
def _usual(numbers: Record, watch: Watch, quantity: int) -> float:
    """The usual departure in units of photon noise.

    It is widened while few frames vouch for it, and under cosmic rays, which give it long tails.
    """
    unproven = 8 / (1 + numbers.watched)
    tails = min(7 * math.sqrt(numbers.hit_rate), 1.5)
    return math.sqrt(max(1.0, watch.settled[quantity])) * float(1 + unproven + tails)


@part
def _noise(quantity: int, phase_noise: float, freedom: float) -> float:
    if quantity == _CHI2:  # Its cube root is close to normal (Wilson and Hilferty).
        return math.sqrt(2 / (9 * freedom))
    return 0.5 if quantity == _HITS else phase_noise


@part
def chi2_limit(numbers: Record, watch: Watch, sigmas: float, freedom: float) -> float:
    """The reduced χ² above which a frame is suspect."""
    return (1 + sigmas * _usual(numbers, watch, _CHI2) * _noise(_CHI2, 0.0, freedom)) ** 3


@part
def assess(
    numbers: Record, watch: Watch, chi2: float, hits: int, phase_noise: float, freedom: float
) -> float:
    """Compare the latest frame with the recent ones; return the largest departure, in σ."""
    watch.latest[_HITS] = math.sqrt(hits)
    watch.latest[_CHI2] = chi2 ** (1 / 3) - 1
    worst = 0.0
    for i in range(WATCHED):
        departure = (watch.latest[i] - watch.level[i]) / _noise(i, phase_noise, freedom)
        if i >= _HITS:
            departure = max(departure, 0.0)
        watch.sigmas[i] = abs(departure) / _usual(numbers, watch, i)
        worst = max(worst, watch.sigmas[i])
    return worst if numbers.watched >= _BLIND_FRAMES else 0.0


@part
def stretch_departure(numbers: Record, watch: Watch, over_shift: float) -> tuple[float, float]:
    """The latest stretch less its level, in pixels, and the share of such that is photon noise.

    `over_shift` is the stretch's photon variance over the shift's.
    """
    departure_px = 2 * (watch.latest[_PERIOD] - watch.level[_PERIOD]) / numbers.wavenumber
    share = over_shift / max(4 * watch.scatter[_PERIOD], over_shift)
    return departure_px, share if numbers.watched >= _LEVEL_FRAMES else 0.0


@part
def misfits(watch: Watch, limit: float) -> bool:
    """Whether the latest frame differs from the template in a way that the terms do not cover."""
    return bool(max(watch.sigmas[_CHI2], watch.sigmas[_HITS]) > limit)


@part
def accept(numbers: Record, watch: Watch, phase_noise: float, freedom: float) -> None:
    """Let an ordinary frame move each level, its trend and its scatter."""
    numbers.watched += 1
    to_level = 1 / min(numbers.watched, _LEVEL_FRAMES)
    to_scatter = 1 / min(max(numbers.watched - 3, 1), _SCATTER_FRAMES)
    for i in range(WATCHED):
        departure = watch.latest[i] - watch.level[i]
        square = (departure / _noise(i, phase_noise, freedom)) ** 2
        watch.scatter[i] += to_scatter * (square - watch.scatter[i])
        if i != _CHI2:  # Its level is 1 for good.
            if i != _HITS and numbers.watched > _LEVEL_FRAMES:
                watch.trend[i] += departure / (_LEVEL_FRAMES * _TREND_FRAMES)
            watch.level[i] += to_level * departure + watch.trend[i]
    # Limits use the scatter of a while ago, or a change that builds up over many frames would
    # push its own limit ahead of it.
    if numbers.watched < 2 * _DELAY_FRAMES or numbers.watched % _DELAY_FRAMES == 0:
        copy(watch.scatter if numbers.watched < 2 * _DELAY_FRAMES else watch.pending, watch.settled)
        copy(watch.scatter, watch.pending)


@part
def reject(watch: Watch, limit: float, widen: bool) -> None:
    """Pass over a suspect frame. Widening its limits keeps an excursion from recurring for ever."""
    for i in range(WATCHED):
        watch.level[i] += watch.trend[i]
        if widen and watch.sigmas[i] > limit:
            watch.scatter[i] = 1.3 * max(1.0, watch.scatter[i])
            watch.pending[i] = 1.3 * max(1.0, watch.pending[i])
            watch.settled[i] = 1.3 * max(1.0, watch.settled[i])


@part
def rebase(numbers: Record, model: Model, watch: Watch, terms: Floats, scratch: Floats) -> None:
    """Keep the levels true after the template has taken in `terms`."""
    express(numbers, model, terms, scratch)
    for i in range(_HITS):
        watch.level[i] -= scratch[i]
    watch.level[_FLUX] /= 1 + scratch[_FLUX]


@part
def settle(watch: Watch, on_template: bool) -> None:
    """Take a lasting change as the new normal: the template's own terms, or the latest frame's."""
    fill(watch.trend, 0.0)
    for i in range(_CHI2):
        watch.level[i] = 0.0 if on_template and i != _HITS else watch.latest[i]


@part
def name_cause(
    numbers: Record, watch: Watch, limit: float, phase_noise: float, freedom: float
) -> tuple[int, float]:
    """The cause that accounts for most of the change, and its size as a fraction."""
    for i in range(_HITS):
        watch.sigmas[i] = (watch.latest[i] - watch.level[i]) * (watch.sigmas[i] > limit)
    changes = watch.sigmas
    shape = 0.0
    for i in range(_ENVELOPE, _HITS):
        shape += changes[i] ** 2
    if changes[_CHI2] > limit:
        shape += ((1 + watch.latest[_CHI2]) ** 3 - 1) * freedom * phase_noise**2 / 2
    shape = math.sqrt(shape)
    # A change of shape always moves the flux a little too, so shape counts for more.
    flux, background, period = abs(changes[_FLUX]), abs(changes[_BACKGROUND]), abs(changes[_PERIOD])
    largest = max(flux, background, period)
    if changes[_FLUX] * changes[_BACKGROUND] < 0 and 0.5 * flux < background < 2 * flux:
        shape = max(shape, flux)  # The light is the same, so it is the visibility that changed.
    if largest <= 4 * shape:
        return BY_SHAPE, shape
    if largest == flux:
        return BY_FLUX, changes[_FLUX] / (1 + watch.level[_FLUX])
    if largest == background:
        return BY_BACKGROUND, changes[_BACKGROUND] * 0.5 * numbers.peak / abs(numbers.level)
    return BY_PERIOD, changes[_PERIOD] * 4 / (numbers.wavenumber * freedom)
