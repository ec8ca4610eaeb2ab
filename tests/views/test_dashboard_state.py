"""What the dashboard makes of messages, without a socket or a browser."""

import math
import re

import numpy as np
import pytest

from bamstream.settings.service import Keys
from bamstream.settings.views import DashboardSettings
from bamstream.utc import format_utc
from bamstream.views.dashboard.dialect import Dialect
from bamstream.views.dashboard.feed import Feed
from bamstream.views.dashboard.history import History, tabulate
from bamstream.views.dashboard.panels import render_panels, render_tiles
from bamstream.views.dashboard.plots import TimePlots
from bamstream.views.dashboard.tiles import absence, tiles
from bamstream.views.markup import moment
from bamstream.views.thinning import thinned
from bamstream.wire.codec import encode, encode_array
from bamstream.wire.envelope import open_body
from tests.peers import EPOCH as START
from tests.programs import free_endpoint


def held(times):
    history = History(span_s=1000)
    for time in times:
        history.add([{"time": time}])
    return history.columns["time"].tolist()


def test_a_wild_time_costs_one_row_and_a_new_run_replaces_what_it_covers():
    assert held([10, 20, 0, 30, 40]) == [10, 20, 30, 40]
    assert held([10, 20, 4e9, 30, 40, 50]) == [10, 20, 30, 40, 50]
    assert held([10, 20, 30, 40, 50, 15, 16, 17]) == [10, 15, 16, 17]


def test_the_history_is_bounded_by_age_and_by_rows():
    for history in (History(span_s=1000), History(span_s=1e9, most_rows=1500)):
        for first in range(0, 20_000, 500):
            history.add([{"time": time} for time in range(first, first + 500)])
        time = history.columns["time"]
        assert 1000 <= len(time) < 6000
        assert np.array_equal(time, np.arange(20_000 - len(time), 20_000))


def test_thinning_keeps_spikes_and_gaps():
    time = np.delete(np.arange(100_000.0), np.s_[60_000:61_000])
    value = np.zeros(len(time))
    value[[12_345, 12_346]] = 9, -7
    x, y = thinned(time, value, 500)
    assert len(x) <= 1005
    assert (np.nanmax(y), np.nanmin(y)) == (9, -7)
    assert x[np.nanargmax(y)] == 12_345
    assert x[np.isnan(y)].tolist() == [59_999]
    assert thinned(time[:9], time[:9], 500)[1].tolist() == time[:9].tolist()


def test_each_thinned_point_is_a_true_sample():
    time = np.arange(50_000.0)
    value = np.random.default_rng(1).normal(size=len(time))
    value[20_000:21_000] = np.nan
    x, y = thinned(time, value, 300)
    np.testing.assert_array_equal(y, value[x.astype(int)])
    assert (x[0], x[-1], np.isnan(y).any()) == (0, 49_999, True)


def test_a_month_is_sent_as_a_few_points_with_its_spike():
    columns = {name: np.ones(130_000) for name in tabulate([])} | {
        "time": 20.0 * np.arange(130_000)
    }
    columns["chi2_1"][77_777] = 500
    plots = TimePlots(Dialect())
    plots.draw(columns, Dialect())
    shown = plots.figures["chi2"].renderers[-2].data_source.data["y"]
    assert len(shown) <= 1202
    assert shown.max() == 500 < plots.figures["chi2"].y_range.end


def fed(*messages):
    """A feed that has heard these pairs of topic and map."""
    feed = Feed(free_endpoint(), Keys(), DashboardSettings())
    feed.take([open_body(topic, encode({"time": START, **body})) for topic, body in messages])
    feed.stop()
    feed.run()
    feed.loading = False
    return feed


def result(seq, **fields):
    pair = {"status": "ok", "bav_uas": 1.0, "los1_uas": 2.0, "los2_uas": 1.0, "chi2_1": 1.0}
    return "bav", {"seq": seq, "time": START + 20 * seq, **pair, **fields}


@pytest.mark.parametrize(
    ("despun", "note"),
    [
        ([{}, {}], "None here: an earlier release did not store it."),
        ([{}, {"bav_despun_uas": None}], "None here: the spin was not yet learnt."),
        ([{"bav_despun_uas": None}, {"bav_despun_uas": 3.0}], "None until "),
        ([{"bav_despun_uas": 3.0}, {"bav_despun_uas": None, "bav_uas": None}], ""),
    ],
)
def test_the_page_says_why_there_is_no_despun_angle(despun, note):
    feed = fed(*(result(seq, **fields) for seq, fields in enumerate(despun)))
    said = absence(tiles(feed.dialect)[1], feed.history.columns, feed.dialect)
    assert said.startswith(note) and bool(said) == bool(note)


