import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bamstream.transport.order import HOLD_S, Sequencer
from bamstream.wire.envelope import Envelope

WILD = 10**12


def frame(spec, pixels):
    """`seq`, or `(seq, time)`, or `(seq, time, stream)`. The time is `seq` unless it is given."""
    seq, time, stream = (spec, spec, None) if isinstance(spec, int) else (*spec, None)[:3]
    return Envelope("frame", {"data": pixels}, b"", "frame", stream, seq, float(time))


def play(specs, spacing_s, sequencer=None, pixels=b""):
    sequencer, passed, now = sequencer or Sequencer(), [], 0.0
    for spec in specs:
        passed += sequencer.offer(frame(spec, pixels), now)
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


RESTARTS = {
    "just before a wrap of both counters": [5, 6, 7, (3, 8), (0, 9), (1, 10), (2, 11)],
    "just before a wrap of its own counter": [8, 9, 10, (3, 11), (0, 12), (1, 13), (2, 14)],
    "of a stream that another has followed": [
        *((n, n, "a") for n in range(5)),
        (0, 5, "b"),
        *((n, 6 + n, "a") for n in (0, 1, 2)),
    ],
}


@pytest.mark.parametrize("case", RESTARTS)
def test_the_first_frame_of_a_restart_in_a_burst_is_no_stray(case):
    sent = RESTARTS[case]
    assert play(sent, 0)[0] == [frame(spec, b"").number for spec in sent]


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


def steady(numbers, first_time=0.0, stream=None):
    """These numbers, a second apart."""
    return [(seq, first_time + n, stream) for n, seq in enumerate(numbers)]


@pytest.mark.parametrize("spacing_s", [0, 20])
@pytest.mark.parametrize("width", [2, 3, 4, 7, 10, 11, 13, 20, 33, 48, 63])
def test_a_wrap_of_any_width_is_a_wrap(width, spacing_s):
    numbers = [n % 2**width for n in range(-3, 4)]
    assert play(steady(numbers), spacing_s) == (numbers, {"wraps": 1})


@pytest.mark.parametrize("spacing_s", [0, 20])
@pytest.mark.parametrize("width", [4, 6, 10])
def test_every_loss_is_counted_through_the_laps_of_a_counter(width, spacing_s):
    size = 2**width
    lost = {5, size - 1, 2 * size - 1, 2 * size, 2 * size + 1, 3 * size + 4}
    sent = [(n % size, n) for n in range(4 * size) if n not in lost]
    assert play(sent, spacing_s) == ([seq for seq, _ in sent], {"wraps": 3, "missed": len(lost)})


@pytest.mark.parametrize("spacing_s", [0, 20])
@pytest.mark.parametrize("stamp", [0.0, 1e18])
@pytest.mark.parametrize("then", ["wrap", "restart", "outage"])
def test_one_wild_stamp_changes_nothing_around_it(then, stamp, spacing_s):
    epoch, first = 1.8e9, 1014 if then == "wrap" else 500
    sent = steady(range(first, first + 10), epoch)
    sent += steady(range(90_510, 90_520), epoch + 90_010) if then == "outage" else []
    sent += [] if then == "outage" else steady(range(600), epoch + 10)
    expected = play(sent, spacing_s)
    assert expected[0] == [seq for seq, *_ in sent]
    for at in (*range(10), 11, 12):
        assert play([*sent[:at], (sent[at][0], stamp), *sent[at + 1 :]], spacing_s) == expected


@pytest.mark.parametrize("spacing_s", [0, 20])
@pytest.mark.parametrize("length", [50, 3000])
@pytest.mark.parametrize("set_back_to", [-500.0, 0.0, 20.5])
def test_a_source_that_restarts_with_its_clock_set_back_loses_no_frame(
    length, set_back_to, spacing_s
):
    """At 0.0 it repeats its numbers and its times exactly, and only the pixels are new."""
    play(steady(range(length)), spacing_s, sequencer := Sequencer())
    again = play(steady(range(length), set_back_to), spacing_s, sequencer, pixels=b"other")
    assert again == (list(range(length)), {"restarts": 1})


@pytest.mark.parametrize("spacing_s", [0, 20])
@pytest.mark.parametrize("resume", [4, 44])
def test_frames_of_a_stuck_counter_pass_and_it_is_told(resume, spacing_s):
    numbers, sequencer = [0, 1, 2, 3, *[3] * 40, resume, resume + 1], Sequencer()
    assert play(steady(numbers), spacing_s, sequencer) == (numbers, {"stuck": 40})
    assert set(sequencer.take_troubles()) == {"stuck_counter"}


@pytest.mark.parametrize("spacing_s", [0, 20])
@pytest.mark.parametrize("turn", [1, 7, 100])
@pytest.mark.parametrize("clock_s", [0.5, -1000, 5000])
@pytest.mark.parametrize(
    ("name", "ahead"), [("b", 0), *((None, n) for n in (0, 3, 150, -500, 5000))]
)
def test_two_sources_on_one_endpoint_are_named(name, ahead, clock_s, turn, spacing_s):
    one = steady(range(1000, 1400))
    other = steady(range(1000 + ahead, 1400 + ahead), clock_s, name)
    sent = [each for n in range(0, 400, turn) for run in (one, other) for each in run[n : n + turn]]
    passed, _ = play(sent, spacing_s, sequencer := Sequencer())
    troubles = sequencer.take_troubles()
    assert "two_sources" in troubles
    assert len(passed) + sum(troubles[c].frames for c in ("late", "stray") if c in troubles) == 800


@pytest.mark.parametrize("glitch", [lambda n: n ^ 2**40, lambda n: n ^ 2**9, lambda _: 2**16 - 1])
def test_wild_numbers_are_not_taken_for_a_second_source_and_leave_no_gap(glitch):
    sent = [(glitch(n) if n % 10 == 5 else n, n) for n in range(200)]
    _, counts = play(sent, 20, sequencer := Sequencer())
    assert not sequencer.take_troubles()
    assert not counts["missed"]


def test_a_wild_number_whose_stamp_agrees_with_it_costs_one_frame():
    passed, counts = play([0, 1, 2, 40, *range(4, 30)], 20)
    assert (passed, counts["missed"]) == ([0, 1, 2, 40, *range(5, 30)], 1)


@pytest.mark.parametrize("first", [0, 700, 99_000])
def test_a_long_run_sent_again_passes_no_frame_twice(first):
    sent = [(n, 0.0 if n == 900 else 1e6 + n) for n in range(100_000)]
    play(sent, 0, sequencer := Sequencer())
    assert play(sent[first:][:3000], 0, sequencer)[0] == []
    assert not sequencer.take_troubles()
    assert len(json.dumps(sequencer.save())) < 150_000


def test_repeats_that_are_too_old_to_be_compared_are_told():
    play(range(3000), 0, sequencer := Sequencer())
    assert play([100, 101], 0, sequencer, pixels=b"other")[0] == []
    assert sequencer.take_troubles() == {"duplicates": (2, 101)}
