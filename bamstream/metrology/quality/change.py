"""Noticing that a frame has stopped matching its template, and naming how.

χ² misses whatever the fit absorbs, so the fitted terms are watched as well. Each quantity is held
against its recent level, in units of the wider of photon noise and its own recent scatter.
"""

import math
from typing import Annotated, NamedTuple

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.metrology.fit import BY_BACKGROUND, BY_FLUX, BY_HITS, BY_PERIOD, BY_SHAPE, Fit
from bamstream.metrology.model import BACKGROUND, ENVELOPE, STRETCH, Summary, relative_flux

# The watched quantities. The first seven are shares of the signal; four of those are the envelope.
_FLUX, _BACKGROUND, _PERIOD, _ENVELOPE, _HITS, _CHI2, WATCHED = 0, 1, 2, 3, 7, 8, 9

_BLIND_FRAMES = 8  # Fewer say nothing of a scatter. Limits start at twice their final width there.
_FIRST_FRAMES = 3  # Their departures are from a level that is still unknown, and are forgotten.
_LEVEL_FRAMES = 32  # The level's own noise then adds under 1% to a departure's.
_TREND_FRAMES = 4 * _LEVEL_FRAMES  # This ratio damps level and trend critically.
_SCATTER_FRAMES = 128  # which know a standard deviation to 5%
_DELAY_FRAMES = 24  # Limits use the scatter of this long ago, so a slow change cannot outrun them.
_TAILS, _MOST_TAILS = 7.0, 1.5  # Hits too faint to mask widen a limit by 7 √rate, as simulated.
_WIDENING = 1.3  # of a variance at each excursion, so that a few of a kind end their false alarms
_SHAPE_COUNTS = 4  # A change of shape moves the flux too, but by less than this many times as much.
_ALIKE = 2  # Flux and background that move oppositely, within this factor, keep the light the same.


class Watch(Struct):
    """The recent behaviour of each watched quantity."""

    frames: int  # ordinary ones behind the scatter
    latest: Annotated[Floats, WATCHED]
    sigmas: Annotated[Floats, WATCHED]  # the latest departure over its usual size
    level: Annotated[Floats, WATCHED]
    trend: Annotated[Floats, WATCHED]  # of the level, a frame
    scatter: Annotated[Floats, WATCHED]  # mean square departure, in units of photon noise
    pending: Annotated[Floats, WATCHED]  # the scatter a short while ago
    settled: Annotated[Floats, WATCHED]  # and before that


class Precision(NamedTuple):
    """What noise alone does to one frame."""

    phase_rad: float  # the error of its fringes' phase
    freedom: int  # of its χ²
    hit_rate: float
    hits_are_bright: bool = False  # as those of cosmic rays are, and not those of a new shape


@part
def _express(summary: Summary, terms: Floats) -> tuple[float, ...]:
    """Fitted terms as watched quantities, each scaled to be about as noisy as the phase."""
    flux, e = relative_flux(summary, terms), terms[ENVELOPE:]
    background, period = 2 * terms[BACKGROUND] / summary.peak, terms[STRETCH] * summary.wavenumber
    # The envelope's Legendre coefficients.
    l1, l2, l3, l4 = e[1] + e[3] * 3 / 5, e[2] * 2 / 3 + e[4] * 4 / 7, e[3] * 2 / 5, e[4] * 8 / 35
    half = 0.5 / flux
    return flux - 1, background, period / 2, l1 * half, l2 * half, l3 * half, l4 * half


@part
def _noise(quantity: int, precision: Precision) -> float:
    """The cube root of χ² is close to normal (Wilson and Hilferty), as is the root of a count."""
    if quantity == _CHI2:
        return math.sqrt(2 / (9 * precision.freedom))
    return 0.5 if quantity == _HITS else precision.phase_rad


@part
def assess(
    watch: Watch, summary: Summary, terms: Floats, hits: int, precision: Precision, limit: float,
    fit: Fit,
) -> None:  # fmt: skip
    """Compare a frame with the recent ones, and give `fit` its `change_sigmas` and `chi2_limit`."""
    for i, value in enumerate(_express(summary, terms)):
        watch.latest[i] = value
    watch.latest[_HITS], watch.latest[_CHI2] = math.sqrt(hits), fit.chi2 ** (1 / 3) - 1
    tails = min(_TAILS * math.sqrt(precision.hit_rate), _MOST_TAILS)
    widened, worst = 1 + _BLIND_FRAMES / (1 + watch.frames) + tails, 0.0
    for i in range(WATCHED):
        usual = _noise(i, precision) * math.sqrt(max(1.0, watch.settled[i])) * widened
        departure = watch.latest[i] - watch.level[i]
        watch.sigmas[i] = (max(departure, 0.0) if i >= _HITS else abs(departure)) / usual
        worst = max(worst, watch.sigmas[i])
        if i == _CHI2:
            fit.chi2_limit = (1 + limit * usual) ** 3
    fit.change_sigmas = worst if watch.frames >= _BLIND_FRAMES else 0.0


