"""The parts of the page that are text, as HTML by the id of the element that shows each."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from bamstream.messages import Message
from bamstream.programs.verdict import LOST_AFTER_S, judge, maps_in
from bamstream.views.dashboard.feed import Feed
from bamstream.views.dashboard.tiles import CHANNEL_COLOURS, Tile
from bamstream.views.markup import template

_RECENT_EVENTS = 30


def render_panels(feed: Feed, allow_commands: bool) -> dict[str, str]:
    """The verdict, the alarms, the shelves, the recent changes and the link."""
    macros: Any = template("dashboard/panels.html").module
    status, result, dialect = feed.status, feed.result, feed.dialect
    verdict = judge(status, feed.silence_s)
    in_contact = feed.silence_s <= LOST_AFTER_S
    commands = allow_commands and in_contact
    replayed = result.get("replayed") or status.get("replayed")
    recent = [event.message for event in feed.events[: -_RECENT_EVENTS - 1 : -1]]
    listed = [
        (entry, [entry | each for each in maps_in(entry, "raises")] or [entry])
        for entry in sorted(maps_in(status, "alarms"), key=_lateness)
    ]
    # History comes oldest first, so while it loads only the status knows the latest frame.
    latest = dialect.when(status.get("frame_time") if feed.loading else result.get("time"))
    panels = {
        "verdict": macros.verdict(verdict, replayed, feed.loading and result, latest, time.time()),
        "axis": macros.axis(dialect),
        "alarms": macros.alarms(listed, dialect, commands),
        "shelves": macros.shelves(maps_in(status, "shelves"), commands),
        "events": macros.events(recent, dialect),
        "link": macros.link(status, result, in_contact, feed.endpoint, feed.missed),
    }
    return {name: str(html) for name, html in panels.items()}


def _lateness(entry: Message) -> tuple[bool, bool]:
    """What is wrong now comes first, as in the verdict. The processor has sorted by severity."""
    return bool(entry.get("shelved_until")), not entry.get("active")


def render_tiles(feed: Feed, tiles: Sequence[Tile], absences: Mapping[str, str]) -> dict[str, str]:
    """Each plot's heading with its latest values, and its note on what is missing."""
    macros: Any = template("dashboard/panels.html").module
    last = {name: column[-1:] for name, column in feed.history.columns.items()}
    panels = {}
    for tile in tiles:
        values = {each.name: next(iter(each.values(last).tolist()), None) for each in tile.series}
        panels[f"title-{tile.name}"] = macros.heading(tile, values)
        loading = feed.loading and absences[tile.name]
        panels[f"note-{tile.name}"] = "Loading the history…" if loading else absences[tile.name]
    channels = dict(list(CHANNEL_COLOURS.items())[: feed.dialect.channels])
    dark = " and ".join(str(n) for n in channels if n in feed.dark)
    unlearnt = "" if feed.fringes else "The processor has sent no template yet."
    panels |= {
        "title-template": macros.pixel_heading("Template", "by pixel", channels),
        "title-pulls": macros.pixel_heading("Latest residual", "σ, by pixel", channels),
        "note-template": unlearnt,
        "note-pulls": macros.fault(f"No fringes on channel {dark}") if dark else unlearnt,
    }
    return {name: str(html) for name, html in panels.items()}
