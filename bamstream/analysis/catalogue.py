"""The catalogue: jumps, other breaks of the model, and intervals that should not be trusted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bamstream.analysis.decompose import JUMP, Break, Decomposition
from bamstream.analysis.model import SmoothModel
from bamstream.analysis.noise import OUTLIER_SIGMAS, Flags
from bamstream.analysis.series import Series
from bamstream.messages import Floats, Message
from bamstream.utc import format_utc

# Shorter stretches are only counted, and those that are closer than this are joined.
_LEAST_FRAMES, _JOIN_FRAMES = 3, 5


def refined(found: Break, record: Series, parts: Decomposition, model: SmoothModel) -> Break:
    """Move a jump's onset onto the unfitted rows before it, if they clearly have the new level."""
    after = int(np.searchsorted(parts.samples.time, found.time))
    first, last = np.searchsorted(record.time, parts.samples.time[[after - 1, after]])
    time, value = record.time[first + 1 : last], record.values[first + 1 : last]
    if found.cause != JUMP or not len(time):
        return found
    pulls = np.array([[0], [found.size_uas]]) - (value - model(time))
    old, new = np.fmin((pulls / parts.samples.sigma[after]) ** 2, OUTLIER_SIGMAS**2)
    gains = np.cumsum((old - new)[::-1])
    if gains.max() <= 0:
        return found
    return replace(found, time=time[-1 - gains.argmax()])


def break_entry(found: Break, record: Series) -> Message:
    row = int(np.searchsorted(record.time, found.time))
    return {
        "stream": record.streams[record["stream"][row]] or None,
        "seq": record["seq"][row],
        "time": found.time,
        "utc": format_utc(found.time),
        "size_uas": found.size_uas,
        "size_error_uas": found.error_uas,
        "not_before": found.not_before,
        "not_after": found.not_after,
        "cause": found.cause,
    }


def irregular_intervals(record: Series, flagged: dict[str, Flags]) -> list[Message]:
    """The gaps, and the stretches of rows flagged for each cause, in order of time."""
    time = record.time
    missing = np.rint(np.diff(time) / record.cadence_s) - 1
    entries = [
        _interval("gap", record, row, row + 1, int(missing[row]))
        for row in np.flatnonzero(missing >= _LEAST_FRAMES).tolist()
    ]
    for cause, flags in flagged.items():
        entries += [
            _interval(cause, record, first, last, last + 1 - first)
            for first, last in _stretches(time, flags, record.cadence_s)
        ]
    return sorted(entries, key=lambda entry: entry["start"])


def _stretches(time: Floats, flags: Flags, cadence_s: float) -> Iterator[tuple[int, int]]:
    rows = np.flatnonzero(flags)
    if len(rows):
        cuts = np.flatnonzero(np.diff(time[rows]) > (_JOIN_FRAMES + 0.5) * cadence_s)
        firsts, lasts = np.append(0, cuts + 1), np.append(cuts, len(rows) - 1)
        long = lasts + 1 - firsts >= _LEAST_FRAMES
        yield from zip(rows[firsts[long]].tolist(), rows[lasts[long]].tolist(), strict=True)


def _interval(cause: str, record: Series, first: int, last: int, frames: int) -> Message:
    return {
        "cause": cause,
        "start": record.time[first],
        "end": record.time[last],
        "start_utc": format_utc(record.time[first]),
        "end_utc": format_utc(record.time[last]),
        "start_seq": record["seq"][first],
        "end_seq": record["seq"][last],
        "frames": frames,
    }
