"""Fewer points for a plot, with every spike and gap still in it."""

import numpy as np

from bamstream.messages import Floats, Integers

_GAP_FRAMES = 4.5


def extremes(time: Floats, low: Floats, high: Floats, buckets: int) -> tuple[Floats, ...]:
    """The first and last time, least `low` and greatest `high` in each equal interval of time.

    A row of NaN follows a gap's last bucket, so that no line is drawn across it.
    """
    if len(time) < 2:
        return time, time, low, high
    firsts, gaps = _buckets(time, buckets)
    lasts = np.append(firsts[1:], len(time)) - 1
    after = np.searchsorted(firsts, gaps)
    return (
        *(np.insert(time[rows], after, time[gaps - 1]) for rows in (firsts, lasts)),
        np.insert(np.fmin.reduceat(low, firsts), after, np.nan),
        np.insert(np.fmax.reduceat(high, firsts), after, np.nan),
    )


def thinned(time: Floats, value: Floats, buckets: int) -> tuple[Floats, Floats]:
    """A line through both ends and the extremes of each of `buckets` intervals.

    Each point is a true sample at its own time, so a hover may quote it. NaN marks each gap.
    """
    if len(time) < 2:
        return time, value
    firsts, gaps = _buckets(time, buckets)
    sizes, kept = np.diff(firsts, append=len(time)), [np.array([0, len(time) - 1])]
    for pick in (np.fmin, np.fmax):
        best = pick.reduceat(value, firsts)
        found = np.append(np.flatnonzero(value == np.repeat(best, sizes)), 0)
        kept.append(np.where(np.isnan(best), firsts, found[np.searchsorted(found[:-1], firsts)]))
    rows = np.unique(np.concatenate(kept))
    after = np.searchsorted(rows, gaps)
    return np.insert(time[rows], after, time[gaps - 1]), np.insert(
        value[rows].astype(float), after, np.nan
    )


def _buckets(time: Floats, buckets: int) -> tuple[Integers, Integers]:
    """The first row of each interval, and the first after each gap, which starts one too."""
    width = (time[-1] - time[0]) / buckets or 1.0
    gap_s = max(_GAP_FRAMES * np.median(np.diff(time[:1000])), width)
    gaps = 1 + np.flatnonzero(np.diff(time) > gap_s)
    edges = np.searchsorted(time, time[0] + width * np.arange(buckets))
    return np.union1d(edges[edges < len(time)], gaps), gaps
