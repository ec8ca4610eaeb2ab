"""One way of reading the files, tried on a limited number of frames."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import (
    RESULT_COLUMNS,
    Alarm,
    Columns,
    Floats,
    FrameBlock,
    Profile,
    Results,
)
from bamstream.pipeline import Pipeline
from bamstream.programs.inspect.locate import around
from bamstream.programs.inspect.survey import SAME_PERIOD, SURE_FRINGES, Survey, survey
from bamstream.programs.job import Job
from bamstream.programs.process.summary import Summary
from bamstream.storage.calibration import load_calibration
from bamstream.storage.frames import FrameSource, open_frames

NEAR_FRAMES = 24
"""Shown one by one, either side of a chosen frame. An alarm is raised that soon after its cause."""

_FRAMES = 2500  # a little more than the hardest fringes take to learn
_KEPT_SAMPLES, _READ_SAMPLES = 2**24, 2**29  # of summed lines, for memory; of windows, for time
_STRIDE = 32  # frames between looks at the fit
_FEW_FRAMES = 0.1
_WORTH = {"ok": 1.0, "warming": 0.8, "suspect": 0.3, "no_signal": 0.0}


@dataclass(frozen=True)
class Moment:
    """One frame: its `[channels, pixels]` lines, and each channel's fit, if it had fringes."""

    seq: int
    rank: tuple[float, float]
    """Higher for a better status, and then for fewer losses of lock."""
    lines: Floats
    fits: list[Profile | None]


@dataclass
class Trial:
    """What came of a job."""

    job: Job
    source: FrameSource
    summary: Summary
    columns: Columns
    alarms: list[Alarm]
    lines: NDArray[np.float32]
    """`[frames, channels, pixels]`, with the rows of raw windows averaged."""
    frame: NDArray[Any]
    """That of `focus`, as it was read."""
    focus: Moment
    """The chosen frame, or else a late one of the best status."""
    near: list[Moment]
    """The frames around a chosen one."""

    @property
    def raw(self) -> bool:
        return self.frame.ndim == 3

    @property
    def first_pixel(self) -> int:
        return self.job.layout.span("pixels")[0]

    @property
    def chosen_row(self) -> int:
        """Where `focus` is in the columns."""
        return int(np.flatnonzero(self.columns["seq"] == self.focus.seq)[-1])

    @cached_property
    def surveys(self) -> list[Survey]:
        """One for each channel, of a raw window's rows or else of the frames."""
        lines = self.frame if self.raw else self.lines.swapaxes(0, 1)
        return [survey(each.astype(float) - self.job.settings.bias_adu) for each in lines]

    @property
    def has_fringes(self) -> bool:
        """Whether the survey sees any, or the pipeline measures some that are too few for it."""
        sparse = (self.columns["status"] == "ok") & self._too_few(1)
        return any(each.span for each in self.surveys) or bool(sparse.mean() > _FEW_FRAMES)

    def follows(self, period_px: float) -> bool:
        """Whether the first channel's fringes were measured, at about this period."""
        return bool(np.any(np.abs(self.columns["period1_px"] / period_px - 1) < SAME_PERIOD))

    @cached_property
    def worth(self) -> Floats:
        """For each frame, from 1 if it is `ok` to 0 if it has no signal or follows no fringes."""
        worth = np.array([_WORTH[status] for status in self.columns["status"].tolist()])
        for channel, seen in enumerate(self.surveys, 1):
            followed = self.columns[f"period{channel}_px"]
            worth *= seen.includes(followed) if seen.span else self._too_few(channel)
        return np.asarray(worth * self.has_fringes)

    @property
    def score(self) -> float:
        return float(self.worth.mean())

    def _too_few(self, channel: int) -> NDArray[np.bool_]:
        return np.asarray(self.columns[f"period{channel}_px"] > self.frame.shape[-1] / SURE_FRINGES)


