"""Where lines of pixels have fringes, and of what period, from their Morlet wavelet transform.

It needs no template, so it has something to show when the pipeline has found nothing.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from bamstream.messages import Floats, Integers

SAME_PERIOD = 0.08
"""As near as the wavelet can tell two periods apart."""
SURE_FRINGES = 6
"""Fewer in a line may not stand out from the shape of the beam."""

_STEPS = 12  # periods tried in each octave: a little closer than the wavelet can tell apart
_WIDTH = 1.5  # the wavelet's σ in periods, which resolves a tenth of a period
_WIDEST = 1 / 6  # and as a share of the line
_FEWEST_FRINGES = 2.5
_PLACES = 400
_MOST_LINES, _MOST_SAMPLES = 32, 2**16
_BUNDLE = 12
_OF_LINES = 0.8  # the quantile over lines: a few cosmic rays do not count, and dark lines need not
# A peak over the quiet periods beside it. Noise gets there in spots, but not along a stretch.
_PROMINENCE = 4.0
_HARMONICS = 3.0  # how far harmonics may raise the shorter periods over that
_ABOVE_NOISE = 4.5  # over the whole map's lower quartile: 3.4σ for a single line
_LONG_FRINGES, _LONG_SHARE = 8, 0.4  # either makes a stretch
_ROUNDING = 1e-9
_FAINTEST = 0.1  # of the strong fringes: below that, pixels add little to a measurement


@dataclass(frozen=True)
class Survey:
    """`amplitude` is `[periods, places]`. `ridge_px` and `contrast` are NaN off the fringes."""

    places: Integers
    periods_px: Floats
    amplitude: Floats
    ridge_px: Floats
    contrast: Floats
    middle_periods_px: list[float]
    """In the middle of the span: the ridge's, then any others that are not its harmonics."""
    lit_lines: range
    """From the first to the last line that has the fringes."""

    @property
    def span(self) -> range:
        """The pixels that have fringes; empty if there are none."""
        on = self.places[np.isfinite(self.ridge_px)]
        return range(on[0], on[-1] + 1) if len(on) else range(0)

    def includes(self, periods_px: Floats) -> NDArray[np.bool_]:
        """Which of these periods are to be seen somewhere in the span."""
        seen = np.append(self.ridge_px, self.middle_periods_px)
        return np.asarray((np.abs(periods_px[:, None] / seen - 1) < SAME_PERIOD).any(axis=1))


def survey(lines: Floats) -> Survey:
    """Survey `[lines, pixels]`, in which 0 is no light.

    The lines need not be in phase. If neighbours nearly are, their mean shows fainter fringes.
    """
    singly = _survey(lines, 1)
    if singly.span or len(lines) < _BUNDLE:
        return singly
    bundled = _survey(lines, _BUNDLE)
    return bundled if bundled.span else singly


