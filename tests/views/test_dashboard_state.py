"""What the dashboard makes of messages, without a socket or a browser."""

import math

import numpy as np
import pytest

from bamstream.settings.service import Keys
from bamstream.settings.views import DashboardSettings
from bamstream.views.dashboard.despinning import Despinner
from bamstream.views.dashboard.feed import Feed
from bamstream.views.dashboard.history import History
from bamstream.views.dashboard.panels import render_panels
from bamstream.views.dashboard.plots import TimePlots
from bamstream.views.thinning import thinned
from bamstream.wire.codec import encode
from bamstream.wire.envelope import open_body
from benchmarks.results import START, made_up, spin
from tests.programs import free_endpoint


def messages(columns, names=("time", "status", "bav_uas", "bav_sigma_uas", "chi2_1")):
    cells = zip(*(columns[name].tolist() for name in names), strict=True)
    return [dict(zip(names, row, strict=True)) for row in cells]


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
    assert len(x) <= 1003
    assert (np.nanmax(y), np.nanmin(y)) == (9, -7)
    assert x[np.nanargmax(y)] == pytest.approx(12_345, abs=200)
    assert x[np.isnan(y)].tolist() == [59_999]
    assert thinned(time[:9], time[:9], 500)[1].tolist() == time[:9].tolist()


def test_a_month_is_sent_as_a_few_points_with_its_spike():
    columns = made_up(130_000)
    columns["chi2_1"][77_777] = 500
    history, plots = History(31 * 86_400), TimePlots()
    history.add(messages(columns))
    plots.draw(history.columns, history.quantity, START, START + 31 * 86_400)
    shown = plots.figures["chi2"].renderers[1].data_source.data["y"]
    assert len(shown) <= 1200
    assert shown.max() == 500 < plots.figures["chi2"].y_range.end


def test_the_spin_is_fitted_through_a_long_history_and_predicted_for_new_frames():
    columns = made_up(25_100, jumps={22_000: 300})
    history = History(31 * 86_400)
    despinner = Despinner(history, 21_600)
    for rows in (slice(25_000), slice(0), slice(25_000, None)):
        history.add(messages(columns)[rows])
        despinner.step()
    error = history.columns["spin_uas"] - spin(columns["time"] - START)
    assert np.abs(error).max() < 1  # sixteen terms, each good to about 0.04


@pytest.mark.parametrize("odd", [None, "<b>", [1, {}], {"a": 1}, 2**63, math.nan, -math.inf])
def test_odd_fields_from_another_publisher_break_nothing(odd):
    feed = Feed(free_endpoint(), Keys(), DashboardSettings())
    names = "stream status bav_uas chi2_1 counters silence_s stale channels name channel state note"
    fields = dict.fromkeys([*names.split(), "shelved_until", "severity"], odd)
    body = encode({"time": 1.0, **fields, "alarms": [fields, odd], "replayed": True})
    feed.take([open_body(topic, body) for topic in ("bav", "status", "template", "alarm.x")])
    feed.stop()
    feed.run()
    panels = render_panels(feed, allow_commands=True)
    assert "Replay" in panels["verdict"]
    assert "<b>" not in panels["events"] + panels["link"]