def attempt(job: Job, seq: int | None = None) -> Trial:
    """Measure the first frames, or those up to just past `seq`. Raises what `process` would."""
    with open_frames(job.inputs, job.layout) as source:
        if seq is None:
            run, blocks = _Run(job, None), _first(source)
        else:
            before = max(_affordable(next(source.blocks())) - NEAR_FRAMES - 1, NEAR_FRAMES)
            pieces, place = around(job, source, seq, before, NEAR_FRAMES)
            run, blocks = _Run(job, place), _in_turn(pieces)
        for block in blocks:
            run.add(block)
    return run.finish(source)


def _affordable(block: FrameBlock) -> int:
    """How many frames of this size a trial takes."""
    shape = block.data.shape[1:]
    return min(_FRAMES, _KEPT_SAMPLES // (shape[0] * shape[-1]), _READ_SAMPLES // math.prod(shape))


def _first(source: FrameSource) -> Iterator[FrameBlock]:
    shape, left = None, 0
    for block in source.blocks():
        if shape is None:
            shape, left = block.data.shape[1:], _affordable(block)
        if block.data.shape[1:] != shape:
            return
        yield _cut(block, 0, left)
        if (left := left - len(block.seq)) <= 0:
            return


def _in_turn(pieces: list[Job]) -> Iterator[FrameBlock]:
    for piece in pieces:
        with open_frames(piece.inputs, piece.layout) as part:
            yield from part.blocks()


def _cut(block: FrameBlock, start: int, stop: int) -> FrameBlock:
    rows = slice(start, stop)
    return replace(block, seq=block.seq[rows], time=block.time[rows], data=block.data[rows])


class _Run:
    """Gathers a `Trial` from blocks. A fit can be seen only after the last frame of a call."""

    def __init__(self, job: Job, place: int | None) -> None:
        """`place` counts the frames before the chosen one, if there is one."""
        self._job, self._place, self._passed = job, place, 0
        self._start()

    def _start(self) -> None:
        self._pipeline = Pipeline(self._job.settings, load_calibration(self._job.calibration))
        self._results: list[Results] = []
        self._lines: list[NDArray[np.float32]] = []
        self._near: list[Moment] = []
        self._focus: list[tuple[Moment, NDArray[Any]]] = []

    def add(self, block: FrameBlock) -> None:
        if self._pipeline.shape not in (None, block.data.shape[1:]):
            if self._focus:
                return
            self._start()
        count = len(block.seq)
        near = np.zeros(count, bool)
        if self._place is not None:
            near = np.abs(self._passed + np.arange(count) - self._place) <= NEAR_FRAMES
        rows = np.flatnonzero(near)
        for start, stop in pairwise(sorted({*range(0, count, _STRIDE), *rows, *rows + 1, count})):
            part = _cut(block, start, stop)
            self._results.append(self._pipeline.process(part.data, seq=part.seq, time=part.time))
            self._passed += stop - start
            self._look(part.data[-1], is_near=near[start])
        with np.errstate(all="ignore"):
            lines = block.data.mean(axis=2) if block.data.ndim == 4 else block.data
            self._lines.append(lines.astype(np.float32))

    def _look(self, frame: NDArray[Any], is_near: bool) -> None:
        row = self._results[-1][-1]
        fits = [
            None if row[f"los{channel}_px"] is None else profile
            for channel, profile in enumerate(self._pipeline.profiles(), 1)
        ]
        rank = _WORTH[row["status"]], -row["lock_losses"]
        moment = Moment(row["seq"], rank, self._pipeline.latest_lines(), fits)
        if is_near:
            self._near.append(moment)
        best = all(rank >= held.rank for held, _ in self._focus)
        if best if self._place is None else self._passed - 1 == self._place:
            self._focus = [(moment, frame.copy())]

    def finish(self, source: FrameSource) -> Trial:
        ((focus, frame),) = self._focus
        columns = {n: np.concatenate([part[n] for part in self._results]) for n in RESULT_COLUMNS}
        alarms = [alarm for part in self._results for alarm in part.alarms]
        summary = Summary(self._job, source.notes)
        summary.begin(frame.shape)
        summary.add(columns, alarms)
        summary.note(self._pipeline.notes())
        lines = np.concatenate(self._lines)
        return Trial(self._job, source, summary, columns, alarms, lines, frame, focus, self._near)
