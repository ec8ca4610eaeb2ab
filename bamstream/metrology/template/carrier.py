"""Finding the fringes' frequency in a profile about which nothing is known."""

import numpy as np

from bamstream.messages import Floats

MIN_FRINGES = 4  # Fewer cannot be told from the envelope.
MIN_PERIOD_PX = 2.2  # Closer to 2, the fringes merge with their own alias.
NEAR = 0.15  # a period that is asked for: a user's estimate is better, and a harmonic further off
BULK = (0.02, 0.98)  # quantiles that span a profile, whatever a few wild pixels hold

_PADDING = 4  # places the peak to an eighth of a fringe across the window
_LEAST_RIPPLE = 1e-9  # of the level: less is rounding
_LEAST_SPAN, _MOST_SPAN = 1e-50, 1e50  # between these, no sum of squares leaves a float's range
_CANDIDATES = 8  # The envelope's side lobes may outshine the fringes, but not this many of them.
_NEIGHBOURS = 16  # cycles either side, at least, for a median that noise does not move
_LOWER_BAND = 3  # starts at this fraction of the peak's frequency, clear of the envelope's core
_ABOVE_NEIGHBOURS = 25.0  # in power: white noise gets there in one profile of 10,000
_ABOVE_LOWER_BAND = 4.0  # an envelope's own spectrum only falls, so it never gets there
_LEAST_SHARE = 0.01  # of the profile's standard deviation


def levelled(profile: Floats) -> Floats | None:
    """In units of its span, without holes or wild pixels. None if it is flat or mostly missing."""
    usable = np.isfinite(profile)
    if 2 * usable.sum() < len(profile):
        return None
    pixels = np.arange(len(profile))
    low, high = np.quantile(profile[usable], BULK)
    span = high - low
    if not max(_LEAST_RIPPLE * abs(high), _LEAST_SPAN) < span < _MOST_SPAN:
        return None
    whole = np.interp(pixels, pixels[usable], profile[usable])
    return np.asarray(whole.clip(low - span, high + span) / span)


def find_carrier(profile: Floats, period_px: float | None = None) -> float | None:
    """The wavenumber, in radians a pixel, of the strongest fringes or of those near `period_px`."""
    if (values := levelled(profile)) is None:
        return None
    taper = np.hanning(len(values))
    tapered = (values - np.average(values, weights=taper)) * taper
    power = np.abs(np.fft.rfft(tapered, _PADDING * len(values)) * 2 / taper.sum()) ** 2

    rises = np.diff(power) > 0
    peaks = 1 + np.flatnonzero(rises[:-1] & ~rises[1:])
    cycles = peaks / _PADDING
    peaks = peaks[(cycles > MIN_FRINGES - 0.5) & (cycles < len(values) / MIN_PERIOD_PX)]
    if period_px:
        peaks = peaks[np.abs(_PADDING * len(values) / (peaks * period_px) - 1) < NEAR]
    for peak in peaks[np.argsort(-power[peaks])][:_CANDIDATES]:
        if power[peak] > (_LEAST_SHARE * values.std()) ** 2 and _stands_out(power, peak):
            return float(2 * np.pi * peak / (_PADDING * len(values)))
    return None


def _stands_out(power: Floats, peak: int) -> bool:
    reach = max(peak // 2, _NEIGHBOURS * _PADDING)
    neighbours = power[max(0, peak - reach) : peak + reach]
    lower_band = power[peak // _LOWER_BAND : peak - _PADDING]
    return bool(
        power[peak] > _ABOVE_NEIGHBOURS * np.median(neighbours)
        and power[peak] > _ABOVE_LOWER_BAND * np.median(lower_band)
    )
