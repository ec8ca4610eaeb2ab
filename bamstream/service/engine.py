"""The processor's state and what it makes of frames: numbered results and alarms. No I/O."""

import contextlib
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields, replace
from itertools import count, repeat
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from bamstream.calibration import Calibration
from bamstream.errors import BamstreamError
from bamstream.messages import Alarm, FrameBlock, Message, Results
from bamstream.monitoring.board import PIPELINE_ALARMS, Board
from bamstream.monitoring.board_service import GapWatch
from bamstream.pipeline import Pipeline
from bamstream.service.waiting import Waiting
from bamstream.settings import Settings
from bamstream.transport.order import Sequencer
from bamstream.wire.codec import encode
from bamstream.wire.envelope import Envelope, Mark, Packed, stack_frames
from bamstream.wire.results import encode_results

_WAITING = "waiting_frames"

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """The frames that were measured, the messages that came of them, and why others were not."""

    frames: list[Envelope]
    outputs: list[Packed]
    refusals: list[BamstreamError]


class Engine:
    """Everything that a checkpoint holds."""

    def __init__(self, settings: Settings, calibration: Calibration) -> None:
        self.settings, self._calibration = settings, calibration
        self.pipeline = Pipeline(settings, calibration)
        self.shape: list[int] | None = None
        self.board = Board()
        self.sequencer = Sequencer()
        self.waiting = Waiting()
        self.heads: dict[str, Mark | None] = {"bav": None, "alarm": None}
        self.latest: Message = {}
        self.rejected: Counter[str] = Counter()
        self.intervals_s: list[float] = []
        self._gaps = GapWatch(self.board)

    def save(self) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
        self.board.observe(self.pipeline.readings())
        bodies, waiting = self.waiting.save()
        return self.pipeline.save() | {_WAITING: bodies}, {
            "settings": asdict(self.settings),
            "shape": self.shape,
            "board": self.board.save(),
            "sequencer": self.sequencer.save(),
            "waiting": waiting,
            "heads": self.heads,
            "latest": self.latest,
            "rejected": self.rejected,
            "intervals_s": self.intervals_s,
            "unbroken": self._gaps.unbroken,
        }

    @classmethod
    def restore(
        cls, arrays: dict[str, NDArray[Any]], state: dict[str, Any], calibration: Calibration
    ) -> Self:
        """The engine as it was saved, with the settings that it had then."""
        known = {each.name for each in fields(Settings)} & state["settings"].keys()
        engine = cls(Settings(**{name: state["settings"][name] for name in known}), calibration)
        arrays = dict(arrays)
        engine.waiting.restore(arrays.pop(_WAITING), state["waiting"])
        engine.pipeline = Pipeline.restore(arrays, engine.settings, calibration)
        engine.shape, engine.latest = state["shape"], state["latest"]
        engine.board.restore(state["board"])
        engine.sequencer.restore(state["sequencer"])
        engine.heads = {series: mark and Mark(*mark) for series, mark in state["heads"].items()}
        engine.rejected.update(state["rejected"])
        engine.intervals_s, engine._gaps.unbroken = state["intervals_s"], state["unbroken"]
        return engine

    def change_settings(self, settings: Settings) -> None:
        """Apply other settings, or raise `SettingsError` with the names of those that cannot be."""
        if settings != self.settings:
            self.pipeline = Pipeline.restore(self.pipeline.save(), settings, self._calibration)
            old, new = asdict(self.settings), asdict(settings)
            for name in (name for name in new if new[name] != old[name]):
                log.info("%s changes from %s to %s", name, old[name], new[name])
            self.settings = settings

    def measure(self, frames: Sequence[Envelope], now: float) -> Outcome:
        """Process frames that are in order. Each alarm comes just before its frame's result."""
        outcome = Outcome([], [], [])
        for block, run in self._blocks(frames):
            shape = self.shape
            try:
                results = self._process(block)
            except BamstreamError as error:
                outcome.refusals.extend([error] * len(run))
                continue
            if shape and shape != self.shape:
                why = f"is withdrawn: frames are now {self.shape}"
                for alarm in self.board.withdrawals(PIPELINE_ALARMS, now, why):
                    outcome.outputs.append(self.announce(alarm.row(), now))
            outcome.frames.extend(run)
            outcome.outputs.extend(self._with_alarms(self._number(results), results, run, now))
        return outcome

    def announce(self, message: Message, now: float) -> Packed:
        """Number a change of an alarm, and put it on the board."""
        until = self.board.shelved_until(message["name"], message["channel"], now)
        message = {"shelved_until": until, **message, "number": self._next_number("alarm")}
        self.board.apply(message)
        topic, body = f"alarm.{message['name']}", encode(message)
        packed = Packed(topic, body, message["stream"], message["number"], message["time"])
        self.heads["alarm"] = packed.mark
        loud = message["state"] == "raised" and not until
        log.log(logging.WARNING if loud else logging.INFO, "%s", message["message"])
        return packed

    def redo_frames(self, frames: Sequence[Envelope]) -> None:
        """Go through archived frames again, whose results are archived too."""
        for block, run in self._blocks(frames):
            self._process(block)
            for frame in run:
                self._gaps.unbroken = 0 if frame.missed else self._gaps.unbroken + 1

    def redo_retemplate(self, channel: int | None) -> None:
        """Repeat a recorded command, unless there is no such channel or the template is fixed."""
        with contextlib.suppress(BamstreamError):
            self.pipeline.retemplate(channel)

    def redo_output(self, output: Envelope) -> None:
        """Take up an archived result or alarm as if it had just been made."""
        if output.series == "bav":
            self.heads["bav"], self.latest = output.mark, output.message
        elif output.series == "alarm":
            self.heads["alarm"] = output.mark
            self.board.apply(output.message)

    def _blocks(
        self, frames: Sequence[Envelope]
    ) -> Iterator[tuple[FrameBlock, Sequence[Envelope]]]:
        """Stack frames. A replay marks the one at which its recording was given a new template."""
        marked = [n for n, frame in enumerate(frames) if n and "retemplate" in frame.message]
        for start, end in zip([0, *marked], [*marked, len(frames)], strict=True):
            for block in stack_frames(frames[start:end]):
                channels = frames[start].message.get("retemplate")
                if block.replayed and type(channels) is list:
                    for channel in filter(channels.__contains__, (1, 2)):
                        self.redo_retemplate(channel)
                yield block, frames[start : start + len(block.seq)]
                start += len(block.seq)

    def _process(self, block: FrameBlock) -> Results:
        shape = list(block.data.shape[1:])
        pipeline = self.pipeline.for_shape(block.data.shape[1:])
        results = pipeline.process(
            block.data, seq=block.seq, time=block.time, stream=block.stream, replayed=block.replayed
        )
        if pipeline is not self.pipeline:
            log.warning("frames are now %s, not %s: the zero point is a new one", shape, self.shape)
        self.pipeline, self.shape = pipeline, shape
        return results

    def _next_number(self, series: str) -> int:
        head = self.heads[series]
        return head.number + 1 if head else 0

    def _number(self, results: Results) -> list[Packed]:
        first, stream = self._next_number("bav"), results.stream
        bodies, self.latest = encode_results(results, first)
        rows = zip(repeat("bav"), bodies, repeat(stream), count(first), results.time.tolist())
        packed = list(map(Packed._make, rows))
        self.heads["bav"] = packed[-1].mark
        return packed

    def _with_alarms(
        self, packed: list[Packed], results: Results, run: Sequence[Envelope], now: float
    ) -> list[Packed]:
        if not (results.alarms or self.board.is_active("gap") or any(each.missed for each in run)):
            return packed
        by_frame: dict[tuple[int | None, float], list[Alarm]] = {}
        for alarm in results.alarms:
            by_frame.setdefault((alarm.seq, alarm.time), []).append(alarm)
        outputs = []
        for frame, result in zip(run, packed, strict=True):
            if gap := self._gaps.on_frame(frame.number, frame.time, frame.missed):
                gap = replace(gap, stream=results.stream, replayed=results.replayed)
                outputs.append(self.announce(gap.row(), now))
            alarms = by_frame.pop((frame.number, frame.time), [])
            outputs += [*(self.announce(alarm.row(), now) for alarm in alarms), result]
        rest = [alarm for alarms in by_frame.values() for alarm in alarms]
        return outputs + [self.announce(alarm.row(), now) for alarm in rest]
