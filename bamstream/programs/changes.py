"""How a channel's results differ either side of a fault's onset, in words."""

import math

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import Columns, Floats

_FRAMES = 24  # on either side: enough to average the noise, and too few for the spin to curve much
_RATIOS = {"flux": "flux_{}", "contrast": "visibility_{}", "period": "period{}_px", "χ²": "chi2_{}"}
_MOTIONS = {
    "µas": ("line of sight", "los{}_uas"),
    "nm": ("path", "path{}_nm"),
    "rad": ("phase", "phase{}_rad"),
}
_COURSE_DEGREE = 2  # of the polynomial that stands for whatever motion was under way
_LEAST_FRAMES = 12  # With fewer, the fit's own scatter says little about its error.


def describe_change(columns: Columns, channel: int, onset: int, unit: str) -> str:
    """`onset` is the row of the fault's first frame, and `unit` is µas, nm or rad."""
    first = max(onset - _FRAMES, 0)
    rows = slice(first, onset + _FRAMES)
    time = columns["time"][rows]
    after = first + np.arange(len(time)) >= onset

    def column(name: str) -> Floats:
        return columns[name.format(channel)][rows]

    lit = np.isfinite(column("flux_{}"))
    if not (lit[after].any() and lit[~after].any()):
        counts = (f"{lit[side].sum()} of {side.sum()}" for side in (~after, after))
        return "fringes in {} frames before, and in {} from then on".format(*counts)
    parts = [f"{label} {_ratio(column(name), after)}" for label, name in _RATIOS.items()]
    label, name = _MOTIONS[unit]
    if step := _step(time, column(name), after):
        size, error = step
        digits = min(max(1 - math.floor(math.log10(error)), 0), 9)  # to the error's second digit
        parts.insert(0, f"{label} {size:+z,.{digits}f} ± {error:,.{digits}f} {unit}")
    return ", ".join(parts)


def _ratio(values: Floats, after: NDArray[np.bool_]) -> str:
    old, new = (values[side & np.isfinite(values)] for side in (~after, after))
    if not (len(old) and len(new) and np.median(old)):
        return "unknown"
    return f"{np.median(new) / np.median(old) - 1:+z.2%}"


def _step(time: Floats, values: Floats, after: NDArray[np.bool_]) -> tuple[float, float] | None:
    """The step that fits best on top of a smooth course, and its 1σ error."""
    known = np.isfinite(values) & np.isfinite(time)
    if known.sum() < _LEAST_FRAMES or not np.ptp(time[known]):
        return None
    x = (time[known] - time[known].mean()) / np.ptp(time[known])
    design = np.column_stack([after[known], np.vander(x, _COURSE_DEGREE + 1)])
    terms, squares, rank, _ = np.linalg.lstsq(design, values[known])
    if rank < design.shape[1]:
        return None
    error = math.sqrt(squares[0] / (len(x) - rank)) * np.linalg.norm(np.linalg.pinv(design)[0])
    return (float(terms[0]), float(error)) if 0 < error < math.inf else None
