import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bamstream.transport.sequencer import HOLD_S, Sequencer
from bamstream.wire.envelope import Envelope

WILD = 10**12


def frame(spec):
    """`seq`, or `(seq, time)`, or `(seq, time, stream)`. The time is `seq` unless it is given."""
    seq, time, stream = (spec, spec, None) if isinstance(spec, int) else (*spec, None)[:3]
    return Envelope("frame", {}, b"", "frame", stream, seq, float(time))


def play(specs, spacing_s, sequencer=None):
    sequencer, passed, now = sequencer or Sequencer(), [], 0.0
    for spec in specs:
        passed += sequencer.offer(frame(spec), now)
        now += spacing_s
        passed += sequencer.expire(now)
    passed += sequencer.expire(now + HOLD_S)
    return [each.number for each in passed], +sequencer.counts


AT_ANY_PACE = {
    "gap": ([0, 1, 5, 6], [0, 1, 5, 6], {"missed": 3}),
    "long outage": ([0, 1, 90_000, 90_001], [0, 1, 90_000, 90_001], {"missed": 89_998}),
    "duplicates": ([0, 1, 1, 2, 0, 3], [0, 1, 2, 3], {"duplicates": 2}),
    "wrap": ([65534, 65535, (0, 65536), (1, 65537)], [65534, 65535, 0, 1], {"wraps": 1}),
    "wrap with a loss": (
        [2**32 - 3, 2**32 - 2, (1, 2**32 + 1), (2, 2**32 + 2)],
        [2**32 - 3, 2**32 - 2, 1, 2],
        {"wraps": 1, "missed": 2},
    ),
    "restart": (
        [0, 1, 2, (0, 9), (1, 10), (2, 11), (3, 12)],
        [0, 1, 2, 0, 1, 2, 3],
        {"restarts": 1},
    ),
    "restart with the clock set back": (
        [7, 8, 9, (0, -9), (1, -8)],
        [7, 8, 9, 0, 1],
        {"restarts": 1},
    ),
    "renumbered upward": (
        [0, 1, (WILD, 2), (WILD + 1, 3)],
        [0, 1, WILD, WILD + 1],
        {"restarts": 1},
    ),
    "new stream": ([0, 1, (0, 0, "b"), (1, 1, "b")], [0, 1, 0, 1], {"restarts": 1}),
    "wild time": ([0, (1, 1e18), 2, (3, -1e18), 4], [0, 1, 2, 3, 4], {}),
}


@pytest.mark.parametrize("spacing_s", [0, 20])
@pytest.mark.parametrize("case", AT_ANY_PACE)
def test_irregularities_are_told_apart(case, spacing_s):
    sent, expected, counts = AT_ANY_PACE[case]
    assert play(sent, spacing_s) == (expected, counts)


def test_a_frame_is_put_back_if_it_comes_soon_and_is_late_otherwise():
    assert play([0, 2, 1, 3], 0) == ([0, 1, 2, 3], {"reordered": 1})
    assert play([0, 2, 1, 3], 20) == ([0, 2, 3], {"missed": 1, "late": 1})


@pytest.mark.parametrize("spacing_s", [0, 20])
@pytest.mark.parametrize(
    "wild", [(WILD, 502), (WILD, WILD), (0, 502), (510, 502), (WILD, -WILD), (7, 502, "odd")]
)
@pytest.mark.parametrize("resume", [502, 503])
def test_one_wild_frame_blocks_none_after_it(wild, resume, spacing_s):
    after = list(range(resume, 530))
    sent = [500, 501, wild, *((seq, seq + 0.5) for seq in after)]
    passed, _ = play(sent, spacing_s)
    assert passed[-len(after) :] == after


def test_a_wild_first_frame_blocks_none_after_it():
    assert play([WILD, 0, 1, 2], 0)[0] == [WILD, 0, 1, 2]


def test_a_stray_in_a_burst_never_passes():
    passed, counts = play([0, 1, (300, 2), *range(2, 400)], 0)
    assert (passed, counts["strays"]) == (list(range(400)), 1)


def test_saved_state_still_knows_duplicates_of_an_earlier_stream():
    first, second = Sequencer(), Sequencer()
    play([0, 1, (0, 5, "b")], 0, first)
    second.restore(first.save())
    assert play([1, (0, 5, "b"), (1, 6, "b")], 0, second)[0] == [1]


def test_a_wild_frame_just_before_a_restart_blocks_none_after_it():
    first, second = Sequencer(), Sequencer()
    play([0, 1, WILD], 20, first)
    second.restore(json.loads(json.dumps(first.save())))
    assert play([2, 3], 20, second)[0] == [2, 3]


@given(st.lists(st.tuples(st.integers(0, 2), st.floats(0, 8)), min_size=1, max_size=200))
def test_dropped_doubled_and_shuffled_frames_come_once_and_in_order(fates):
    copies = [(n + delay, n) for n, (times, delay) in enumerate(fates, 1) for _ in range(times)]
    sent = [0, *(seq for _, seq in sorted(copies))]
    passed, counts = play(sent, 0)
    assert passed == sorted(set(sent))
    assert counts["missed"] == max(sent) + 1 - len(passed)
