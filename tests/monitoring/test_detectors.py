import numpy as np
import pytest

from bamstream.metrology.fit import BY_FLUX, BY_HITS, BY_SHAPE, FEW_FRINGES, MODEL_CAUSES, SPEED
from tests.monitoring.series import Rig, alarms, detect, flight_signal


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
        "at 2026-01-01T00:00:40.000Z"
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


def test_a_model_cause_needs_persistence_and_another_raises_the_alarm_again():
    cause = np.repeat([0, FEW_FRINGES, 0, FEW_FRINGES, SPEED, 0], [5, 2, 5, 10, 10, 30])
    found = Rig().run(np.zeros(62), model_cause=cause, model_value=2.5, model_limit=4.0).alarms
    assert [(each.state, each.cause, each.channel, each.seq) for each in found] == [
        ("raised", "few_fringes", 1, 14),
        ("raised", "speed", 1, 24),
        ("cleared", "speed", 1, 51),
    ]
    assert "widen --pixels" in found[0].message
    assert "(2.5 fringes, limit 4)" in found[0].message


@pytest.mark.parametrize("cause", range(1, len(MODEL_CAUSES)))
def test_every_model_cause_has_its_advice(cause):
    (alarm,) = Rig().run(np.zeros(3), model_cause=cause, model_value=2.0, model_limit=1.0).alarms
    assert (alarm.name, alarm.severity, alarm.cause) == ("model", 1, MODEL_CAUSES[cause])
    assert "bamstream inspect" in alarm.message


@pytest.mark.parametrize(
    ("cause", "size", "words"),
    [
        (BY_FLUX, 0.2, "flux changed by +20% ("),
        (BY_SHAPE, 0.0, "shape changed ("),
        (BY_HITS, 0.04, "a shower of hits in 4% of its pixels ("),
    ],
)
def test_a_change_is_worded_with_its_size_where_it_has_one(cause, size, words):
    fields = {"change_sigmas": 9.0, "change_cause": cause, "change_size": size}
    (alarm,) = Rig().run(np.zeros(3), **fields).alarms
    assert words in alarm.message


def test_a_laboratory_s_alarm_speaks_in_nanometres_and_seconds():
    rig = Rig(channels=1, wavelength_nm=600, passes=2, bav_critical_uas=200)
    (alarm,) = rig.run(np.full(3, 250.0), time=[0, 0.01, 0.02]).alarms  # a period is 1,000 µas
    assert alarm.value == 250
    assert alarm.message.endswith("(+75.0 nm, limit ±60 nm) at 0.02 s")
