"""What happened around a chosen frame, in words."""

from collections.abc import Iterator

import numpy as np

from bamstream.messages import Alarm, Floats
from bamstream.programs.inspect.trial import Trial
from bamstream.programs.process.summary import Row
from bamstream.storage.recordings import Recording

_COMPARED = {
    "flux": "flux_{}",
    "visibility": "visibility_{}",
    "period": "period{}_px",
    "χ²": "chi2_{}",
}


def alarms_near(trial: Trial) -> list[Alarm]:
    """Those raised around the frame. A recording's own come first: they are what was sent out."""
    if not trial.near:
        return []
    times = trial.columns["time"][-len(trial.near) :]
    start, end = times.min(), times.max()
    stored = [] if trial.source.axes else Recording(trial.job.inputs[0], start, end).alarms()
    return [a for a in stored or trial.alarms if a.state == "raised" and start <= a.time <= end]


def changes(trial: Trial) -> Iterator[Row]:
    """The alarms, and how the frames from the chosen one on differ from those before."""
    if not trial.near:
        return
    yield from (("Raised", trial.summary.describe_alarm(alarm)) for alarm in alarms_near(trial))
    first, row = len(trial.columns["seq"]) - len(trial.near), trial.chosen_row
    for channel in range(1, len(trial.frame) + 1) if row > first else ():
        columns = {name: trial.columns[each.format(channel)] for name, each in _COMPARED.items()}
        before, after = columns["flux"][first:row], columns["flux"][row:]
        if np.isfinite(before).any() and np.isfinite(after).any():
            steps = (f"{name} {_step(v[first:row], v[row:])}" for name, v in columns.items())
            told = f"from frame {trial.focus.seq} on, {', '.join(steps)}"
        else:
            counts = (f"{np.isfinite(part).sum()} of {len(part)}" for part in (before, after))
            told = "fringes in {} frames before, and in {} from then on".format(*counts)
        yield f"Change {channel}", told


def _step(before: Floats, after: Floats) -> str:
    known = [part[np.isfinite(part)] for part in (before, after)]
    if not all(map(len, known)) or not (old := np.median(known[0])):
        return "unknown"
    return f"{np.median(known[1]) / old - 1:+z.2%}"
