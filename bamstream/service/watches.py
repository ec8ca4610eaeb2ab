"""The alarms that go by the clock and the counters, not by what a frame holds."""

from dataclasses import replace

from bamstream.messages import Alarm, Message
from bamstream.monitoring.board_service import RejectedWatch, SequenceWatch, StaleWatch, change
from bamstream.service.engine import Engine
from bamstream.service.keeper import Keeper
from bamstream.transport.receiver import Receiver

_ABSENCE_S = 0.5  # it is asked ten times a second, unless the process was suspended


class Watches:
    """`clock` is monotonic and `now` is UTC."""

    def __init__(
        self,
        engine: Engine,
        keeper: Keeper,
        receiver: Receiver,
        stale_after_s: float | None,
        clock: float,
    ) -> None:
        self._engine, self._keeper, self._receiver = engine, keeper, receiver
        self._asked_at = clock
        self.stale = StaleWatch(engine.board, clock, stale_after_s, engine.intervals_s)
        self._rejected = RejectedWatch(engine.board, clock, engine.rejected.total())
        self._sequence = SequenceWatch(engine.board, engine.sequencer.passed)

    def changes(self, clock: float, now: float) -> list[Alarm]:
        """Each is placed at the last frame that was measured."""
        engine, keeper, receiver = self._engine, self._keeper, self._receiver
        if clock > self._asked_at + _ABSENCE_S:
            self.stale.on_absence(clock)
        self._asked_at = clock
        changes = (
            self.stale.check(clock, now, receiver.inlet.link.connected),
            self._rejected.check(clock, now, engine.rejected.total(), *receiver.last_rejection),
            *self._sequence.check(now, engine.sequencer.passed, engine.sequencer.take_troubles()),
            change(engine.board, "storage", keeper.fault is not None, keeper.condition(), now),
        )
        place: Message = {name: engine.latest.get(name) for name in ("stream", "seq")}
        replayed = engine.latest.get("replayed", False)  # then the replay is the source
        return [
            replace(alarm, **place, replayed=replayed and alarm.name in ("stale", "sequence"))
            for alarm in filter(None, changes)
        ] + engine.board.expiries(now)
