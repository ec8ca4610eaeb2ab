"""The asking side of catch-up against the answering side, with no socket between them."""

import math

from hypothesis import given
from hypothesis import strategies as st

from bamstream.transport.backlog import Backlog
from bamstream.transport.catchup import Beacon, Request
from bamstream.transport.follower import PATIENCE_S, RETRY_S, Follower
from bamstream.transport.order import HOLD_S, Sequencer
from bamstream.wire.codec import encode
from bamstream.wire.envelope import open_body


def result(number):
    return open_body("bav", encode({"number": number, "time": 20.0 * number}))


def answer(follower, backlog, now):
    steps = backlog.answer(Request.from_topic(follower.request.topic()))
    try:
        while True:
            next(steps)
    except StopIteration as finished:
        page = finished.value
    return follower.on_page([open_body(*pair) for pair in page.messages], page.last, page.more, now)


def greeted(series="bav"):
    follower, backlog = Follower(series, Sequencer(by_stream=False), -math.inf, 0.5), Backlog(10**6)
    follower.on_beacon(Beacon({series: None}), 0)
    assert answer(follower, backlog, 0) == []
    return follower, backlog


@given(st.lists(st.sampled_from(["send", "lose", "double", "answer", "beacon", "wait", "outage"])))
def test_whatever_is_lost_on_the_way_each_message_comes_once_and_in_order(events):
    (follower, backlog), delivered, published, now = greeted(), [], 0, 0.0
    for event in [*events, "beacon", "answer"]:
        if event in ("send", "lose", "double"):
            backlog.keep(result(published).packed)
            if not follower.answered:  # a publisher greets a new connection first
                follower.on_beacon(Beacon({"bav": backlog.head}), now)
            for _ in range({"lose": 0, "send": 1, "double": 2}[event]):
                delivered += follower.on_live(result(published), now)
            published += 1
        elif event == "answer" and follower.asking:
            delivered += answer(follower, backlog, now)
        elif event == "beacon":
            follower.on_beacon(Beacon({"bav": backlog.head}), now)
        elif event in ("wait", "outage"):
            now += RETRY_S + 0.1 if event == "wait" else 100
            delivered += follower.on_idle(now)
    assert [(each.number, each.missed) for each in delivered] == [(n, 0) for n in range(published)]


def test_the_first_message_of_an_empty_series_needs_no_request():
    follower, _ = greeted()
    assert [each.number for each in follower.on_live(result(0), 0)] == [0]
    assert not follower.asking


def test_frames_that_came_are_not_lost_with_a_source_that_dies_before_it_answers():
    follower, _ = greeted("frame")
    delivered = [each for n in (0, 2, 3) for each in follower.on_live(result(n), 0)]
    delivered += follower.on_idle(PATIENCE_S + 1) + follower.on_idle(PATIENCE_S + 1 + HOLD_S)
    assert [(each.number, each.missed) for each in delivered] == [(0, 0), (2, 1), (3, 0)]
