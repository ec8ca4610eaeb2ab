"""Looking at files as `process` would, and then in whatever ways do better."""

from dataclasses import dataclass

from bamstream.errors import InputError
from bamstream.pipeline import second_process
from bamstream.programs.inspect import refusals, remedies
from bamstream.programs.inspect.remedies import Remedy
from bamstream.programs.inspect.trial import Trial, attempt
from bamstream.programs.job import Job

_MOST_ALTERNATIVES = 5


@dataclass(frozen=True)
class Inspection:
    """`best` is the trial that is suggested, and `whole` is that one before anything was cut."""

    asked: Job
    seq: int | None
    as_asked: Trial | str
    """Or else why the files are refused."""
    whole: Trial
    best: Trial
    remedies: list[Remedy]
    alternatives: list[Trial]
    """Other readings that work, among which only the user can choose."""


@second_process()
def inspect(job: Job, seq: int | None = None) -> Inspection:
    """Raises the refusal of files that cannot be read in any way."""
    as_asked: Trial | str
    try:
        as_asked = first = attempt(job, seq)
        alternatives = []
    except InputError as refusal:
        if not (found := refusals.readings(job, refusal, seq)):
            raise
        as_asked, first = refusals.cause(refusal), found[0]
        alternatives = [trial for trial in found[1:] if trial.has_fringes == first.has_fringes]
    whole = best = first
    taken = []
    # The frames around an alarm are wanted as the processor saw them, if it saw anything.
    if seq is None or not first.score:
        whole, turn = remedies.turned(first, seq)
        best, cuts = remedies.improved(whole, seq)
        taken = turn + cuts
        alternatives += _following_other_fringes(best, seq)
        if best.score < remedies.GOOD_SCORE and not (turn or alternatives):
            alternatives = remedies.along_the_frames(whole, seq)
    alternatives = alternatives[:_MOST_ALTERNATIVES]
    return Inspection(job, seq, as_asked, whole, best, taken, alternatives)


def _following_other_fringes(best: Trial, seq: int | None) -> list[Trial]:
    if len(best.surveys[0].middle_periods_px) < 2:
        return []
    trials = ((remedy.value, remedy.tried(best, seq)) for remedy in remedies.other_fringes(best))
    return [trial for period_px, trial in trials if trial and trial.follows(period_px)]
