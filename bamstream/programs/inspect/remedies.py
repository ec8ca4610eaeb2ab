"""Flags that might measure a record better. Each is tried before it is suggested."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bamstream.errors import BamstreamError
from bamstream.programs.inspect.trial import Trial, attempt
from bamstream.programs.job import spell_flag

GOOD_SCORE = 0.78
"""A record that is all `warming` reaches it, and one that is a third `suspect` does not."""

_BETTER, _NO_WORSE = 0.05, -0.005
_WORTH_CUTTING = 0.15  # the share of an axis that is without fringes
_CLIPPED_SHARE = 0.002  # more than chance would put at the very highest value
_SHORT_WINDOW = 100
_ROLES = ("across", "frames")


@dataclass(frozen=True)
class Remedy:
    """A setting, why it might help, and by how much the score has to rise to show that it does."""

    name: str
    value: Any
    reason: str
    gain: float = _BETTER

    def __str__(self) -> str:
        return f"{spell_flag(self.name, self.value)}: {self.reason}"

    def tried(self, trial: Trial, seq: int | None) -> Trial | None:
        """The trial with this setting, unless that is refused."""
        try:
            return attempt(trial.job.but(**{self.name: self.value}), seq)
        except BamstreamError:
            return None


def turned(trial: Trial, seq: int | None) -> tuple[Trial, list[Remedy]]:
    """The trial along another axis, if the fringes are there and not here.

    Fringes that move also repeat in time, and are often more regular that way. So the frames' axis
    is taken for the pixels only if there are no fringes to be seen along the pixels.
    """
    if not (trial.has_fringes and trial.score >= GOOD_SCORE):
        for remedy in _other_axes(trial, ("across",) if trial.has_fringes else _ROLES):
            other = remedy.tried(trial, seq)
            better = other and (not trial.has_fringes or other.score > trial.score + remedy.gain)
            if other and other.has_fringes and better:
                return other, [remedy]
    return trial, []


def along_the_frames(trial: Trial, seq: int | None) -> list[Trial]:
    """The reading that `turned` leaves to the user, if it does well."""
    others = (remedy.tried(trial, seq) for remedy in _other_axes(trial, ("frames",)))
    return [other for other in others if other and other.score >= GOOD_SCORE]


def improved(trial: Trial, seq: int | None) -> tuple[Trial, list[Remedy]]:
    """The trial with each remedy that helps, in turn."""
    start, taken = trial, []
    for propose in _PROPOSERS if trial.has_fringes else ():
        for remedy in propose(trial):
            other = remedy.tried(trial, seq)
            if other and other.score >= trial.score + remedy.gain:
                trial = other
                taken.append(remedy)
                break
    return (trial, taken) if trial.score else (start, [])


def other_fringes(trial: Trial) -> Iterator[Remedy]:
    """Periods in the frames that are not being followed."""
    for period in trial.surveys[0].middle_periods_px:
        if not trial.follows(period):
            yield Remedy("period_px", float(f"{period:.3g}"), "these fringes can be measured")


def _other_axes(trial: Trial, wanted: tuple[str, ...]) -> Iterator[Remedy]:
    layout, roles = trial.job.layout, [role for role, _ in trial.source.axes]
    vertical = "across" if "across" in roles else "frames"
    for role in wanted:
        reason = "the fringes repeat along another axis"
        reason += " (but if that axis is time, a frame has too few fringes)" * (role == "frames")
        if role == vertical and role in roles and not layout.axes:
            yield Remedy("fringe_axis", "x" if layout.fringe_axis == "y" else "y", reason)
        elif role in roles and not layout.fringe_axis:
            swap = {role: "pixels", "pixels": role, None: "channels"}
            yield Remedy("axes", ",".join(swap.get(each) or each or "" for each in roles), reason)


def _lit_rows(trial: Trial) -> Iterator[Remedy]:
    if trial.raw:
        spans = [survey.lit_lines for survey in trial.surveys]
        yield from _cut(trial, "across", spans, trial.frame.shape[1], "rows")


def _lit_pixels(trial: Trial) -> Iterator[Remedy]:
    if trial.job.settings.reference_px is None:  # It counts from the cut, so a cut would move it.
        spans = [survey.span for survey in trial.surveys]
        yield from _cut(trial, "pixels", spans, trial.frame.shape[-1], "pixels")


def _lit_frames(trial: Trial) -> Iterator[Remedy]:
    count, lit = len(trial.worth), np.flatnonzero(trial.worth)
    good = np.flatnonzero(trial.worth == 1)
    if len(good) and count == trial.source.count and not trial.worth[[0, -1]].all():
        stop = count if trial.worth[-1] else good[-1] + 1
        yield from _cut(trial, "frames", [range(lit[0], stop)], count, "frames")


def _cut(trial: Trial, name: str, spans: list[range], size: int, things: str) -> Iterator[Remedy]:
    if spans := [span for span in spans if span]:
        start, stop = min(span.start for span in spans), max(span.stop for span in spans)
        offset, left_out = trial.job.layout.span(name)[0], 1 - (stop - start) / size
        if left_out > (_WORTH_CUTTING if trial.score >= GOOD_SCORE else 0):
            reason = f"only these {things} have clear fringes"
            gain = _NO_WORSE if left_out > _WORTH_CUTTING else _BETTER
            yield Remedy(name, f"{offset + start}:{offset + stop}", reason, gain)


def _full_scale(trial: Trial) -> Iterator[Remedy]:
    top = float(np.max(trial.frame, where=np.isfinite(trial.frame), initial=0))
    share = float(np.mean(trial.frame == top))
    # A converter's highest code, even if its bits were moved up, is just under a power of two.
    is_code = top >= 255 and top % 1 == 0 and top >= 0.995 * 2 ** int(top).bit_length()
    clipped = share > max(_CLIPPED_SHARE, 2 / trial.frame.size)
    if is_code and clipped and trial.job.settings.saturation_adu is None:
        yield Remedy("saturation_adu", top, f"{share:.1%} of the values are clipped", _NO_WORSE)


def _stronger_fringes(trial: Trial) -> Iterator[Remedy]:
    if trial.score < GOOD_SCORE:
        yield from other_fringes(trial)


def _shorter_window(trial: Trial) -> Iterator[Remedy]:
    if trial.score < 1 - _BETTER and "window" not in trial.job.given():
        yield Remedy("window", _SHORT_WINDOW, "the optics wander, and the template must keep up")


_PROPOSERS: tuple[Callable[[Trial], Iterator[Remedy]], ...] = (
    _lit_frames,
    _lit_rows,
    _lit_pixels,
    _full_scale,
    _stronger_fringes,
    _shorter_window,
)
