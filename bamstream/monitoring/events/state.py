"""All that is remembered of one angle. Each part belongs to the module that declares it."""

from typing import NamedTuple, Self

import numpy as np

from bamstream.kernels.structs import Struct, Structs
from bamstream.messages import Floats
from bamstream.monitoring.events.choice import Scores
from bamstream.monitoring.events.course import ORDER, Course
from bamstream.monitoring.events.drift import Drift
from bamstream.monitoring.events.glitches import MOST_HELD, Sample
from bamstream.monitoring.events.onsets import ONSETS, Onsets
from bamstream.monitoring.events.timebase import Timebase
from bamstream.monitoring.spin.learner import Learner


class Event(Struct):
    """The latest step or drift."""

    size_uas: float
    threshold_uas: float
    onset_seq: int
    frame: int  # of the course, at which it was confirmed
    from_line: bool  # whether the despun angle had been following a straight line


class Flow(Struct):
    """What `watch` hands from one frame to the next."""

    held: int  # frames in `Watch.held`
    join: int  # a break of the trend that the next frame has to carry
    overdue: bool  # whether the latest frame's time was beyond the spin's forecast


class Watch(NamedTuple):
    """The state of the detectors of steps and drifts."""

    timebase: Timebase
    flow: Flow
    held: Structs  # the frames that may be a glitch, oldest first
    course: Course
    scores: Scores
    onsets: Onsets
    recent: Structs  # the frame in each slot of `onsets`
    event: Event
    drift: Drift
    spin: Learner
    scratch: Floats  # [ORDER]

    @classmethod
    def new(cls) -> Self:
        """The state before the first frame."""
        return cls(
            timebase=Timebase.new(),
            flow=Flow.new(),
            held=Sample.array(MOST_HELD),
            course=Course.new(),
            scores=Scores.new(),
            onsets=Onsets.new(),
            recent=Sample.array(ONSETS),
            event=Event.new(),
            drift=Drift.new(),
            spin=Learner.new(),
            scratch=np.zeros(ORDER),
        )
