"""An inspection in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bamstream.programs.inspect.chosen import alarms_near, changes
from bamstream.programs.inspect.remedies import GOOD_SCORE
from bamstream.programs.inspect.run import Inspection
from bamstream.programs.inspect.survey import Survey
from bamstream.programs.inspect.trial import Trial
from bamstream.programs.job import spell_flag
from bamstream.programs.process.summary import Row
from bamstream.storage.frames import formats

_EVEN = 1.05  # the survey's own periods are off by a few per cent at the ends of a line


@dataclass(frozen=True)
class Findings:
    """The verdict, and labelled lines on what was read, what was found and what to do."""

    grade: Literal["good", "poor", "bad"]
    verdict: str
    read: list[Row]
    fringes: list[Row]
    fit: list[Row]
    chosen: list[Row]
    advice: list[Row]

    def rows(self) -> list[Row]:
        found = [*self.read, *self.fringes, *self.fit, *self.chosen]
        return [*found, ("Verdict", self.verdict), *self.advice]


def findings(inspection: Inspection) -> Findings:
    """All but the verdict's first words describe the reading that is suggested."""
    best = inspection.best
    grade: Literal["good", "poor", "bad"] = (
        "poor" if best.score or "ok" in best.columns["status"] else "bad"
    )
    if best.score >= GOOD_SCORE and not _has_model_alarm(best) and not alarms_near(best):
        grade = "good"
    return Findings(
        grade,
        _verdict(inspection),
        list(_read(inspection)),
        list(_fringes(inspection.whole)),
        _without_pointers(best.summary.outcome()),
        _without_pointers(changes(best)),
        list(_advice(inspection)),
    )


def _without_pointers(rows: Iterator[Row]) -> list[Row]:
    """Alarms advise running `inspect`, which this reader has just done."""
    return [(label, text.replace("; see `bamstream inspect`", "")) for label, text in rows]


def _read(inspection: Inspection) -> Iterator[Row]:
    best = inspection.best
    source, inputs = best.source, " and ".join(map(str, best.job.inputs))
    kind = formats.describe(source.files[0]) if source.axes else "a recording"
    files = f"{len(source.files):,} files, each " * (len(source.files) > 1 and bool(source.axes))
    yield "Input", f"{inputs}: {files}{kind}"
    if best.job != inspection.asked:
        yield "Read with", _differences(best, inspection)
    if source.axes:
        named = ", ".join(f"{size:,} {role}" for role, size in source.axes if role)
        yield "Axes", f"{named}; the fringes are looked for along the pixels"
    for label, text in best.summary.reading():
        yield label, text + {"Frames": _of_all(inspection), "Time": _timing(best)}.get(label, "")
    known = best.frame[np.isfinite(best.frame)]
    extent = f", {known.min():,.6g} to {known.max():,.6g}" if known.size else ""
    missing = best.frame.size - known.size
    lacking = f", {missing:,} missing" * bool(missing)
    yield "Values", f"{best.frame.dtype.name}{extent}{lacking} in frame {best.focus.seq}"


def _differences(trial: Trial, inspection: Inspection) -> str:
    asked, now = inspection.asked.given(), trial.job.given()
    added = [spell_flag(name, value) for name, value in now.items() if asked.get(name) != value]
    dropped = [f"no {name.replace('_', ' ')} flag" for name in asked if name not in now]
    return " ".join(added) + ", " * bool(added and dropped) + ", ".join(dropped)


def _of_all(inspection: Inspection) -> str:
    seq, count = inspection.best.columns["seq"], inspection.best.source.count
    if len(seq) == count:
        return ""
    return f": frames {seq[0]} to {seq[-1]}" + (f", of {count:,} in all" if count else "")


def _timing(trial: Trial) -> str:
    steps = np.diff(trial.columns["time"])
    pace = f", a frame every {np.median(steps):.6g} s" if len(steps) else ""
    return pace if trial.source.timing == "--cadence" else f"{pace}, from {trial.source.timing}"


