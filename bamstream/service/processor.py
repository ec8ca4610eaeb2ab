"""The processor's loop: receive, compute, store, send. One thread does it all, so in one order."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import replace

from bamstream.messages import Message
from bamstream.monitoring.board_service import RejectedWatch, StaleWatch, change
from bamstream.runtime.supervision import StopSignal, notify_systemd
from bamstream.service.commands import apply_command
from bamstream.service.engine import Engine
from bamstream.service.keeper import Keeper
from bamstream.service.shapes import ShapeGate
from bamstream.service.status import SEQUENCE_COUNTERS, engine_status, template_message
from bamstream.settings.service import Keys, Serving
from bamstream.transport.control import ControlSocket
from bamstream.transport.outlet import Outlet
from bamstream.transport.receiver import TICK_S, Receiver
from bamstream.transport.sockets import Waiter
from bamstream.version import __version__
from bamstream.wire.codec import Malformed, encode
from bamstream.wire.envelope import Envelope, Packed

STATUS_PERIOD_S = 1.0
TEMPLATE_PERIOD_S = 5.0

_ROUNDS_PERIOD_S = 0.1
_NOTICE_PERIOD_S = 10.0
_DRAIN_S = 0.7

log = logging.getLogger(__name__)


class Processor:
    """Connects to the source as it is made, so a source that sees a subscriber sees it ready."""

    def __init__(
        self,
        engine: Engine,
        keeper: Keeper,
        outlet: Outlet,
        control: ControlSocket,
        serving: Serving,
        keys: Keys,
    ) -> None:
        self._engine, self._keeper, self._outlet, self._control = engine, keeper, outlet, control
        self._gate = ShapeGate(engine.shape, lambda: engine.heads["bav"])
        self._receiver = Receiver(
            serving.source,
            ["frame"],
            keys,
            sequencers={"frame": engine.sequencer},
            since={"frame": -math.inf},
            burst_bytes=serving.queue_mb * 10**6,
            screen=self._gate,
        )
        self._receiver.rejected = engine.rejected
        clock, self._started = time.monotonic(), time.time()
        self._stale = StaleWatch(engine.board, clock, serving.stale_after, engine.intervals_s)
        self._rejected = RejectedWatch(engine.board, clock, engine.rejected.total())
        self._rounds_due = self._status_due = self._template_due = self._notice_due = clock
        self._joins, self._template_of = 0, engine.heads["bav"]
        self._noticed = engine.sequencer.counts.copy()
        self.last_status = self.status()
        self.last_status_at = clock

    def run(self, stop: StopSignal) -> None:
        """Work until told to stop, and then a moment longer on frames that have already come."""
        receiver, outlet, control = self._receiver, self._outlet, self._control
        waiter = Waiter([receiver.inlet.socket, outlet.socket, control.socket])
        while not stop.requested:
            ready = waiter.wait(0 if receiver.busy or outlet.busy else TICK_S)
            if outlet.busy or outlet.socket in ready:
                outlet.attend()
            if frames := receiver.collect():
                self.process(frames)
            if control.socket in ready:
                control.answer(self._obey)
            if (clock := time.monotonic()) >= self._rounds_due:
                self._make_rounds(clock)
        deadline = time.monotonic() + _DRAIN_S
        while not receiver.inlet.drained and time.monotonic() < deadline:
            self.process(receiver.collect())
        self._keeper.save()

    def process(self, frames: Sequence[Envelope], archived: bool = False) -> None:
        """Measure frames that are in order, store them with their results, and send those."""
        if not frames:
            return
        outcome = self._engine.measure(frames, time.time())
        self._commit([] if archived else outcome.frames, outcome.outputs)
        if outcome.frames and not archived:
            self._stale.on_frames(time.monotonic(), live=not frames[-1].recovered)
        for error in outcome.refusals:
            self._receiver.reject(Malformed("unusable", str(error)))
            self._gate.shape = self._engine.shape

    def status(self) -> Message:
        """The `status` message, as of now."""
        now = time.time()
        return {
            "time": now,
            "started": self._started,
            "version": __version__,
            "source": self._receiver.inlet.link.endpoint,
            "connected": self._receiver.inlet.link.connected,
            "silence_s": self._stale.silence_s(time.monotonic()),
            "archive": self._keeper.state,
            "free_mb": self._keeper.free_mb,
            **engine_status(self._engine, now),
        }

    def close(self) -> None:
        self._receiver.close()

    def _commit(self, frames: Sequence[Envelope], outputs: Sequence[Packed]) -> None:
        if outputs:
            self._keeper.store(frames, outputs)
            self._outlet.publish(output for output in outputs if output.topic != "command")

    def _obey(self, command: str, given: Message) -> Message:
        if command == "status":
            return self.status()
        if command == "alarms":
            return {"alarms": self.status()["alarms"]}
        outputs, reply = apply_command(self._engine, command, given, time.time())
        self._commit([], outputs)
        if command == "retemplate":
            log.info("%s asked for a new template: %s", reply["by"], reply["note"] or "no note")
        return reply

    def _make_rounds(self, clock: float) -> None:
        """All that goes by the clock."""
        self._rounds_due = clock + _ROUNDS_PERIOD_S
        self._keeper.attend()
        self._watch(clock, time.time())
        self._outlet.attend()
        joined, self._joins = self._outlet.joins != self._joins, self._outlet.joins
        if joined or clock >= self._status_due:
            self._status_due = clock + STATUS_PERIOD_S
            self.last_status, self.last_status_at = self.status(), clock
            self._outlet.send([b"status", encode(self.last_status)])
            notify_systemd("WATCHDOG=1")
        head = self._engine.heads["bav"]
        due = joined or (clock >= self._template_due and head != self._template_of)
        if due and (template := template_message(self._engine)):
            self._template_due, self._template_of = clock + TEMPLATE_PERIOD_S, head
            self._outlet.send([b"template", encode(template)])
        if clock >= self._notice_due:
            self._notice_irregular_frames(clock)

    def _watch(self, clock: float, now: float) -> None:
        engine, board = self._engine, self._engine.board
        rejection = self._receiver.last_rejection or Malformed("unknown", "")
        changes = (
            self._stale.check(clock, now, self._receiver.inlet.link.connected),
            self._rejected.check(
                clock, now, engine.rejected.total(), rejection.cause, str(rejection)
            ),
            change(board, "storage", self._keeper.fault is not None, self._keeper.condition(), now),
        )
        place: Message = {name: engine.latest.get(name) for name in ("stream", "seq")}
        replayed = engine.latest.get("replayed", False)  # then a silence is just the replay's end
        alarms = [
            replace(alarm, **place, replayed=replayed and alarm.name == "stale")
            for alarm in filter(None, changes)
        ] + board.expiries(now)
        self._commit([], [engine.announce(alarm.row(), now) for alarm in alarms])

    def _notice_irregular_frames(self, clock: float) -> None:
        counts = self._engine.sequencer.counts
        if new := counts - self._noticed:
            told = ", ".join(f"{name} {new[name]}" for name in SEQUENCE_COUNTERS if name in new)
            log.info("the order of frames: %s", told)
            self._noticed, self._notice_due = counts.copy(), clock + _NOTICE_PERIOD_S
