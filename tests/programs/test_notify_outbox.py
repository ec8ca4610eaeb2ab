"""Which messages the notifier makes of which alarms, without a socket or a clock."""

import json

import pytest

from bamstream.programs.notify.outbox import MOST_WAITING, REPEAT_WINDOW_S, Outbox
from bamstream.programs.notify.wording import compose
from bamstream.settings.notify import NotifySettings

SEVERITIES = {"chi2": 1, "gap": 1}


def alarm(name, seq, state="raised", **more):
    severity = SEVERITIES.get(name, 2)
    return {"name": name, "seq": seq, "state": state, "severity": severity, "message": seq, **more}


def outbox_after(*messages, **settings):
    outbox = Outbox(NotifySettings(**settings))
    for message in messages:
        outbox.take(message, 0)
    return outbox


def drained(outbox, clock=100):
    notices = []
    while batch := outbox.due(clock):
        notices.append(compose(batch, "BAM"))
        outbox.sent(batch, clock)
    return notices


def titles(outbox, clock=100):
    return [notice.title for notice in drained(outbox, clock)]


def test_the_alarms_of_one_fault_are_one_message_and_two_jumps_are_two():
    outbox = outbox_after(
        *(alarm("chi2", 100, channel=1), alarm("bav_jump", 102), alarm("bav_jump", 108)),
        *(alarm("bav_jump", 128, "cleared"), alarm("chi2", 130, "cleared", channel=1)),
    )
    first, second = drained(outbox)
    assert first.title == "BAM CRITICAL: jump, fringes changed on channel 1"
    assert first.body == "chi2 (warning): 100. Since cleared.\nbav_jump (critical): 102."
    assert (second.body, second.kind) == ("bav_jump (critical): 108.", "failure")


@pytest.mark.parametrize(("cadence_s", "wait_s"), [(20, 60), (2, 6), (0.01, 1)])
def test_an_alarm_waits_three_frames_for_its_companions(cadence_s, wait_s):
    outbox = outbox_after()
    for second in range(-100, 1):
        outbox.observe({"counters": {"frames": int((100 + second) / cadence_s)}}, second)
    outbox.take(alarm("chi2", 5), 0)
    assert outbox.due(0.99 * wait_s) is None
    assert outbox.due(1.01 * wait_s)


def test_only_a_lasting_critical_alarm_that_was_sent_is_said_to_have_cleared():
    names = "no_signal", "chi2", "bav_jump"
    outbox = outbox_after(*(alarm(name, 1) for name in names))
    assert len(drained(outbox)) == 1
    for name in (*names, "stale"):
        outbox.take(alarm(name, 50, "cleared"), 0)
    assert titles(outbox) == ["BAM cleared: no signal"]


def test_shelved_replayed_and_minor_alarms_are_passed_over():
    outbox = outbox_after(
        alarm("no_signal", 1, shelved_until=9e9),
        alarm("bav_jump", 100, replayed=True),
        alarm("chi2", 200),
        alarm("bav_limit", 300, channel=1),
        alarm("no_signal", 400, "cleared"),
        min_severity="critical",
    )
    outbox.observe({"shelves": [{"name": "bav_limit", "channel": None}]}, 0)
    assert titles(outbox) == []
    replay = outbox_after(alarm("bav_jump", 100, replayed=True), send_replayed=True)
    assert titles(replay) == ["BAM [replay] CRITICAL: jump"]


def test_a_flapping_alarm_is_bounded_ends_on_its_true_state_and_holds_back_no_other():
    outbox, notices = outbox_after(), []
    for turn in range(41):
        outbox.take(alarm("stale", 100 * turn, "cleared" if turn % 2 else "raised"), 10 * turn)
        notices += drained(outbox, 10 * turn + 5)
    assert len(notices) == 6
    outbox.take(alarm("bav_jump", 9000), 500)
    assert titles(outbox, 505) == ["BAM CRITICAL: jump"]
    (last,) = drained(outbox, REPEAT_WINDOW_S + 500)
    assert last.body.count("Since cleared") == 17
    assert last.body.endswith("stale (critical): 4000.")


def test_a_long_outage_ends_in_one_short_message_that_keeps_the_critical_alarm():
    warnings = [alarm("gap", 100 * n) for n in range(1, MOST_WAITING + 50)]
    outbox = outbox_after(alarm("bav_jump", 0), *warnings)
    restored = Outbox(NotifySettings(), json.loads(json.dumps(outbox.save())))
    (notice,) = drained(restored)
    assert notice.title == "BAM CRITICAL: jump, frames missing"
    assert notice.body.splitlines()[-2:] == [
        "And 980 more changes, which the processor's archive has.",
        "50 changes of alarms were lost before they could be sent.",
    ]


@pytest.mark.parametrize("odd", [None, "a\nb", [1, {}], {"a": 1}, 2**63, float("nan")])
def test_odd_fields_from_another_publisher_break_nothing(odd):
    fields = dict.fromkeys(("name", "channel", "seq", "severity", "message", "counters"), odd)
    outbox = outbox_after(fields | {"state": "raised"})
    outbox.observe(fields | {"shelves": odd}, 0)
    (notice,) = drained(outbox)
    assert "\n" not in notice.title + notice.body
