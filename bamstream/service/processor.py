"""The processor's loop: receive, compute, store, send.

Under load, one batch goes to disk on a second thread while the next is measured. Its results are
sent only once it is there, and everything else waits for that too, so all happens in one order.
"""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import asdict

from bamstream.messages import Message
from bamstream.runtime.supervision import Overdue, StopSignal, notify_systemd
from bamstream.service.commands import apply_command
from bamstream.service.engine import Engine
from bamstream.service.excerpt import Wanted, excerpt
from bamstream.service.keeper import Keeper
from bamstream.service.notes import NoteLog
from bamstream.service.shapes import ShapeGate
from bamstream.service.status import SEQUENCE_COUNTERS, engine_status, template_message
from bamstream.service.waiting import PORTION_S
from bamstream.service.watches import Watches
from bamstream.settings.service import Keys, Serving
from bamstream.transport.control import ControlSocket, Steps
from bamstream.transport.flood import FloodGauge
from bamstream.transport.outlet import Outlet
from bamstream.transport.receiver import TICK_S, Receiver
from bamstream.transport.sockets import Waiter
from bamstream.version import __version__
from bamstream.wire.codec import encode
from bamstream.wire.envelope import Envelope, Packed
from bamstream.wire.limits import Malformed

STATUS_PERIOD_S = 1.0
TEMPLATE_PERIOD_S = 5.0

