"""The rule for numbering and time, against a source and a link that do everything wrong."""

import itertools
import json
from unittest import mock

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from bamstream.transport.order import HOLD_S, Sequencer, memory
from bamstream.transport.order.numbering import NEAR
from bamstream.wire.envelope import Envelope

CADENCE_S = 20.0
WIDTHS = st.integers(1, 12) | st.integers(13, 63)
DROPPING = ("duplicates", "late", "stray")


class AnySource(RuleBasedStateMachine):
    """Each exposure has pixels of its own, by which the test knows it whatever its labels say."""

    @initialize(width=WIDTHS, before_wrap=st.integers(1, 40), burst=st.booleans())
    def start(self, width, before_wrap, burst):
        self.size, self.spacing_s = 2**width, 0.0 if burst else CADENCE_S
        self.seq, self.time, self.stream = -before_wrap % self.size, 1.8e9, None
        self.sequencer, self.now = Sequencer(), 0.0
        self.checkpoint, self.archive = json.dumps(self.sequencer.save()), []
        self.sent, self.passed, self.exposures = [], [], itertools.count()
        self.excuses = self.told = 0
        self.set_back = self.restarted = False

    def expose(self, seq=None, time=None, step=1):
        labels = self.seq if seq is None else seq, self.time if time is None else time
        self.seq, self.time = (self.seq + step) % self.size, self.time + CADENCE_S
        return self.stream, *labels, str(next(self.exposures)).encode()

    def send(self, *frames):
        for frame in frames:
            self.sent.append(frame)
            self.keep(self.sequencer.offer(envelope(frame), self.now))
            self.wait(self.spacing_s)

    def wait(self, seconds):
        self.now += seconds
        self.keep(self.sequencer.expire(self.now))
        troubles = self.sequencer.take_troubles()
        self.told += sum(troubles[cause].frames for cause in DROPPING if cause in troubles)

    def keep(self, envelopes):
        frames = [(each.stream, each.number, each.time, each.body) for each in envelopes]
        self.archive += frames
        self.passed += frames

    @rule(count=st.integers(1, 40), stuck=st.booleans())
    def run(self, count, stuck):
        for _ in range(count):
            self.send(self.expose(step=0 if stuck else 1))

    @rule(count=st.integers(1, 40))
    def burst(self, count):
        frames = [self.expose() for _ in range(count)]
        self.keep(passed := self.sequencer.offer_burst(map(envelope, frames)))
        self.sent += frames[: len(passed)]
        self.send(*frames[len(passed) :])

    @rule(count=st.integers(1, 300))
    def lose(self, count):
        for _ in range(count):
            self.expose()

    @rule(seq=st.integers(0, 3), width=WIDTHS, stream=st.sampled_from([None, None, "a", "b"]))
    def restart(self, seq, width, stream):
        self.size, self.stream = 2**width, stream
        self.seq, self.restarted = seq % self.size, True

    @rule(cadences=st.integers(-100, 100) | st.integers(-(10**8), 10**8))
    def set_clock(self, cadences):
        self.time += cadences * CADENCE_S
        self.set_back |= cadences < 0

    @rule(time=st.sampled_from([0.0, -1e18, 4e9, 1e300]) | st.floats(1.8e9 - 1e4, 1.8e9 + 1e4))
    def wild_stamp(self, time):
        self.excuses += 1
        self.send(self.expose(time=time))

    @rule(off=st.integers(-70, 70) | st.integers(-(2**62), 2**62), stamp_too=st.booleans())
    def wild_counter(self, off, stamp_too):
        self.excuses += 1
        self.send(self.expose((self.seq + off) % 2**63, self.time + off * CADENCE_S * stamp_too))

    @rule(order=st.integers(2, 5).flatmap(lambda count: st.permutations(range(count))))
    def reorder(self, order):
        frames = [self.expose() for _ in order]
        self.excuses += len(order)
        self.send(*(frames[n] for n in order))

    @precondition(lambda self: self.sent)
    @rule(back=st.integers(1, 500), count=st.integers(1, 20))
    def send_again(self, back, count):
        if len(self.sent) <= memory.EXACT:
            again = self.sent[-back:][:count]
            self.excuses += len(set(again) - set(self.passed))
            self.send(*again)

    @rule()
    def pause(self):
        self.wait(HOLD_S)

    @rule()
    def save_checkpoint(self):
        self.checkpoint, self.archive = json.dumps(self.sequencer.save()), []

    @rule()
    def kill(self):
        """Frames that were being held are fetched again, as catch-up does."""
        held, self.sequencer = self.sequencer.take_held(), Sequencer()
        self.sequencer.restore(json.loads(self.checkpoint))
        for frame in self.archive:
            self.sequencer.advance(envelope(frame))
        for each in held:
            self.keep(self.sequencer.offer(each, self.now))
        self.wait(0)

    @invariant()
    def no_frame_passes_twice(self):
        assert len(set(self.passed)) == len(self.passed)

    def teardown(self):
        self.wait(HOLD_S)
        dropped = len(set(self.sent) - set(self.passed))
        assert dropped <= self.told, "a frame was dropped in silence"
        if len(self.sent) <= memory.EXACT:
            # Each wild or misplaced frame may cost one. The known limit is a source that restarts
            # into an old gap, in number and in time: nothing tells its frames from late ones.
            assert dropped <= self.excuses + NEAR * (self.set_back and self.restarted)


def envelope(frame):
    stream, seq, time, pixels = frame
    return Envelope("frame", {"data": pixels}, pixels, "frame", stream, seq, time)


@pytest.mark.parametrize("exact", [memory.EXACT, 8])
@pytest.mark.parametrize("examples", [60, pytest.param(3000, marks=pytest.mark.slow)])
def test_every_new_frame_passes_once_or_its_loss_is_told(exact, examples):
    """With a memory of 8 frames, nearly all that has passed is known only in outline."""
    phases = [Phase.generate]  # shrinking a failure takes minutes
    with mock.patch.object(memory, "EXACT", exact):
        run_state_machine_as_test(
            AnySource, settings=settings(max_examples=examples, phases=phases)
        )