@part
def stretch_departure(watch: Watch, wavenumber: float, over_shift: float) -> tuple[float, float]:
    """The latest stretch less its level, in pixels, and the share of such that is photon noise.

    `over_shift` is the stretch's photon variance over the shift's.
    """
    departure_px = 2 * (watch.latest[_PERIOD] - watch.level[_PERIOD]) / wavenumber
    share = over_shift / max(2**2 * watch.scatter[_PERIOD], over_shift)
    return departure_px, share if watch.frames >= _LEVEL_FRAMES else 0.0


@part
def contrast_scatter(watch: Watch) -> float:
    """How unsteady the fringes' contrast has lately been, in units of photon noise."""
    return float(watch.scatter[_BACKGROUND])


@part
def misfits(watch: Watch, limit: float) -> bool:
    """Whether the latest frame differs from the template in a way that the terms do not cover."""
    return bool(max(watch.sigmas[_CHI2], watch.sigmas[_HITS]) > limit)


@part
def accept(watch: Watch, precision: Precision) -> None:
    """Let an ordinary frame move each level, its trend and its scatter."""
    watch.frames += 1
    to_level = 1 / min(watch.frames, _LEVEL_FRAMES)
    to_scatter = 1 / min(max(watch.frames - _FIRST_FRAMES, 1), _SCATTER_FRAMES)
    for i in range(WATCHED):
        departure = watch.latest[i] - watch.level[i]
        square = (departure / _noise(i, precision)) ** 2
        watch.scatter[i] += to_scatter * (square - watch.scatter[i])
        if i != _CHI2:  # Its level is 1 for good.
            if i != _HITS and watch.frames > _LEVEL_FRAMES:
                watch.trend[i] += departure / (_LEVEL_FRAMES * _TREND_FRAMES)
            watch.level[i] += to_level * departure + watch.trend[i]
    early = watch.frames < 2 * _DELAY_FRAMES
    if early or watch.frames % _DELAY_FRAMES == 0:
        for i in range(WATCHED):
            watch.settled[i] = watch.scatter[i] if early else watch.pending[i]
            watch.pending[i] = watch.scatter[i]


@part
def reject(watch: Watch, limit: float, widen: bool) -> None:
    """Pass over a suspect frame. Widening its limits keeps an excursion from recurring for ever."""
    for i in range(WATCHED):
        watch.level[i] += watch.trend[i]
        if widen and watch.sigmas[i] > limit:
            watch.scatter[i] = _WIDENING * max(1.0, watch.scatter[i])
            watch.pending[i] = _WIDENING * max(1.0, watch.pending[i])
            watch.settled[i] = _WIDENING * max(1.0, watch.settled[i])


@part
def rebase(watch: Watch, summary: Summary, terms: Floats) -> None:
    """Keep the levels true after the template has taken in `terms`."""
    taken = _express(summary, terms)
    for i, value in enumerate(taken):
        watch.level[i] -= value
    watch.level[_FLUX] /= 1 + taken[_FLUX]


@part
def settle(watch: Watch, on_template: bool) -> None:
    """Take a lasting change as the new normal: the template's own terms, or the latest frame's."""
    for i in range(_CHI2):
        watch.level[i] = 0.0 if on_template and i != _HITS else watch.latest[i]
        watch.trend[i] = 0.0


@part
def _change(watch: Watch, quantity: int, limit: float) -> float:
    departure = watch.latest[quantity] - watch.level[quantity]
    return departure if watch.sigmas[quantity] > limit else 0.0


@part
def name_cause(
    watch: Watch, summary: Summary, pixels: int, precision: Precision, limit: float
) -> tuple[int, float]:
    """The cause that accounts for most of the change, and its size as a fraction."""
    if watch.sigmas[_HITS] > limit and precision.hits_are_bright:  # What they hide moves all else.
        return BY_HITS, watch.latest[_HITS] ** 2 / pixels
    flux, background = _change(watch, _FLUX, limit), _change(watch, _BACKGROUND, limit)
    period, shape = _change(watch, _PERIOD, limit), 0.0
    for i in range(_ENVELOPE, _HITS):
        shape += _change(watch, i, limit) ** 2
    if watch.sigmas[_CHI2] > limit:
        excess = ((1 + watch.latest[_CHI2]) ** 3 - 1) * precision.freedom
        shape += excess * precision.phase_rad**2 / 2
    shape, largest = math.sqrt(shape), max(abs(flux), abs(background), abs(period))
    if flux * background < 0 and abs(flux) / _ALIKE < abs(background) < _ALIKE * abs(flux):
        shape = max(shape, abs(flux))  # It is the visibility that changed.
    if not shape and not largest:  # Only single pixels have changed.
        return BY_HITS, watch.latest[_HITS] ** 2 / pixels
    if largest <= _SHAPE_COUNTS * shape:
        return BY_SHAPE, shape
    if largest == abs(flux):
        return BY_FLUX, flux / (1 + watch.level[_FLUX])
    if largest == abs(background):
        return BY_BACKGROUND, background * summary.peak / (2 * abs(summary.level))
    return BY_PERIOD, 2 * period / summary.wavenumber / ((pixels - 1) / 2)
