import json
from pathlib import Path

import pytest

from bamstream import Alarm, BamstreamError
from bamstream.messages import CRITICAL, WARNING, Reading
from bamstream.monitoring.board import MOST_RAISES, Board
from bamstream.monitoring.board_service import GapWatch, RejectedWatch, StaleWatch


def alarm(name, state, severity=CRITICAL, channel=None, value=5.0):
    return Alarm(name, state, severity, channel, "run", 1, 0.0, value, 2.0, "why", "text").row()


def board_after(*messages):
    board = Board()
    for message in messages:
        board.apply(message)
    return board


def listed(board, *keys, now=0):
    return [tuple(entry[key] for key in ("name", *keys)) for entry in board.listing(now)]


def applied(board, change):
    if change:
        board.apply(change.row())
    return change and change.state


def test_a_cleared_warning_leaves_and_a_critical_alarm_waits_to_be_acknowledged():
    states = ("raised", "cleared")
    board = board_after(
        *(alarm("gap", state, WARNING) for state in states),
        *(alarm("stale", state) for state in states),
    )
    assert listed(board, "active") == [("stale", False)]
    board.apply(*board.acknowledgements("stale", None, "ana", "cable", 9))
    assert listed(board) == []


def test_an_alarm_keeps_its_first_worst_and_latest_value():
    board = board_after(alarm("no_signal", "raised", channel=1))
    board.observe([Reading("no_signal", 1, worst=-9.0, latest=7.0)])
    board.apply(alarm("no_signal", "cleared", channel=1, value=1.0))
    board.apply(alarm("no_signal", "raised", channel=1, value=3.0))
    assert listed(board, "first", "worst", "latest", "count") == [("no_signal", 5, -9, 3, 2)]


def test_acknowledging_a_lost_link_hides_no_other_alarm_and_survives_saving():
    board = board_after(alarm("stale", "raised"), *(alarm("chi2", "raised", 1, n) for n in (1, 2)))
    board.apply(*board.acknowledgements("stale", None, "ana", "", 9))
    board.apply(*board.acknowledgements("chi2", 2, "bo", "", 9))
    restored = Board()
    restored.restore(json.loads(json.dumps(board.save())))
    assert listed(restored, "channel", "by") == [
        ("stale", None, "ana"),
        ("chi2", 1, None),
        ("chi2", 2, "bo"),
    ]


def test_an_alarm_that_turns_critical_needs_a_new_acknowledgement():
    board = board_after(alarm("bav_limit", "raised", WARNING))
    board.apply(*board.acknowledgements("bav_limit", None, "ana", "", 9))
    board.apply(alarm("bav_limit", "raised", CRITICAL))
    assert listed(board, "severity", "acknowledged") == [("bav_limit", CRITICAL, False)]


def test_a_shelf_covers_later_raises_and_the_alarm_is_raised_once_more_as_it_expires():
    board = Board()
    board.apply(board.shelving("chi2", None, 100, "ana", "laser work", 0))
    board.apply(alarm("chi2", "raised", channel=2))
    assert listed(board, "shelved_until", now=99) == [("chi2", 100)]
    assert board.expiries(99) == []
    (again,) = board.expiries(100)
    assert (again.state, again.channel, again.cause) == ("raised", 2, "shelf_expired")
    board.apply(again.row())
    assert board.expiries(101) == []
    assert listed(board, "shelved_until", "cause", now=100) == [("chi2", None, "why")]


@pytest.mark.parametrize(
    ("name", "error"), [("chi", "no alarm 'chi'"), ("gap", "listed now: none")]
)
def test_acknowledging_nothing_is_an_error(name, error):
    with pytest.raises(BamstreamError, match=error):
        Board().acknowledgements(name, None, "ana", "", 0)


def test_a_lossy_spell_is_one_gap_alarm():
    board = Board()
    watch, losses = GapWatch(board), [3, 0, 0, 5, *[0] * 12]
    states = [applied(board, watch.on_frame(50 + n, 0, missed)) for n, missed in enumerate(losses)]
    assert [(n, state) for n, state in enumerate(states) if state] == [
        (0, "raised"),
        (13, "cleared"),
    ]