_ROUNDS_PERIOD_S = 0.1
_NOTICE_PERIOD_S = 10.0
_DRAIN_S = 0.7  # of the 2 s in which it exits
_PATIENCE_S = 1.0  # of those 2 s, for a frame that is being measured
_LISTED = ("alarms", "shelves")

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
        self._watches = Watches(engine, keeper, self._receiver, serving.stale_after, clock)
        self._gauge, self._data_dir = FloodGauge(), serving.data_dir
        self._rounds_due = self._status_due = self._template_due = self._notice_due = clock
        self._joins, self._template_of = 0, engine.heads["bav"]
        self._noticed = engine.sequencer.counts.copy()
        self._notes, self._notes_due = NoteLog(), clock
        self.last_status = self.status()
        self.last_status_at = clock

    def run(self, stop: StopSignal) -> None:
        """Work until told to stop, and then a moment longer on frames that have already come."""
        try:
            self._turn_until(stop)
            self._finish(stop)
        except Overdue:
            log.info("a frame took too long to wait for: the next start measures it")

    def status(self) -> Message:
        """The `status` message, as of now."""
        now = time.time()
        return {
            "time": now,
            "started": self._started,
            "version": __version__,
            "source": self._receiver.inlet.link.endpoint,
            "connected": self._receiver.inlet.link.connected,
            "silence_s": self._watches.stale.silence_s(time.monotonic()),
            "archive": self._keeper.state,
            "free_mb": self._keeper.free_mb,
            "floor_mb": self._keeper.floor_mb,
            **engine_status(self._engine, now),
        }

    def close(self) -> None:
        self._receiver.close()
        self._gauge.close()

    def _turn_until(self, stop: StopSignal) -> None:
        receiver, outlet, control = self._receiver, self._outlet, self._control
        waiter = Waiter([receiver.inlet.socket, outlet.socket, control.socket])
        while not stop.requested:
            busy = self._engine.waiting or receiver.busy or outlet.busy or control.busy
            ready = waiter.wait(0) if busy else self._sleep(waiter)
            if outlet.busy or outlet.socket in ready:
                outlet.attend()
            self._work(stop)
            if control.busy or control.socket in ready:
                control.answer(self._obey)
            if (clock := time.monotonic()) >= self._rounds_due:
                self._make_rounds(clock)

    def _sleep(self, waiter: Waiter) -> list[object]:
        ready = waiter.wait(self._gauge.before_wait(TICK_S))
        if self._gauge.after_wait(self._receiver.inlet.socket in ready):
            self._receiver.hang_up()
        return ready

    def _work(self, stop: StopSignal) -> None:
        """Measure frames for a moment, store them with their results, and send those."""
        waiting = self._engine.waiting
        if not waiting:
            if self._receiver.about_to_ask:  # which tells the source that we have all before
                self._settle()
            waiting.frames += self._receiver.collect()
        began = clock = time.monotonic()
        frames, outputs = list[Envelope](), list[Packed]()
        while waiting and clock < began + PORTION_S:
            portion, archived = waiting.take_portion()
            try:
                with stop.giving_up_after(_PATIENCE_S if self._keeper.is_complete else math.inf):
                    outcome = self._engine.measure(portion, time.time())
            except Overdue:
                self._leave_to_recovery(frames if archived else frames + portion, outputs)
                raise
            frames += [] if archived else outcome.frames
            outputs += outcome.outputs
            for error in outcome.refusals:
                self._receiver.reject(Malformed("unusable", str(error)))
                self._gate.shape = self._engine.shape
            before, clock = clock, time.monotonic()
            waiting.note_pace(len(portion), clock - before)
        self._settle()
        more = waiting or not self._receiver.inlet.drained
        if not (more and outputs and self._keeper.begin_storing(frames, outputs)):
            self._commit(frames, outputs)
        if frames:
            self._watches.stale.on_frames(time.monotonic(), live=not frames[-1].recovered)

    def _finish(self, stop: StopSignal) -> None:
        """What there is no time to measure goes into the checkpoint, for the next start."""
        engine = self._engine
        while engine.waiting or not self._receiver.inlet.drained:
            if time.monotonic() + engine.waiting.last_took_s > stop.requested_at + _DRAIN_S:
                break
            self._work(stop)
        self._settle()
        engine.waiting.frames += engine.sequencer.expire(math.inf)
        self._announce_changes(time.monotonic())
        self._keeper.save()
        self._notes.tell(engine.pipeline.notes())

    def _leave_to_recovery(self, frames: list[Envelope], outputs: list[Packed]) -> None:
        """Archive these and all frames that wait, as a crash may leave them: without results."""
        self._settle()
        waiting = self._engine.waiting
        waiting.take(waiting.archived)
        rest = [*waiting.frames, *self._engine.sequencer.expire(math.inf)]
        self._keeper.store_without_state(frames + rest, outputs)
        self._outlet.publish(outputs)

    def _settle(self) -> None:
        if outputs := self._keeper.settle():
            self._outlet.publish(outputs)

    def _commit(self, frames: Sequence[Envelope], outputs: Sequence[Packed]) -> None:
        if outputs:
            self._keeper.store(frames, outputs)
            self._outlet.publish(output for output in outputs if output.topic != "command")

    def _obey(self, command: str, given: Message) -> Message | Steps:
        self._settle()
        if command == "status":
            return self.status()
        if command == "alarms":
            return {key: value for key, value in self.status().items() if key in _LISTED}
        if command == "frames":
            return self._excerpt(Wanted.of(given))
        outputs, reply = apply_command(self._engine, command, given, time.time())
        self._commit([], outputs)
        if command == "retemplate":
            log.info("%s asked for a new template: %s", reply["by"], reply["note"] or "no note")
        return reply

    def _excerpt(self, wanted: Wanted) -> Steps:
        found = yield from excerpt(self._data_dir, wanted)
        return found | {"settings": asdict(self._engine.settings)}

    def _make_rounds(self, clock: float) -> None:
        """All that goes by the clock."""
        self._rounds_due = clock + _ROUNDS_PERIOD_S
        self._settle()
        self._keeper.attend()
        self._announce_changes(clock)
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
        if clock >= self._notes_due:
            self._notes_due = clock + _NOTICE_PERIOD_S
            self._notes.tell(self._engine.pipeline.notes())

    def _announce_changes(self, clock: float) -> None:
        alarms = self._watches.changes(clock, now := time.time())
        self._commit([], [self._engine.announce(alarm.row(), now) for alarm in alarms])

    def _notice_irregular_frames(self, clock: float) -> None:
        counts = self._engine.sequencer.counts
        if new := counts - self._noticed:
            told = ", ".join(f"{name} {new[name]}" for name in SEQUENCE_COUNTERS if name in new)
            log.info("the order of frames: %s", told)
            self._noticed, self._notice_due = counts.copy(), clock + _NOTICE_PERIOD_S