def _survey(lines: Floats, bundle: int) -> Survey:
    count, pixels = lines.shape
    chosen = _spread(count - bundle + 1, min(_MOST_LINES, max(_MOST_SAMPLES // pixels, 2)))
    places = _spread(pixels, _PLACES)
    periods = 2 ** np.arange(1, np.log2(pixels), 1 / _STEPS)
    widths = np.minimum(_WIDTH * periods, _WIDEST * pixels)
    lines = _filled(np.concatenate([lines[start : start + bundle] for start in chosen]))
    lines = lines.reshape(len(chosen), bundle, pixels).mean(axis=1)
    by_line, level = _transform(lines, periods, widths, places)
    amplitude = np.quantile(by_line, _OF_LINES, axis=1)

    possible = (periods <= pixels / _FEWEST_FRINGES)[:, None] & (amplitude > _ROUNDING)
    levelled = amplitude * np.sqrt(widths)[:, None]  # so that white noise is flat
    possible &= levelled > _ABOVE_NOISE * np.quantile(levelled, 0.25)
    peaks, clear = _peaks(levelled) & possible
    ridge, on = _best_stretch(places, periods, amplitude * clear, amplitude * peaks)

    ridge_px, contrast = np.full((2, len(places)), np.nan)
    in_middle, lit_lines = [], range(0)
    if len(on):
        on = on[_swinging(lines, places[on], periods[ridge[on]].max())]
        ridge_px[on], height = _refined(periods, amplitude[:, on], ridge[on])
        light = np.quantile(level[ridge[on], :, on], _OF_LINES, axis=1)
        contrast[on] = height / np.where(light > 0, light, np.nan)
        middle = on[len(on) // 3 : len(on) - len(on) // 3]
        main_px = float(np.median(ridge_px[middle]))
        in_middle = [main_px, *_other_periods(periods, amplitude[:, middle], main_px)]
        of_lines = by_line[ridge[on], :, on].mean(axis=0)
        lit = chosen[of_lines >= _FAINTEST * of_lines.max()]
        lit_lines = range(lit[0], lit[-1] + bundle)
    return Survey(places, periods, amplitude, ridge_px, contrast, in_middle, lit_lines)


def _spread(size: int, most: int) -> Integers:
    return np.linspace(0, size - 1, min(size, most)).round().astype(np.int64)


def _filled(lines: Floats) -> Floats:
    """Missing pixels from their neighbours, and a scale on which nothing overflows."""
    filled, x = np.zeros(lines.shape), np.arange(lines.shape[1])
    for row, line in zip(filled, lines, strict=True):
        if (known := np.isfinite(line)).any():
            row[:] = np.interp(x, x[known], line[known])
    return filled / (np.abs(filled).max() or 1.0)


def _transform(lines: Floats, periods: Floats, widths: Floats, places: Integers) -> Floats:
    """The local amplitude at each period and the local mean, each `[periods, lines, places]`."""
    size = fft.next_fast_len(2 * lines.shape[1])
    x = fft.fftfreq(size, 1 / size)
    # The last line is flat. It shows how much of a window is cut off at the ends.
    spectra = fft.fft(np.vstack([lines, np.ones(lines.shape[1])]), size)
    found = np.empty((2, len(periods), len(lines), len(places)))
    for step, (period, width) in enumerate(zip(periods, widths, strict=True)):
        window = np.exp(-0.5 * (x / width) ** 2)
        kernels = fft.fft([window, window * np.exp(2j * np.pi * x / period)])
        plain, wave = fft.ifft(spectra * kernels[:, None])[..., places]
        level = plain[:-1].real / plain[-1].real
        found[:, step] = 2 * np.abs(wave[:-1] - level * wave[-1]) / plain[-1].real, level
    return found


def _peaks(height: Floats) -> NDArray[np.bool_]:
    """Those that stand over the shorter periods or the longer, and those that are clear of both.

    A beam's own shape, or an edge, only grows with the period. So it never makes a clear peak.
    """
    peaks = np.zeros((2, *height.shape), bool)
    near, far = _STEPS // 4, 3 * _STEPS // 2
    for step in range(1, len(height) - near - 1):
        top = np.where(height[step] > height[[step - 1, step + 1]].max(axis=0), height[step], 0)
        longer = np.quantile(height[step + near : step + far], 0.25, axis=0)
        shorter = longer
        if step > 2 * near:
            shorter = np.quantile(height[max(step - far, 0) : step - near], 0.25, axis=0)
        peaks[0, step] = top > _PROMINENCE * np.minimum(longer, shorter)
        peaks[1, step] = top > _PROMINENCE * np.maximum(longer, shorter / _HARMONICS)
    return peaks


def _best_stretch(
    places: Integers, periods: Floats, clear: Floats, peaks: Floats
) -> tuple[Integers, Integers]:
    """A period's index for each place, and the places of the strongest long and smooth ridge.

    `clear` and `peaks` are the amplitudes of such peaks, and 0 elsewhere.
    """

    def fringes(ridge: Integers, run: Integers) -> float:
        return float(np.ptp(places[run]) * np.mean(1 / periods[ridge[run]]))

    strongest, strength = clear.argmax(axis=0), clear.max(axis=0)
    breaks = (np.abs(np.diff(strongest)) > _STEPS // 4) | np.diff(strength > 0)
    runs = np.split(np.arange(len(places)), 1 + np.flatnonzero(breaks))
    for run in sorted(runs, key=lambda run: -strength[run].sum()):
        if strength[run[0]] and fringes(strongest, run) >= _FEWEST_FRINGES:
            ridge = strongest.copy()
            run = _followed(ridge, run, peaks)
            if fringes(ridge, run) >= _LONG_FRINGES or len(run) >= _LONG_SHARE * len(places):
                return ridge, run
    return strongest, np.arange(0)


def _followed(ridge: Integers, run: Integers, strengths: Floats) -> Integers:
    """The run, less its faint ends or else continued along lesser peaks, which go into `ridge`."""
    own = strengths[ridge[run], run]
    faintest = _FAINTEST * np.quantile(own, 0.9)
    ends = run[own >= faintest][[0, -1]]
    for end, direction in enumerate((-1, 1)):
        while 0 <= (place := ends[end] + direction) < len(ridge):
            steps = ridge[ends[end]] + np.arange(-1, 2)
            if strengths[steps, place].max() < faintest:
                break
            ridge[place], ends[end] = steps[strengths[steps, place].argmax()], place
    return np.arange(ends[0], ends[1] + 1)


def _swinging(lines: Floats, places: Integers, period_px: float) -> slice:
    """Without the ends that are dark: a wavelet carries fringes two periods past a sharp edge."""
    swings = ndimage.morphological_gradient(lines, (1, int(period_px) + 1))[:, places]
    swing = np.quantile(swings, _OF_LINES, axis=0)
    lit = np.flatnonzero(swing >= _FAINTEST * np.median(swing))
    return slice(lit[0], lit[-1] + 1)


def _refined(periods: Floats, amplitude: Floats, steps: Integers) -> tuple[Floats, Floats]:
    """Each column's period and height, from a parabola through the logarithms about its peak."""
    below, at, above = np.log(amplitude[steps + np.c_[-1:2], np.arange(len(steps))] + 1e-300)
    offset = 0.5 * (above - below) / np.maximum(2 * at - below - above, 1e-12)
    offset = offset.clip(-1, 1)
    return periods[steps] * 2 ** (offset / _STEPS), np.exp(at + offset * (above - below) / 4)


def _other_periods(periods: Floats, amplitude: Floats, main_px: float) -> list[float]:
    typical = np.median(amplitude, axis=1)[:, None]
    steps = np.flatnonzero(_peaks(typical)[1] & (typical > _FAINTEST * typical.max()))
    steps = steps[np.argsort(-typical[steps, 0])]
    found, _ = _refined(periods, typical.repeat(len(steps), axis=1), steps)
    harmonics = np.arange(1, 9) / main_px
    folded = np.abs(harmonics - harmonics.round())  # as sampling aliases them
    return [float(period) for period in found if np.abs(folded * period - 1).min() > SAME_PERIOD]
