"""Allan deviation and spectrum of a series with gaps, each beside its photon limit."""

from collections.abc import Iterator

import numpy as np

from bamstream.messages import Floats, Integers, Message

_LEAST_FILL = 0.75
_LEAST_PAIRS = 4
# Windows that overlap almost wholly say the same, so a long record starts fewer of them.
_MOST_STARTS = 200_000
_SHORTEST_SEGMENT, _SEGMENT_RATIO = 64, 4
_LOWEST_BIN = _SHORTEST_SEGMENT // 2 // _SEGMENT_RATIO
_LEAK_RATIO = 1.5
_BATCH_VALUES = 2**16
_SPARSEST = 16


def frame_slots(time: Floats, cadence_s: float) -> Integers:
    """Each row's number on a regular grid of frames."""
    steps = np.maximum(np.rint(np.diff(time) / cadence_s), 1)
    return np.append(0, np.cumsum(np.minimum(steps, 4 * len(time)))).astype(np.int64)


def allan_deviation(
    slots: Integers, value: Floats, photon_variance: float | None, cadence_s: float
) -> list[Message]:
    """The overlapping Allan deviation, at averaging times an octave apart.

    Nothing is filled in or closed up: it compares the means of adjacent windows of time that are
    both mostly full, and takes away the white noise that their missing frames add.
    """
    # Missing frames move a window's centre, so the mean drift is taken out and put back exactly.
    centred = slots - slots.mean()
    slope = centred @ value / (centred @ centred)
    sums = np.append(0, np.cumsum(value - value.mean() - slope * centred))
    starts = np.arange(0, len(slots), -(-len(slots) // _MOST_STARTS))
    rows, white = [], 0.0
    for frames in 2 ** np.arange(int(np.log2(len(slots) / 3)) + 1):
        first = starts[slots[starts] + 2 * frames <= slots[-1] + 1]
        middle, last = (np.searchsorted(slots, slots[first] + k * frames) for k in (1, 2))
        full = np.minimum(middle - first, last - middle) >= _LEAST_FILL * frames
        first, middle, last = first[full], middle[full], last[full]
        if len(first) < _LEAST_PAIRS:
            continue
        early, late = middle - first, last - middle
        change = (sums[last] - sums[middle]) / late - (sums[middle] - sums[first]) / early
        variance = float(np.mean((change + slope * frames) ** 2)) / 2
        white = variance if frames == 1 else white
        excess = float(np.mean(1 / early + 1 / late)) * frames / 2
        variance -= min(white / frames, variance / excess) * (excess - 1)
        rows.append(
            {
                "tau_s": frames * cadence_s,
                "deviation_uas": np.sqrt(variance),
                "photon_limit_uas": photon_variance and np.sqrt(photon_variance / frames),
                "pairs": len(first),
            }
        )
    return rows


def spectrum(
    slots: Integers, value: Floats, photon_variance: float | None, cadence_s: float
) -> list[Message]:
    """The one-sided amplitude spectral density, by Welch's method.

    Each band of frequencies has the shortest segments that resolve it, which fit between gaps and
    leave slow drift little to leak through the missing frames.
    """
    rows: list[Message] = []
    limit = photon_variance and np.sqrt(2 * cadence_s * photon_variance)
    bands = list(_bands(slots, value))
    for length, power, segments in reversed(bands):
        lowest = 2 if length == bands[-1][0] else _LOWEST_BIN
        rows += [
            {
                "frequency_hz": number / (length * cadence_s),
                "density_uas_per_root_hz": np.sqrt(2 * cadence_s * power[number]),
                "photon_limit_uas_per_root_hz": limit,
                "segments": segments,
            }
            for number in range(lowest, _SHORTEST_SEGMENT // 2)
        ]
    return rows


def _bands(slots: Integers, value: Floats) -> Iterator[tuple[int, Floats, int]]:
    """For ever longer segments: their length, mean periodogram and number."""
    length = _SHORTEST_SEGMENT
    while length * _LEAST_FILL <= len(slots):
        # No segment that is full enough reaches across a gap of half its length.
        places = np.append(0, np.cumsum(np.minimum(np.diff(slots), length // 2)))
        starts = np.unique(places // (length // 2)) * (length // 2)
        counts = np.searchsorted(places, starts + length) - np.searchsorted(places, starts)
        starts = starts[counts >= _LEAST_FILL * length]
        if not len(starts) or places[-1] > _SPARSEST * len(places):
            return
        grid = np.full(places[-1] + length + 1, np.nan)
        grid[places] = value
        power = _mean_power(grid[:-1], starts, length)
        # A steep spectrum leaks upward through gaps. That of the differences is flatter.
        if _LEAK_RATIO * power[-_LOWEST_BIN:].mean() < power[2:_LOWEST_BIN].mean():
            response = (2 * np.sin(np.pi * np.arange(1, len(power)) / length)) ** 2
            whitened = np.append(0, _mean_power(np.diff(grid), starts, length)[1:] / response)
            if np.mean((power > _LEAK_RATIO * whitened)[_LOWEST_BIN:]) > 0.5:
                power = whitened
        yield length, power, len(starts)
        length *= _SEGMENT_RATIO


def _mean_power(grid: Floats, starts: Integers, length: int) -> Floats:
    batches = np.array_split(starts, min(-(-len(starts) * length // _BATCH_VALUES), len(starts)))
    total = np.sum([_power(grid[batch[:, None] + np.arange(length)]) for batch in batches], axis=0)
    return np.asarray(total / len(starts))


def _power(segments: Floats) -> Floats:
    """The sum of the segments' periodograms, each without its straight line."""
    present, length = np.isfinite(segments), segments.shape[1]
    count = present.sum(axis=1, keepdims=True)
    ramp, segments = (
        (term - np.sum(term * present, axis=1, keepdims=True) / count) * present
        for term in (np.arange(length), np.where(present, segments, 0))
    )
    segments -= ramp * (np.sum(ramp * segments, axis=1) / np.sum(ramp**2, axis=1))[:, None]
    window = np.hanning(length + 1)[:-1]
    spectra = np.fft.rfft(segments * window)[:, : _SHORTEST_SEGMENT // 2]
    return np.asarray(np.sum(np.abs(spectra) ** 2 / (present @ window**2)[:, None], axis=0))
