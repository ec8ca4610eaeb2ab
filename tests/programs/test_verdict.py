import math

import pytest
from typer.testing import CliRunner

from bamstream.cli.main import app
from bamstream.programs.operate import describe_check
from bamstream.programs.verdict import judge
from tests.programs import free_endpoint

WARNED = {"name": "chi2", "channel": 1, "severity": 1, "active": True}
DARK = {"name": "no_signal", "channel": 2, "severity": 2, "active": True}
JUMPED = {"name": "bav_jump", "channel": None, "severity": 2, "active": False}
SHELF = {"shelved_until": 9e9}


@pytest.mark.parametrize(
    ("status", "level", "headline", "code"),
    [
        ({}, "well", "Instrument well", 0),
        ({"result_status": None}, "waiting", "Waiting for frames", 1),
        ({"result_status": "warming"}, "waiting", "Warming up", 1),
        ({"result_status": "suspect"}, "warning", "Latest frame is suspect", 1),
        ({"alarms": [WARNED | {"acknowledged": True}]}, "warning", "Warning", 1),
        ({"alarms": [WARNED, DARK]}, "critical", "Critical alarm", 2),
        ({"alarms": [JUMPED]}, "unacknowledged", "Alarm to acknowledge", 2),
        ({"alarms": [JUMPED, WARNED]}, "warning", "Warning", 2),
        ({"alarms": [DARK | SHELF, WARNED]}, "warning", "Warning", 1),
        ({"alarms": [DARK | {"name": "stale"}], "stale": True}, "critical", "Stale data", 2),
        ({"alarms": [DARK | SHELF], "stale": True}, "unwatched", "Stale data", 0),
        ({"alarms": [DARK | SHELF]}, "unwatched", "A shelved alarm is active", 0),
        ({"shelves": [{"name": "bav_jump"}]}, "unwatched", "Partly watched", 0),
        ({"replayed": True}, "unwatched", "No alarm in the replay", 0),
    ],
)
def test_the_verdict(status, level, headline, code):
    verdict = judge({"result_status": "ok", **status})
    assert (verdict.level, verdict.headline, verdict.exit_code) == (level, headline, code)
    assert verdict.stale == (headline == "Stale data")


def test_nothing_is_called_well_without_a_processor():
    assert judge({}, math.inf).headline == "Waiting for the processor"
    assert judge({}, 0).headline == "Not watched"
    assert judge({"result_status": "ok"}, 6).headline == "No contact with the processor"


def test_the_check_names_each_alarm_under_its_own_state():
    twice = JUMPED | {"raises": [{}, {}]}
    verdict = judge({"alarms": [twice, WARNED], "shelves": [{"name": "gap"}]})
    assert describe_check(verdict) == (
        "CRITICAL - Warning. Active: fringes changed on channel 1."
        " Cleared, not acknowledged: jump (2 times). Shelved: frames missing."
    )


@pytest.mark.parametrize(
    "flags", [["--timeout", "0.05"], ["--config", "absent.toml"], ["--timeout", "x"], ["--typo"]]
)
def test_a_check_that_learns_nothing_exits_with_3(flags):
    done = CliRunner().invoke(app, ["status", "--check", "--control", free_endpoint(), *flags])
    assert (done.exit_code, done.stdout[:10]) == (3, "UNKNOWN - ")
