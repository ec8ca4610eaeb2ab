"""Choosing a window's geometry from the field of its fringes.

The phase of row y at pixel x is `common(x) + row(y) + warp(y, x)`. Tilt and bow are in the rows'
phases, which are free. The warp is a low polynomial, for fringes that fan out or curve unevenly.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from bamstream.messages import Floats, Integers
from bamstream.metrology.readout.field import Complexes, Field
from bamstream.metrology.readout.geometry import OFFSET_TERMS, TINY, Geometry
from bamstream.metrology.readout.merit import coherence, information, is_better, sample_columns

_BLOCKS = 16  # along a row: enough for a warp of several fringes
_ROUNDS = 3  # of the power method, whose first singular value stands far above the second
_WARP_DEGREES = (4, 3)  # of the warp's slope along the rows, in y and in x
_COMMON_DEGREE = 4  # of the wavenumber along the profile
_WIDEST_CHIRP = 4.0  # The local wavenumber is held within this factor below the carrier's...
_HIGHEST_WAVENUMBER = 0.95 * np.pi  # ...and below the sampling limit.
_RIDGE = 1e-4  # of the data's weight: it keeps a polynomial tame where there is no light
_ROW_PHASE_NOISE = 0.05  # radians. Rows are smoothed until it is this low, which costs 0.1%...
_MOST_SMOOTHED = 0.25  # ...but over no more than this share of them, or a bow would be lost.
_FAINTEST_ROW = 1e-3  # of the best row's information: a fainter one is left out
_TIE = 1e-3  # pixels of fraction for each pixel of offset: the nearer of equal choices wins
_WORTH = 1.006  # in variance, or 0.3% of the error: for less, the simpler geometry is kept
_WORTH_A_WARP = 1.02  # A warp must gain more, since its rows cannot choose their fractions...
_END_EFFECT = 3.0  # ...and more again, over the number of fringes squared: the ends bend the field.


def survey(field: Field) -> Geometry:
    """The simplest geometry that keeps the information in these fringes."""
    pixels = field.values.shape[1]
    values = field.values[:, sample_columns(pixels)].astype(complex)
    unwarped = list(_candidates(field, values, np.zeros(values.shape)))
    rigid = [each for each in unwarped if not each.warped]
    best = _best(field, rigid, _WORTH)
    worth = _WORTH_A_WARP + _END_EFFECT * (2 * np.pi / (best.wavenumber * pixels)) ** 2
    if coherence(field, best) * worth > 1:
        return best
    first = _warp(values)  # It falls short where the phase turns far within a block.
    warp = first + _warp(values * np.exp(-1j * first))
    others = [each for each in (*unwarped, *_candidates(field, values, warp)) if each.warped]
    return _best(field, [best, _best(field, others, _WORTH)], worth) if others else best


def _best(field: Field, geometries: list[Geometry], worth: float) -> Geometry:
    """The first, unless a later one is better by the factor `worth`."""
    best, most = geometries[0], information(field, geometries[0])
    for geometry in geometries[1:]:
        if is_better(merit := information(field, geometry), most, worth):
            best, most = geometry, merit
    return best


def _candidates(field: Field, values: Complexes, warp: Floats) -> Iterator[Geometry]:
    """Geometries for fringes with this warp, the simplest first."""
    rows, pixels = field.values.shape
    columns = sample_columns(pixels)
    u = 2 * columns / (pixels - 1) - 1
    amplitudes = _row_amplitudes(field, values * np.exp(-1j * warp))
    phases = np.angle(amplitudes)[:, None] + warp
    phases -= phases[_middle_row(amplitudes)]  # The profile has the fringes of that row.
    wavenumbers = _wavenumbers(field, np.abs(amplitudes)[:, None] * np.exp(-1j * phases), u)
    wavenumber = float(np.average(wavenumbers, weights=np.abs(values).sum(axis=0)))
    weights = _weights(field, np.abs(amplitudes))
    to_terms = np.linalg.pinv(legendre.legvander(u, OFFSET_TERMS - 1))
    evens = [Geometry.rigid(np.zeros(rows), wavenumber)]
    for hops in (0, 1):
        offsets = _offsets(phases, wavenumbers, columns, pixels, hops)
        evens.append(Geometry.rigid(offsets[:, len(u) // 2], wavenumber))
        evens.append(replace(evens[0], offsets_px=np.einsum("tj,yj->yt", to_terms, offsets)))
    for even in evens:
        yield from (even, replace(even, weights=weights))


def _warp(values: Complexes) -> Floats:
    """The phase `[rows, columns]` that is neither common to a row nor common to a column."""
    blocks = values.reshape(len(values), _BLOCKS, -1)
    common = blocks[np.abs(blocks).sum(axis=2).argmax(axis=0), np.arange(_BLOCKS)]
    for _ in range(_ROUNDS):  # Within a block, the rows differ by one complex factor.
        common = common / (np.linalg.norm(common, axis=1, keepdims=True) + TINY)
        factors = np.einsum("ybc,bc->yb", blocks, common.conj())
        common = np.einsum("ybc,yb->bc", blocks, factors.conj())
    # From block to block the phase changes little, so its slope needs no unwrapping.
    steps = factors[:, 1:] * factors[:, :-1].conj()
    steps *= steps.sum(axis=0).conj() / (np.abs(steps.sum(axis=0)) + TINY)
    across = legendre.legvander(np.linspace(-1, 1, len(values)), _WARP_DEGREES[0])
    along = legendre.legvander(np.linspace(-1, 1, _BLOCKS + 1)[1:-1], _WARP_DEGREES[1])
    terms = np.einsum("ym,bn->ybmn", across, along).reshape(steps.size, -1)
    slope = _fit(terms, np.angle(steps).ravel() * _BLOCKS / 2, np.abs(steps).ravel())
    u = np.linspace(-1, 1, 2 * values.shape[1] + 1)[1::2]
    integral = legendre.legint(slope.reshape(across.shape[1], -1), axis=1)
    return np.asarray(np.einsum("ym,mj->yj", across, legendre.legval(u, integral.T)))


def _row_amplitudes(field: Field, values: Complexes) -> Complexes:
    """Each row's complex amplitude, smoothed across the rows as far as its noise requires."""
    rows, pixels = field.values.shape
    ramp = np.exp(1j * field.tilt * np.arange(rows))
    common = values[np.argmax(np.sum(np.abs(values) ** 2, axis=1) / field.variance)]
    for _ in range(_ROUNDS):
        common = common / (np.linalg.norm(common) + TINY)
        amplitudes = np.einsum("yj,j->y", values, common.conj())
        # The analytic signal has half the amplitude, and the taper halves its power.
        snr2 = 4 * pixels * np.abs(amplitudes) ** 2 / (len(common) * field.variance)
        span = 1 / (_ROW_PHASE_NOISE**2 * np.average(snr2, weights=snr2 + TINY) + TINY)
        amplitudes = ramp * _smoothed(amplitudes / ramp, min(span, _MOST_SMOOTHED * rows))
        common = np.einsum("yj,y->j", values, amplitudes.conj() / field.variance)
    return np.asarray(amplitudes)


