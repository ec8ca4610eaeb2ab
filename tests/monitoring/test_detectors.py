import numpy as np

from tests.monitoring.series import alarms, detect, flight_signal


def changes(found, name):
    return [(alarm.state, alarm.severity, alarm.seq) for alarm in found if alarm.name == name]


def test_a_limit_needs_persistence_escalates_and_clears_with_hysteresis():
    bav = np.repeat([0.0, 120, 0, 120, -250, 95, 120, 50], [10, 2, 10, 10, 10, 50, 10, 30])
    found = alarms(bav, bav_warning_uas=100, bav_critical_uas=200)
    assert changes(found, "bav_limit") == [
        ("raised", 1, 24),
        ("raised", 2, 34),
        ("cleared", 2, 121),
    ]


def test_an_alarm_s_text_has_value_threshold_cause_and_time():
    (alarm,) = alarms(np.full(5, -250.0), bav_critical_uas=200)
    assert (alarm.value, alarm.threshold, alarm.cause) == (-250, 200, "critical_limit")
    assert alarm.message == (
        "the BAV is beyond its critical limit (-250.0 µas, limit ±200 µas) "
        "at 1970-01-01T00:00:40.000Z"
    )


def test_estimators_that_part_raise_one_alarm_until_the_new_offset_has_lasted():
    bav = flight_signal(np.arange(1500), seed=0)
    mc = bav + 7 + np.random.default_rng(1).standard_normal(1500) + 40 * (np.arange(1500) >= 1000)
    raised, cleared = alarms(bav, mc_uas=mc)
    assert (raised.name, raised.cause, raised.seq) == ("disagreement", "mc", 1002)
    assert 35 < raised.value < 45
    assert (cleared.state, cleared.seq) == ("cleared", 1119)


def test_steps_under_the_least_size_are_passed_over():
    ticks = np.arange(1500)
    bav = flight_signal(ticks, seed=0) + 50 * (ticks >= 500) + 150 * (ticks >= 1000)
    assert [jump.onset_seq for jump in detect(bav, jump_min_uas=100)] == [1000]