def _fringes(trial: Trial) -> Iterator[Row]:
    for channel, survey in enumerate(trial.surveys, 1):
        label = f"Fringes {channel}" if len(trial.surveys) > 1 else "Fringes"
        yield label, _describe(survey, trial.first_pixel)


def _describe(survey: Survey, first_pixel: int) -> str:
    if not (span := survey.span):
        return "no period stands out along the pixels"
    periods = survey.ridge_px[np.isfinite(survey.ridge_px)]
    period = f"period {np.median(periods):.3g} px"
    if periods.max() > _EVEN * periods.min():
        period += f" ({periods.min():.3g} to {periods.max():.3g} across the frame)"
    where = f"in pixels {first_pixel + span.start} to {first_pixel + span.stop - 1}"
    contrast = survey.contrast[np.isfinite(survey.contrast)]
    depth = f", contrast {np.median(contrast):.2f}" if len(contrast) else ""
    return f"about {len(span) * np.mean(1 / periods):.0f} {where}, {period}{depth}"


def _verdict(inspection: Inspection) -> str:
    asked, best = inspection.as_asked, inspection.best
    if isinstance(asked, str):
        return f"As given, it is refused: {asked}. With the flags below, {_outcome(best)}."
    if asked is best and best.near:
        return _of_the_chosen_frame(inspection)
    if (outcome := _outcome(best)) == _outcome(asked):
        spared = " The flags below leave out what does not help." * (asked is not best)
        return f"{outcome[0].upper()}{outcome[1:]}.{spared}"
    return f"As given, {_outcome(asked)}. With the flags below, {_outcome(best)}."


def _of_the_chosen_frame(inspection: Inspection) -> str:
    best = inspection.best
    names = dict.fromkeys(alarm.name for alarm in alarms_near(best))
    raised = f"Raised near it: {', '.join(names)}" if names else "No alarm is raised near it"
    return f"Frame {inspection.seq} is {best.columns['status'][best.chosen_row]}. {raised}."


def _outcome(trial: Trial) -> str:
    if len(trial.frame) == 2 and len(dark := trial.summary.dark_channels()) == 1:
        return f"no fringes are measured in channel {dark[0]}"
    if not trial.score and (ok := np.sum(trial.columns["status"] == "ok")):
        return f"{ok:,} frames are ok, but the period that is followed does not stand out in them"
    if not trial.score:
        seen = "fringes can be seen, but are not measured"
        return seen if trial.has_fringes else "no fringes were found"
    if _has_model_alarm(trial):
        return "the fringes are of a kind whose error is not known"
    count = len(trial.worth)
    measured = np.sum((trial.worth > 0) & (trial.columns["status"] != "suspect"))
    frames = f"{measured:,} of {count:,} frames" if measured < count else "every frame"
    early = ", though none is ok yet" * ("ok" not in trial.columns["status"])
    return f"the fringes are measured in {frames}{early}"


def _has_model_alarm(trial: Trial) -> bool:
    states = {alarm.channel: alarm.state for alarm in trial.alarms if alarm.name == "model"}
    return "raised" in states.values()


def _advice(inspection: Inspection) -> Iterator[Row]:
    best = inspection.best
    if best.job != inspection.asked or (best.score and inspection.seq is None):
        yield "Run", best.job.command("process")
        yield from (("", str(remedy)) for remedy in inspection.remedies)
    for trial in inspection.alternatives:
        yield "Or", trial.job.command("process")
        yield "", trial.summary.gist()
    if not best.score and not best.has_fringes:
        yield "Hint", "a frame needs about four fringes or more, each over two pixels wide"
    if not best.score and all(each.span for each in best.surveys):
        yield "Hint", "try a narrower --pixels, over which the period and the light change less"
    if best.score and not any(each.span for each in best.surveys):
        yield "Hint", "no period stands out, so see in the plot of the fit that these are fringes"
    if best.source.timing == "--cadence" and "cadence" not in best.job.given():
        yield "Hint", "the input has no times: give the seconds between frames as --cadence"
    if best.score and len(best.frame) == 1 and not best.job.settings.wavelength_nm:
        yield "Hint", "for a path in nm, give the light's wavelength as --wavelength-nm"