LINE = {"bav_uas": None, "los2_uas": None, "los1_sigma_uas": 4.0}
PHASE = {"phase1_rad": 0.5, "phase1_sigma_rad": 0.003, "los1_px": 0.002, "period1_px": 4 * math.pi}


@pytest.mark.parametrize(
    ("fields", "title", "step"),
    [
        (LINE | PHASE | {"path1_nm": 25.0}, "Path", "+2 nm, limit 0.25 nm) at 40.00 s"),
        (LINE | PHASE, "Phase", "+0.04 rad, limit 0.005 rad) at 40.00 s"),
        (LINE, "Line of sight", "+80.0 µas, limit 10.0 µas) at 40.00 s"),
        (PHASE, "BAV", f"+80.0 µas, limit 10.0 µas) at {moment(START + 40)}"),
    ],
)
def test_a_laboratory_is_spoken_to_in_its_own_units_and_in_seconds(fields, title, step):
    dialect = fed(result(0, **fields), result(1, **fields)).dialect
    text = f"a step (+80.0 µas, limit 10.0 µas) at {format_utc(START + 40)}"
    assert tiles(dialect)[0].title == title
    assert dialect.say({"name": "bav_jump", "time": START + 40, "message": text}).endswith(step)


@pytest.mark.parametrize(
    ("despun_uas", "second"), [(None, "sigma"), (2.0, "sigma"), (0.5, "despun")]
)
def test_one_channel_has_a_despun_plot_only_if_it_has_a_spin(despun_uas, second):
    dialect = fed(result(0, **LINE, **PHASE, bav_despun_uas=despun_uas)).dialect
    assert tiles(dialect)[1].name == second


def test_a_pair_with_a_dark_channel_is_no_laboratory_and_shows_no_residual_for_it():
    arrays = dict.fromkeys(("template", "variance", "residual"), encode_array(np.ones(16)))
    template = {"channels": [{"channel": n, **arrays} for n in (1, 2)]}
    dark = result(0, status="no_signal", **LINE, **PHASE)
    feed = fed(("status", {"shape": [2, 16]}), ("template", template), dark)
    assert (feed.dialect.unit, feed.dialect.origin) == ("µas", None)
    assert [len(each.pulls) for each in feed.fringes.values()] == [16, 0]
    panels = render_tiles(feed, [], {})
    assert "No fringes on channel 2" in panels["note-pulls"]


def test_active_alarms_are_listed_first_and_shelved_ones_last():
    listed = [
        {"name": "stale", "severity": 2, "active": True, "shelved_until": START + 60},
        {"name": "bav_jump", "severity": 2, "active": False},
        {"name": "chi2", "severity": 1, "active": True},
    ]
    cards = render_panels(fed(("status", {"alarms": listed})), allow_commands=False)["alarms"]
    assert re.findall(r"<b>(\w+)</b>", cards) == ["chi2", "bav_jump", "stale"]


def test_while_the_history_loads_the_latest_frame_is_the_processor_s():
    feed = fed(("status", {"frame_time": START + 86_400}), result(0))
    feed.loading = True
    assert f"latest frame {moment(START + 86_400)}" in render_panels(feed, False)["verdict"]


def test_an_alarms_page_has_its_own_sequel_and_not_that_of_a_later_one():
    states = ["raised", "cleared", "raised", "acknowledged", "cleared"]
    changes = [
        {"name": "chi2", "severity": 1, "state": s, "number": n} for n, s in enumerate(states)
    ]
    feed = fed(*(("alarm.chi2", change) for change in changes))
    sequels = [[m["number"] for m in feed.sequel(feed.raise_numbered(n))] for n in "02"]
    assert (sequels, feed.raise_numbered("1")) == ([[1], [3, 4]], None)


@pytest.mark.parametrize("odd", [None, "<b>", [1, {}], {"a": 1}, 2**63, math.nan, -math.inf])
def test_odd_fields_from_another_publisher_break_nothing(odd):
    names = "stream status bav_uas chi2_1 counters silence_s stale channels name channel state note"
    names += " shelved_until severity shape raises number message by until acknowledged_at seq"
    fields = dict.fromkeys(names.split(), odd) | {"los1_uas": 1.0}
    body = fields | {"alarms": [fields, odd], "shelves": [fields, odd], "replayed": True}
    feed = fed(*((topic, body) for topic in ("bav", "status", "template", "alarm.x")))
    panels = render_panels(feed, allow_commands=True)
    assert "Replay" in panels["verdict"]
    assert "<b>" not in panels["events"] + panels["link"]
