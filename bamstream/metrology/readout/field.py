"""The fringes of one window as a complex field: their amplitude and phase at every sample."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import Floats, Integers
from bamstream.metrology.readout.geometry import TINY, Singles

Complexes = NDArray[np.complexfloating]

_FEWEST_FRINGES = 2.5  # With fewer, their band runs into the beam's own.
_SHORTEST_PERIOD_PX = 2.2  # Nearer to 2 px, it runs into its mirror image.
_ABOVE_VALLEY = 4.0  # in power. A beam's spectrum only falls, so it never gets there.
_ABOVE_NOISE = 12.0  # over the logarithm of the bins searched: noise gets there once in 160,000
_LEAST_SHARE = 0.01  # of the window's scatter: a beam's sidelobes are weaker
_BAND_EDGE = 0.01  # of the peak's power
_NEAR_PERIOD = 1.25  # A period that the user names may be off by this factor.
_FFT_STEP = 64  # Rows are padded to a multiple, since a large prime factor makes an FFT slow.
_QUANTILE_SAMPLES = 4096  # eight of which lie beyond each of the quantiles
_QUANTILES = (0.002, 0.998)  # They take in a small beam, and leave out Gaia's cosmic rays.
_NOISE_STRIDE = 7  # bins: a median needs no more, and sorting is slow
_ROW_SAMPLES = 512  # enough for a row's variance to 7%
_CUT_SIZES = 4.0  # 3.2σ, which cuts next to nothing of the noise
_QUIETEST_ROW = 1e-3  # of the mean variance: no row is taken to be free of noise
_LAW_ROUNDS = 3  # of reweighting a line, which is plenty


@dataclass(frozen=True)
class Field:
    """The analytic signal of each row within the fringes' band, tapered toward both ends."""

    values: Complexes  # [rows, pixels]
    wavenumber: float  # radians a pixel along the rows, at the spectrum's peak
    tilt: float  # radians a row, at that peak
    light: Floats  # [rows]: the mean of a sample
    variance: Floats  # [rows]: a sample's noise


def field_of(window: Singles, period_px: float | None) -> Field | None:
    """The strongest fringes of `window[rows, pixels]`, or those near a period. None without any."""
    samples = _tamed(window)
    if samples is None:
        return None
    rows, pixels = samples.shape
    weights = taper(np.arange(pixels), pixels).astype(np.float32)
    light = np.einsum("yx,x->y", samples, weights / weights.sum())
    size = -(-pixels // _FFT_STEP) * _FFT_STEP
    spectra = np.fft.rfft((samples - light[:, None]) * weights, size)
    power = np.abs(np.fft.fft(spectra, axis=0)) ** 2
    band = _band(power, size / pixels, size / period_px if period_px else None)
    if band is None:
        return None
    low, peak, high = band
    analytic = np.zeros((rows, size), np.complex64)
    analytic[:, low:high] = spectra[:, low:high]
    wavenumber = 2 * np.pi * peak / size
    return Field(
        values=np.fft.ifft(analytic)[:, :pixels],
        wavenumber=wavenumber,
        tilt=float(np.angle(np.vdot(spectra[:-1, peak], spectra[1:, peak]))),
        light=light.astype(float),
        variance=_row_variance(samples, light.astype(float), wavenumber),
    )


def taper(columns: Integers, pixels: int) -> Floats:
    """Half a sine. It keeps the beam's spectrum from leaking into the fringes' band."""
    return np.asarray(np.sin(np.pi * (columns + 0.5) / pixels))


def _tamed(window: Singles) -> Singles | None:
    """The window with cosmic rays cut down and its gaps filled. None if it is empty or even."""
    some = window.ravel()[:: window.size // _QUANTILE_SAMPLES | 1]
    usable = some[np.isfinite(some)]
    if 2 * len(usable) < len(some):
        return None
    low, high = np.quantile(usable, _QUANTILES)
    if not high > low:
        return None
    samples = window.clip(low - (high - low), high + (high - low))
    gaps = np.isnan(samples)
    if gaps.any():
        samples[gaps] = 0
        means = samples.sum(axis=1) / np.maximum(samples.shape[1] - gaps.sum(axis=1), 1)
        np.copyto(samples, means[:, None], where=gaps)
    return np.asarray(samples)


def _band(
    power: Singles, bins_a_fringe: float, wanted: float | None
) -> tuple[int, int, int] | None:
    """The first bin of the fringes' band along the rows, its peak, and the bin after its last."""
    best, bins = power.max(axis=0), np.arange(power.shape[1])
    # The largest of three bins has none of the nulls that lie between a taper's sidelobes.
    outline = np.maximum(best, np.maximum(np.roll(best, 1), np.roll(best, -1)))
    valley = np.minimum.accumulate(np.where(bins > 0, np.minimum(outline, 2 * best.max()), np.inf))
    valley = np.minimum(valley, _ABOVE_VALLEY * np.minimum.accumulate(np.r_[np.inf, best[1:]]))
    noise = float(np.median(power[:, 1::_NOISE_STRIDE])) / np.log(2)  # It is exponential.
    least = max((_ABOVE_NOISE + np.log(power.size)) * noise, _LEAST_SHARE**2 * float(power.sum()))
    possible = (best > least) & (best >= _ABOVE_VALLEY * valley) & (best == outline)
    possible &= (bins >= _FEWEST_FRINGES * bins_a_fringe) & (
        bins < 2 * bins[-1] / _SHORTEST_PERIOD_PX
    )
    if wanted:
        possible &= (bins > wanted / _NEAR_PERIOD) & (bins < wanted * _NEAR_PERIOD)
    if not possible.any():
        return None
    peak = int(np.where(possible, best - valley, -np.inf).argmax())
    outside = outline < max(_BAND_EDGE * best[peak], _ABOVE_VALLEY * np.median(best).clip(0, least))
    below, above = bins[outside & (bins < peak)], bins[outside & (bins > peak)]
    low = max(below.max(initial=0), min(1 + best[1:peak].argmin(), peak - 1))
    return int(low), peak, int(above.min(initial=bins[-1])) + 1


def _row_variance(samples: Singles, light: Floats, wavenumber: float) -> Floats:
    """Read noise plus photon noise, fitted to what a notch at the fringes leaves of each row."""
    steps, twice_cos = np.diff(samples), np.float32(2 * np.cos(wavenumber))
    stride = samples.shape[1] // _ROW_SAMPLES | 1
    notched = steps[:, 2::stride] + steps[:, :-2:stride] - twice_cos * steps[:, 1:-1:stride]
    # Cosmic rays are cut down to a few times the row's mean size, twice over.
    size = np.abs(notched)
    for _ in range(2):
        size = np.minimum(size, _CUT_SIZES * size.mean(axis=1, keepdims=True))
    gain = 2 + 2 * (1 + float(twice_cos)) ** 2  # of the notch, in variance
    measured = np.pi / 2 * size.mean(axis=1, dtype=float) ** 2 / gain
    floor = _QUIETEST_ROW * measured.mean() + TINY
    law, lit = np.full(len(light), measured.mean() + floor), light.clip(0)
    for _ in range(_LAW_ROUNDS):
        terms = np.column_stack([np.ones(len(lit)), lit]) / law[:, None]
        base, slope = np.linalg.lstsq(terms, measured / law)[0]
        if base < 0 or slope < 0:  # Pixel gain makes it rise faster than photon noise would.
            slope = measured.sum() / lit.sum() if slope > 0 else 0.0
            base = 0.0 if slope else measured.mean()
        law = base + slope * lit + floor
    return np.asarray(np.maximum(law, measured / 2))
