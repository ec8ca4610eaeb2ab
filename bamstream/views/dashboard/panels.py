"""The parts of the page that are text: verdict, alarms, link and the latest values."""

import time
from typing import Any

from bamstream.programs.verdict import LOST_AFTER_S, judge, maps_in
from bamstream.views.dashboard.feed import Feed
from bamstream.views.markup import template

_RECENT_EVENTS = 30


def render_panels(feed: Feed, allow_commands: bool) -> dict[str, str]:
    """HTML by the id of the element that shows it."""
    macros: Any = template("dashboard/panels.html").module
    status, result = feed.status, feed.result
    verdict = judge(status, feed.silence_s)
    in_contact = feed.silence_s <= LOST_AFTER_S
    replayed = result.get("replayed") or status.get("replayed")
    recent = [event.message for event in feed.events[: -_RECENT_EVENTS - 1 : -1]]
    single = bool(result) and feed.history.quantity != "bav_uas"
    panels = {
        "verdict": macros.verdict(verdict, replayed, feed.loading and result, result, time.time()),
        "alarms": macros.alarms(maps_in(status, "alarms"), allow_commands and in_contact),
        "events": macros.events(recent),
        "link": macros.link(status, result, in_contact, feed.endpoint, feed.missed),
        "title-angle": macros.angle(result, single),
        "title-despun": macros.despun(single, feed.despinner.has_harmonics),
        "title-chi2": macros.chi2(result),
        "title-flux": macros.flux(result),
    }
    return {name: str(html) for name, html in panels.items()}