def _smoothed(values: Complexes, span: float) -> Complexes:
    """A running mean with triangular weights, worth about `span` values."""
    if not (reach := int(0.75 * span)):  # A triangle is worth 1.5 times its half width.
        return values
    kernel = np.bartlett(2 * reach + 3)[1:-1]
    total, count = (np.convolve(v, kernel)[reach:-reach] for v in (values, np.ones(len(values))))
    return np.asarray(total / count)


def _middle_row(amplitudes: Complexes) -> int:
    power = np.cumsum(np.abs(amplitudes) ** 2)
    return int(np.searchsorted(power, power[-1] / 2))


def _wavenumbers(field: Field, factors: Complexes, u: Floats) -> Floats:
    """The local wavenumber at each column, from the rows as `factors` bring them into phase."""
    columns = sample_columns(field.values.shape[1])
    here, after = (np.einsum("yj,yj->j", field.values[:, columns + n], factors) for n in (0, 1))
    steps = after * here.conj() * np.exp(-1j * field.wavenumber)
    terms = np.asarray(legendre.legvander(u, _COMMON_DEGREE), float)
    change = np.einsum("jt,t->j", terms, _fit(terms, np.angle(steps), np.abs(steps)))
    lowest = field.wavenumber / _WIDEST_CHIRP
    return np.asarray(field.wavenumber + change).clip(lowest, _HIGHEST_WAVENUMBER)


def _offsets(
    phases: Floats, wavenumbers: Floats, columns: Integers, pixels: int, hops: int
) -> Floats:
    """The offsets that undo `phases[rows, columns]`.

    A row is moved to its nearest fringe, so a steep tilt costs no more of the window's ends than
    a slight one. It may go `hops` fringes further, where that leaves a smaller fraction of a pixel.
    """
    middle = len(columns) // 2
    turns = np.arange(-hops, hops + 1)
    nearest = np.angle(np.exp(1j * phases[:, middle]))
    moves = (nearest[:, None] + 2 * np.pi * turns) / wavenumbers[middle]
    fractions = np.abs(moves - np.rint(moves)) + _TIE * np.abs(moves)
    chosen = nearest + 2 * np.pi * turns[fractions.argmin(axis=1)]
    phases = phases + (chosen - phases[:, middle])[:, None]

    offsets, slope = -phases / wavenumbers, np.gradient(phases, axis=1) * len(columns) / pixels
    for _ in range(2):  # Solve common(x + d) + phase(x + d) = common(x) for d.
        local = np.interp(columns + offsets / 2, columns, wavenumbers) + slope
        offsets = -phases / np.maximum(local, wavenumbers / _WIDEST_CHIRP)
    return np.asarray(offsets)


def _weights(field: Field, amplitudes: Floats) -> Floats:
    """Amplitude over variance, scaled so that the profile still holds the window's light."""
    weights = amplitudes / field.variance
    weights[weights * amplitudes < _FAINTEST_ROW * np.max(weights * amplitudes)] = 0
    light = np.abs(field.light) + TINY
    return np.asarray(weights * light.sum() / (np.sum(weights * light) + TINY))


def _fit(terms: Floats, values: Floats, weights: Floats) -> Floats:
    weighted = terms * (weights / (weights.sum() + TINY))[:, None]
    normal = np.einsum("ni,nj->ij", weighted, terms) + _RIDGE * np.eye(terms.shape[1])
    return np.asarray(np.linalg.solve(normal, np.einsum("ni,n->i", weighted, values)))
