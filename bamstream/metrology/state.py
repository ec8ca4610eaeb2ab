"""Everything that is kept of one channel, and the settings that its kernel uses."""

from typing import NamedTuple

from bamstream.kernels.structs import Struct
from bamstream.metrology import motion
from bamstream.metrology.estimators import ct, ml, steady
from bamstream.metrology.model import Model
from bamstream.metrology.quality import change, masking, sample, verdict
from bamstream.metrology.template import rolling, stray


class Tuning(NamedTuple):
    """The settings that the kernel uses."""

    window: int
    fixed: bool  # The template is never updated.
    reviewed: bool  # False for the copy with which a review measures its sample
    period_px: float  # that was asked for, or 0
    reference_u: float
    hit_sigmas: float
    change_sigmas: float
    persistence: int
    max_outage_s: float


class Progress(Struct):
    """The mode, and counts of frames."""

    mode: int
    frames: int  # with fringes, since they were found
    dark_frames: int  # in a row without
    changed_frames: int  # since the channel began CHANGING or RELEARNING
    misfit_frames: int  # of those, with a bad χ²
    age: int  # frames since the template was started afresh
    basis_age: int  # the age at which its basis was last chosen
    by_motion: bool  # The latest change began with a motion that could have caused it.
    folded: int  # the count of frames at the latest fold


class State(NamedTuple):
    """Everything about one channel."""

    progress: Progress
    motion: motion.Motion
    template: rolling.RollingTemplate
    watch: change.Watch
    steady: steady.Steady
    beats: stray.Beats
    sample: sample.Sample
    verdict: verdict.Verdict
    model: Model
    correlator: ct.Correlator
    mask: masking.Mask
    solution: ml.Solution