@pytest.mark.parametrize(("cadence_s", "limit_s"), [(20, 60), (0.01, 2)])
def test_stale_goes_by_the_pace_that_was_observed(cadence_s, limit_s):
    board = Board()
    watch = StaleWatch(board, 0, None, [])
    for n in range(5):
        watch.on_frames(n * cadence_s, live=True)
    last = 4 * cadence_s
    for _ in range(20):
        watch.on_frames(last, live=False)
    for step in range(1000):  # often, as the processor does: a watch that was away holds back
        assert watch.check(last + limit_s * step / 1000, 0, True) is None
    raised = watch.check(last + limit_s + 0.01, 0, True)
    assert (applied(board, raised), raised.threshold) == ("raised", pytest.approx(limit_s))
    restarted = StaleWatch(board, 1000, None, watch.intervals_s)
    assert restarted.check(1000, 0, True) is None
    restarted.on_frames(1001, live=True)
    assert applied(board, restarted.check(1001, 0, True)) == "cleared"


def test_a_stream_of_garbage_is_one_rejected_alarm():
    board = Board()
    watch = RejectedWatch(board, 0, 0)
    states = [applied(board, watch.check(t, 0, min(t, 100), "dtype", "")) for t in range(200)]
    assert [(t, state) for t, state in enumerate(states) if state] == [
        (1, "raised"),
        (160, "cleared"),
    ]


def test_a_second_jump_keeps_the_first_and_needs_its_own_acknowledgement():
    board = board_after(*(alarm("bav_jump", "raised", value=size) for size in (80, -30)))
    (entry,) = board.listing(0)
    assert [each["value"] for each in entry["raises"]] == [80, -30]
    board.apply(*board.acknowledgements("bav_jump", None, "ana", "thrusters", 9))
    assert listed(board, "by", "note", "acknowledged_at") == [("bav_jump", "ana", "thrusters", 9)]
    board.apply(alarm("bav_jump", "raised", value=12))
    board.apply(alarm("bav_jump", "cleared"))
    (entry,) = board.listing(0)
    assert (entry["acknowledged"], entry["by"]) == (False, None)
    assert [each["value"] for each in entry["raises"]] == [12]


def test_an_entry_keeps_its_first_raise_and_the_latest():
    board = board_after(*(alarm("bav_jump", "raised", value=n) for n in range(100)))
    (entry,) = board.listing(0)
    assert [each["value"] for each in entry["raises"]] == [0, *range(101 - MOST_RAISES, 100)]
    assert entry["count"] == 100


@pytest.mark.parametrize("until", [10, 50])
def test_a_channel_stays_shelved_while_a_shelf_on_all_channels_holds(until):
    board = board_after(alarm("chi2", "raised", channel=1))
    board.apply(board.shelving("chi2", None, 100, "ana", "laser work", 0))
    shorter = board.shelving("chi2", 1, until, "bo", "", 10)
    assert (shorter["shelved_until"], "stays shelved" in shorter["message"]) == (100, True)
    board.apply(shorter)
    assert board.expiries(60) == []
    assert listed(board, "shelved_until", now=60) == [("chi2", 100)]
    assert [(shelf["channel"], shelf["by"]) for shelf in board.shelves(20)] == [(None, "ana")]
    assert len(board.expiries(100)) == 1


def test_a_shelf_is_listed_without_its_alarm_until_it_ends():
    board = Board()
    board.apply(board.shelving("gap", None, 100, "ana", "new switch", 5))
    shelf = {"name": "gap", "channel": None, "until": 100, "by": "ana", "note": "new switch"}
    assert (board.shelves(99), board.shelves(100)) == ([shelf | {"time": 5}], [])


def test_the_state_of_release_1_0_restores_whole():
    saved = json.loads(Path(__file__).with_name("board-1.0.json").read_text())
    board = Board()
    board.restore(saved)
    for old, new in zip(saved["entries"], board.listing(2000), strict=True):
        assert old.items() <= new.items()
    assert listed(board, "by", "shelved_until", now=2000) == [
        ("bav_jump", None, None),
        ("no_signal", "ana", 4000),
    ]
    assert board.shelved_until("chi2", 1, 2000) == 5000
    board.apply(alarm("bav_jump", "raised", value=12))
    assert [each["value"] for each in board.listing(0)[0]["raises"]] == [80, 12]
