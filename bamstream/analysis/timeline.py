"""Put rows on one time axis, although their times may repeat, go back or be wild."""

from bisect import bisect
from itertools import pairwise

import numpy as np

from bamstream.messages import Floats, Integers

# A first or last row is wild if it lies this many times the others' span away from them.
_WILD_SPANS = 100


def order_rows(stream: Integers, seq: Integers, time: Floats) -> tuple[Integers, dict[str, int]]:
    """The rows to use, with strictly increasing times, and how many were left out for each cause.

    Where two runs cover the same times, the longer has them.
    """
    rows = np.flatnonzero(np.isfinite(time))
    left_out = {"no_time": len(time) - len(rows), "repeated": 0, "wild_time": 0}
    runs = []
    rows = rows[np.argsort(stream[rows], kind="stable")]
    for own in np.split(rows, 1 + np.flatnonzero(np.diff(stream[rows]))) if len(rows) else []:
        single = _by_seq(own, seq, time)
        single = single[np.append(True, np.diff(time[single]) != 0)]
        tame = single[~_wild(time[single])]
        left_out["repeated"] += len(own) - len(single)
        left_out["wild_time"] += len(single) - len(tame)
        runs += np.split(tame, 1 + np.flatnonzero(np.diff(time[tame]) <= 0))
    kept = _without_overlap(runs, time)
    left_out["overlapping"] = sum(map(len, runs)) - len(kept)
    return kept, left_out


def _by_seq(rows: Integers, seq: Integers, time: Floats) -> Integers:
    """Sort one stream and drop its duplicates. One whose `seq` starts again stays as recorded."""
    if np.all(np.diff(seq[rows]) > 0):
        return rows
    ordered = rows[np.lexsort((time[rows], seq[rows]))]
    ordered = ordered[np.append(True, (np.diff(seq[ordered]) != 0) | (np.diff(time[ordered]) != 0))]
    return ordered if np.all(np.diff(seq[ordered])) else np.sort(ordered)


def _wild(time: Floats) -> np.typing.NDArray[np.bool_]:
    wild = np.zeros(len(time), dtype=bool)
    if len(time) > 4:
        before, own, after = time[:-2], time[1:-1], time[2:]
        wild[1:-1] = (before < after) & ((own <= before) | (own >= after))
        span_s = np.ptp(time[1:-1][~wild[1:-1]]) if not wild[1:-1].all() else np.inf
        wild[[0, -1]] = np.abs(time[[0, -1]] - time[[1, -2]]) / _WILD_SPANS > span_s
    return wild


def _without_overlap(runs: list[Integers], time: Floats) -> Integers:
    starts: list[float] = []
    placed: list[Integers] = []
    for run in sorted(filter(len, runs), key=len, reverse=True):
        times = time[run]
        near = placed[max(bisect(starts, times[0]) - 1, 0) : bisect(starts, times[-1])]
        cuts = [0]
        for other in near:
            cuts += [
                times.searchsorted(time[other[0]]),
                times.searchsorted(time[other[-1]], "right"),
            ]
        for first, last in list(pairwise([*cuts, len(run)]))[::2]:
            if first < last:
                place = bisect(starts, times[first])
                starts.insert(place, times[first])
                placed.insert(place, run[first:last])
    return np.concatenate(placed) if placed else np.empty(0, dtype=np.int64)
