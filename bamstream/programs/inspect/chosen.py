"""What happened around a chosen frame, in words."""

from collections.abc import Iterator

import numpy as np

from bamstream.messages import Alarm
from bamstream.programs.changes import describe_change
from bamstream.programs.inspect.trial import Trial
from bamstream.programs.process.summary import Row
from bamstream.storage.recordings import Recording


def alarms_near(trial: Trial) -> list[Alarm]:
    """Those raised around the frame. A recording's own come first: they are what was sent out."""
    if not trial.near:
        return []
    times = trial.columns["time"][-len(trial.near) :]
    start, end = times.min(), times.max()
    stored = [] if trial.source.axes else Recording(trial.job.inputs[0], start, end).alarms()
    return [a for a in stored or trial.alarms if a.state == "raised" and start <= a.time <= end]


def changes(trial: Trial) -> Iterator[Row]:
    """The alarms, and how the frames from the fault's onset on differ from those before."""
    if not trial.near:
        return
    alarms = alarms_near(trial)
    yield from (("Raised", trial.summary.describe_alarm(alarm)) for alarm in alarms)
    channels, onset = len(trial.frame), _onset(trial, alarms)
    unit = "nm" if trial.job.settings.wavelength_nm else "µas" if channels == 2 else "rad"
    for channel in range(1, channels + 1) if onset else ():
        told = describe_change(trial.columns, channel, onset, unit)
        yield f"Change {channel}", f"at frame {trial.columns['seq'][onset]}: {told}"


def _onset(trial: Trial, alarms: list[Alarm]) -> int:
    """The row at which a fault began, which is some frames before its alarm; or the chosen row."""
    seq, status = trial.columns["seq"], trial.columns["status"]
    first, row = len(seq) - len(trial.near), trial.chosen_row
    onsets = [alarm.onset_seq for alarm in alarms if alarm.onset_seq is not None]
    if len(named := np.flatnonzero(np.isin(seq[first:], onsets))):
        return first + int(named[0])
    while row > first and {status[row - 1], status[row]} <= {"suspect", "no_signal"}:
        row -= 1
    return row
