"""Fewer points for a plot, with every spike and gap still in it."""

import numpy as np

from bamstream.messages import Floats

_GAP_FRAMES = 4.5


def extremes(time: Floats, low: Floats, high: Floats, buckets: int) -> tuple[Floats, ...]:
    """The first and last time, least `low` and greatest `high` in each equal interval of time.

    A row of NaN follows a gap's last bucket, so that no line is drawn across it.
    """
    if len(time) < 2:
        return time, time, low, high
    width = (time[-1] - time[0]) / buckets or 1.0
    gap_s = max(_GAP_FRAMES * np.median(np.diff(time[:1000])), width)
    gaps = 1 + np.flatnonzero(np.diff(time) > gap_s)
    edges = np.searchsorted(time, time[0] + width * np.arange(buckets))
    firsts = np.union1d(edges[edges < len(time)], gaps)
    lasts = np.append(firsts[1:], len(time)) - 1
    after = np.searchsorted(firsts, gaps)
    return (
        *(np.insert(time[rows], after, time[gaps - 1]) for rows in (firsts, lasts)),
        np.insert(np.fmin.reduceat(low, firsts), after, np.nan),
        np.insert(np.fmax.reduceat(high, firsts), after, np.nan),
    )


def thinned(time: Floats, value: Floats, buckets: int) -> tuple[Floats, Floats]:
    """A line through the extremes of each of `buckets` intervals: at most two points in each."""
    first, last, low, high = extremes(time, value, value, buckets)
    falling = np.append(False, low[1:] + high[1:] < low[:-1] + high[:-1])[: len(low)]
    values = np.column_stack([np.where(falling, high, low), np.where(falling, low, high)])
    distinct = np.column_stack([np.ones(len(low), dtype=bool), last > first])
    return np.column_stack([first, last])[distinct], values[distinct]
