"""What the dashboard answers besides its live page: health, commands, alarms and downloads."""

import asyncio
import json
import math
from collections.abc import Iterator

from tornado.iostream import StreamClosedError
from tornado.web import RequestHandler

from bamstream.errors import BamstreamError
from bamstream.messages import Message
from bamstream.views.dashboard.alarm_page import render_alarm
from bamstream.views.dashboard.download import fringes_csv, results_csv
from bamstream.views.dashboard.evidence import Evidence, Sender
from bamstream.views.dashboard.feed import Feed
from bamstream.views.dashboard.inquiries import Inquiries
from bamstream.views.dashboard.plots import FRINGE_PLOTS
from bamstream.views.dashboard.tiles import tiles

_ARGUMENTS = ("name", "channel", "by", "note", "duration_s")
# An alarm's page waits a second for its frames. Then it comes without them, and reloads.
_POLLS, _POLL_S = 20, 0.05


class Plain(RequestHandler):
    def answer(self, status: int, text: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.finish(text.encode(errors="replace"))


class Refusal(Plain):
    def prepare(self) -> None:
        self.answer(403, "Refused: a foreign Host or Origin. --allow-host admits another name.\n")


class Health(Plain):
    def get(self) -> None:
        self.answer(200, "ok\n")


class Command(Plain):
    def initialize(self, send: Sender | None) -> None:
        self._send = send

    async def post(self) -> None:
        if self._send is None:
            return self.answer(403, "Commands are off: start the dashboard with --allow-commands.")
        if not (given := self._given()):
            return self.answer(400, "A command is a JSON object whose `command` is ack or shelve.")
        arguments = {name: given.get(name) for name in _ARGUMENTS}
        if not all(str(arguments[name] or "").strip() for name in ("by", "note")):
            return self.answer(400, "Say who you are and why: both are archived.")
        try:
            await asyncio.to_thread(self._send, given["command"], **arguments)
        except BamstreamError as error:
            return self.answer(502, str(error))
        return self.answer(200, "Done.")

    def _given(self) -> Message | None:
        """A form on another site cannot send this content type."""
        if not self.request.headers.get("Content-Type", "").startswith("application/json"):
            return None
        try:
            given = json.loads(self.request.body)
        except (ValueError, RecursionError):
            return None
        return (
            given if isinstance(given, dict) and given.get("command") in ("ack", "shelve") else None
        )


class AlarmPage(Plain):
    """`alarm?number=N`, by the number of the message that raised it."""

    def initialize(self, feed: Feed, inquiries: Inquiries) -> None:
        self._feed, self._inquiries = feed, inquiries

    async def get(self) -> None:
        alarm = self._feed.raise_numbered(self.get_argument("number", ""))
        if alarm is None:
            return self.answer(404, "The dashboard's history has no such alarm.\n")
        found: Evidence | str | None = None
        if alarm.get("seq") is None:
            found = "no frame had come when it was raised"
        for _ in range(_POLLS):
            if found := found or self._inquiries.collect(alarm):
                break
            await asyncio.sleep(_POLL_S)
        page = render_alarm(alarm, self._feed.sequel(alarm), self._feed.dialect, found)
        self.set_header("Cache-Control", "no-store")
        self.finish(page.encode(errors="replace"))
        return None


class Download(Plain):
    """`data.csv?plot=NAME`, from `start` to `end` on the plot's own axis."""

    def initialize(self, feed: Feed) -> None:
        self._feed = feed

    async def get(self) -> None:
        name = self.get_argument("plot", "")
        try:
            pieces = self._pieces(name)
        except (KeyError, ValueError):
            return self.answer(400, "There is no such plot, or `start` or `end` is no number.\n")
        self.set_header("Content-Type", "text/csv; charset=utf-8")
        self.set_header("Content-Disposition", f'attachment; filename="bamstream-{name}.csv"')
        try:
            for piece in pieces:
                self.write(piece)
                await self.flush()
                await asyncio.sleep(0)  # the live pages get their turn
        except StreamClosedError:
            pass
        return None

    def _pieces(self, name: str) -> Iterator[str]:
        if name in FRINGE_PLOTS:
            return fringes_csv(name, self._feed.fringes)
        dialect = self._feed.dialect
        tile = {each.name: each for each in tiles(dialect)}[name]
        start, end = (
            dialect.time(float(self.get_argument(key, str(default))))
            for key, default in (("start", -math.inf), ("end", math.inf))
        )
        return results_csv(tile, self._feed.history.between(start, end), dialect)
