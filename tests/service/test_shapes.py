"""A source whose frames change their shape."""

import contextlib

import msgpack
import pytest

from bamstream import Settings
from bamstream.calibration import Calibration
from bamstream.service.engine import Engine
from bamstream.service.shapes import LONG_RUN, SETTLED_FRAMES, ShapeGate
from bamstream.wire.envelope import Mark, open_body
from bamstream.wire.limits import Malformed
from tests.peers import EPOCH, frame_map
from tests.service.test_recovery import feed, keeper_of, recovered, results

PLACES = range(LONG_RUN)
LABELS = {
    "regular": [(n, n) for n in PLACES],
    "a counter of 4 bits": [(n % 16, n) for n in PLACES],
    "a stuck counter": [(7, n) for n in PLACES],
    "a wild counter": [(10**15 if n == 5 else n, n) for n in PLACES],
    "a wild stamp": [(n, -(10**8) if n == 5 else n) for n in PLACES],
}


def let_in(frames, labels):
    gate, passed = ShapeGate([2, 64], lambda: Mark(None, SETTLED_FRAMES, EPOCH)), []
    for seq, step in labels:
        body = msgpack.packb(frame_map(frames[step % LONG_RUN], seq, EPOCH + step))
        with contextlib.suppress(Malformed):
            passed += gate(open_body("frame", body))
    return [(each.number, each.time - EPOCH) for each in passed]


@pytest.mark.parametrize("kind", LABELS)
def test_a_run_in_a_new_shape_is_let_in_whole_however_it_is_numbered(frames, kind):
    assert let_in(frames, LABELS[kind][:-1]) == []
    assert let_in(frames, LABELS[kind]) == LABELS[kind]


def test_frames_that_catch_up_brings_again_are_let_in_once_and_in_order(frames):
    regular = LABELS["regular"]
    assert let_in(frames, [*regular[:3], *regular[8:10], *regular]) == regular


def test_each_new_zero_point_shows_in_the_results_also_after_a_crash(tmp_path, frames):
    shaped = [each[:, : 80 + 16 * (n // 5)] for n, each in enumerate(frames[:20])]
    engine = Engine(Settings(), Calibration())
    keeper = keeper_of(engine, tmp_path)
    keeper.store(*(first := feed(engine, shaped, range(7)))[:2])
    keeper.save()
    keeper.store(*(second := feed(engine, shaped, range(7, 12)))[:2])
    third = feed(recovered(tmp_path).engine, shaped, range(12, 20))
    rows = [row for outcome in (first, second, third) for row in results(outcome)]
    assert [row["lock_losses"] for row in rows] == [n // 5 for n in range(20)]
