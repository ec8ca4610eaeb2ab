"""A given template as the estimators' model, at any shift.

A channel learns from many frames what moves and what stays. Of one profile all that can be said is
that white noise, such as pixel gain, stays with the pixels. The rest moves by Fourier's shift
theorem, after linear prediction has carried it past the ends so that they do not ring.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage, signal, special

from bamstream.errors import InputError
from bamstream.kernels.jit import kernel
from bamstream.messages import Floats
from bamstream.metrology.estimators import ct
from bamstream.metrology.model import Model, new_model
from bamstream.metrology.template.carrier import find_carrier

_ORDER, _FITTED = 40, 240  # of the prediction, which can then follow ten harmonics; and its pixels
_RUN_OUT, _FADE_PX = 128, 12  # Fading this slowly adds nothing beyond 0.5 rad a pixel, to 10⁻⁷.
_WILDEST = 10  # times the template's range: such a prediction has run away
# White noise in so many bins passes the quietest twentieth of such bands this far once in 10⁴.
_BAND, _QUIET, _ABOVE_QUIET = 15, 0.05, 6.0
_HARMONICS, _APART_RAD = 4, 0.3  # An aliased one is known for what it is only this far from others.
_LEEWAY_PX = 0.5  # past the ends, where the prediction is as good as the template
_LEAST_LIGHT = 0.01  # of the range: darker pixels say nothing of their gain

_prepare = kernel(ct.prepare)


class Placed(NamedTuple):
    """The template at one shift. `origin_px` is where in it each pixel's light comes from."""

    model: Model
    correlator: ct.Correlator
    origin_px: Floats
    known: NDArray[np.bool_]


class MovableTemplate:
    """Raises `InputError` if the template has no fringes."""

    def __init__(self, template: Floats) -> None:
        if (k := find_carrier(template)) is None:
            raise InputError("the template has no fringes")
        self._missing = ~np.isfinite(template)
        whole = mended(template, k)
        self._level = whole.mean()
        self._size = fft.next_fast_len(len(whole) + 2 * _RUN_OUT, real=True)
        spectrum = fft.rfft(_continued(whole - self._level), self._size)
        power = ndimage.uniform_filter1d(np.abs(spectrum) ** 2, _BAND)
        self._spectrum = spectrum * (power > _ABOVE_QUIET * np.quantile(power, _QUIET))

        bins = math.tau * fft.rfftfreq(self._size)
        near = np.abs(bins / k - 1) < 0.25
        self.wavenumber = float(np.average(bins[near], weights=np.abs(spectrum[near]) ** 2))
        self._wavenumbers = _unaliased(bins, self.wavenumber)
        moving = self._moved(0.0)[0]
        lit = moving > _LEAST_LIGHT * np.ptp(moving)
        self._gain = np.divide(whole, moving, out=np.ones(len(whole)), where=lit)
        self._offset = whole - self._gain * moving

    def at(self, shift_px: float) -> Placed:
        """A pixel is not `known` if it shows what lies beyond the template, or a hole in it."""
        moving, slope, curve = self._moved(shift_px)
        model, correlator = new_model(len(moving)), ct.new_correlator(len(moving))
        model.moving[:], model.response[:] = moving, self._gain
        model.value[:] = self._gain * moving + self._offset
        model.slope[:], model.half_curve[:] = self._gain * slope, self._gain * curve / 2
        model.numbers.expansion_px, model.numbers.wavenumber = shift_px, self.wavenumber
        _prepare(correlator, model)
        x = np.arange(len(moving), dtype=np.float64)
        origin = x - shift_px
        inside = (origin > -_LEEWAY_PX) & (origin < x[-1] + _LEEWAY_PX)
        known = inside & ~self._missing & (np.interp(origin, x, self._missing) < 0.5)
        return Placed(model, correlator, origin, known)

    def _moved(self, shift_px: float) -> Floats:
        """The moving part, its slope and its curvature."""
        rate = 1j * self._wavenumbers
        spectra = self._spectrum * np.exp(-rate * shift_px) * rate ** np.c_[:3]
        lines = fft.irfft(spectra, self._size)[:, _RUN_OUT:][:, : len(self._missing)]
        return np.asarray(lines + np.c_[[self._level, 0, 0]])


def mended(line: Floats, wavenumber: float) -> Floats:
    """Missing pixels take a local fit of the fringes, with a parabola for each amplitude."""
    known = np.isfinite(line)
    whole, x = np.array(line), np.flatnonzero(known)
    for pixel in np.flatnonzero(~known):
        near = x[np.argsort(np.abs(x - pixel))[: max(30, int(2 * math.tau / wavenumber))]] - pixel
        waves = np.array([np.ones(len(near)), np.cos(wavenumber * near), np.sin(wavenumber * near)])
        design = np.vstack([waves * (near / np.abs(near).max()) ** power for power in range(3)])
        whole[pixel] = np.linalg.lstsq(design.T, line[near + pixel])[0][:2].sum()
    return whole


def _continued(line: Floats) -> Floats:
    fade = special.erfc((np.arange(_RUN_OUT) - _RUN_OUT / 2) / (math.sqrt(2) * _FADE_PX)) / 2
    before, after = fade * _predicted(line[::-1]), fade * _predicted(line)
    return np.concatenate([before[::-1], line, after])


def _predicted(line: Floats) -> Floats:
    """What follows a line, by the highest order of linear prediction that stays tame."""
    for order in range(min(_ORDER, len(line) // 3), 0, -1):
        runs = sliding_window_view(line[-_FITTED:], order + 1)[:, ::-1]
        poles = np.append(1, -np.linalg.lstsq(runs[:, 1:], runs[:, 0])[0])
        start = signal.lfiltic([1], poles, line[::-1])
        ahead = signal.lfilter([1], poles, np.zeros(_RUN_OUT), zi=start)[0]
        if np.abs(ahead).max() < _WILDEST * np.ptp(line):
            return np.asarray(ahead)
    return np.full(_RUN_OUT, line[-1])


def _unaliased(bins: Floats, k: float) -> Floats:
    """Each bin's true wavenumber: a harmonic that sampling has folded moves as it did before."""
    harmonics = k * np.arange(_HARMONICS + 1)
    folded = np.angle(np.exp(1j * harmonics))
    true = bins.copy()
    for order in np.flatnonzero(harmonics > math.pi):
        place = abs(folded[order])
        apart = min(*np.abs(place - np.abs(folded[:order])), 2 * (math.pi - place))
        if apart > _APART_RAD:
            own = np.abs(bins - place) < apart / 3
            true[own] = bins[own] - place + math.copysign(harmonics[order], folded[order])
    return true
