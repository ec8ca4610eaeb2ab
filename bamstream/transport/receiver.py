"""From a publisher's bytes to checked messages, each once and in order."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice, takewhile
from operator import itemgetter

from bamstream.settings.service import Keys
from bamstream.transport.catchup import BEACON, RESERVED, Beacon, Page, Request
from bamstream.transport.follower import Follower
from bamstream.transport.inlet import Inlet
from bamstream.transport.order import Sequencer
from bamstream.wire.alike import open_alike
from bamstream.wire.envelope import Envelope, Mark, open_body, open_parts, series_among
from bamstream.wire.limits import MAX_MESSAGE_BYTES, Malformed

Screen = Callable[[Envelope], list[Envelope]]
"""Sees a message before it takes its number. Returns it, perhaps after others, or raises."""

TICK_S = 0.05

_BURST = 16  # fewer messages do not repay the study of the first
_GREETING_S = 0.5
_PUT_OFF_S = 0.5
_COMPLAINT_PERIOD_S = 10.0

log = logging.getLogger(__name__)


class Receiver:
    """Never blocks. Call `collect` when `inlet.socket` has input or `busy`, and every `TICK_S`.

    Each series goes on from its entry in `sequencers`, or else starts at its entry in `since`.
    """

    def __init__(
        self,
        endpoint: str,
        topics: Sequence[str],
        keys: Keys,
        *,
        sequencers: Mapping[str, Sequencer],
        since: Mapping[str, float],
        burst_bytes: int = 32 * 2**20,
        screen: Screen | None = None,
    ) -> None:
        self._topics = tuple(topics)
        frames_only = self._topics == ("frame",)  # then the beacon comes unasked, and first
        self.followers = {
            series: Follower(
                series,
                sequencers.get(series) or Sequencer(by_stream=series == "frame"),
                since.get(series),
                0.0 if frames_only else _GREETING_S,
            )
            for series in series_among(topics)
        }
        # Alarms share one series, so a gap shows only to a subscriber that gets them all.
        prefixes = {b"alarm." if t.startswith("alarm.") else t.encode() for t in topics}
        self.inlet = Inlet(
            endpoint, prefixes if frames_only else {*prefixes, BEACON}, keys, burst_bytes
        )
        self.rejected: Counter[str] = Counter()
        self.last_rejection = "unknown", ""
        """Its cause and its text. The error itself would keep the message in memory."""
        self._screen = screen
        self._standing: dict[str, bytes] = {}
        self._watch_due = 0.0
        self._complained_at: dict[str, float] = {}

    @property
    def busy(self) -> bool:
        return not self.inlet.drained or self.about_to_ask

    @property
    def about_to_ask(self) -> bool:
        """Whether the next `collect` sends a request, which confirms all that came before it."""
        return any(each.unsent for each in self.followers.values())

    def collect(self) -> list[Envelope]:
        """The messages that are ready: a thousand at most, unless catch-up brings a page."""
        # Requests go out only now, when the caller has dealt with all that they confirm.
        self._send_requests()
        arrived, now = self.inlet.read(), time.monotonic()
        ready: list[Envelope] = []
        at = 0
        while at < len(arrived):
            parts, at = arrived[at], at + 1
            try:
                ready += self._on_parts(parts, now)
            except Malformed as error:
                self.reject(error)
            if len(arrived) - at >= _BURST and ready and ready[-1].body is parts[-1]:
                ready += (burst := self._on_burst(ready[-1], islice(arrived, at, None)))
                at += len(burst)
        if now >= self._watch_due + (_PUT_OFF_S if ready else 0):
            self._watch_due = now + TICK_S / 2
            self._watch_link()
            if self.inlet.drained:
                ready += self._on_idle(now)
        return [envelope for envelope in ready if envelope.topic.startswith(self._topics)]

    def reject(self, error: Malformed) -> None:
        """Count a message that cannot be used, and log it unless its like just was."""
        self.rejected[error.cause] += 1
        self.last_rejection = error.cause, str(error)
        count = self.rejected[error.cause]
        self._complain(error.cause, f"rejected a message ({count} for {error.cause}): {error}")

    def hang_up(self) -> None:
        """Refuse a message that is still coming, and has grown too large."""
        if not self.inlet.socket.poll(0):  # or it was a burst of whole ones
            self.inlet.redial()
            self.reject(Malformed("size", f"a message's parts take over {MAX_MESSAGE_BYTES} bytes"))

    def close(self, reached: Mapping[str, Mark] | None = None) -> None:
        """Close, telling the publisher how far we got, so that it need not wait for our return."""
        told = [series for series in reached or {} if series in self._standing]
        if reached and told and self.inlet.link.connected:
            for series in told:
                self.inlet.cancel(self._standing.pop(series))
                self.inlet.subscribe(Request(series, reached[series]).topic())
        self._standing.clear()
        self.inlet.close(linger_s=0.1 if told else 0)

    def _on_parts(self, parts: list[bytes], now: float) -> list[Envelope]:
        if parts[0].startswith(RESERVED) and len(parts) == 2:
            return self._on_catch_up(parts[0], parts[1], now)
        envelope = open_parts(parts)
        screened = self._screen(envelope) if self._screen else [envelope]
        follower = self.followers.get(envelope.series or "")
        if follower is None:
            return screened
        if len(screened) == 1:
            return follower.on_live(envelope, now)
        return follower.sequencer.expire(math.inf) + follower.vouch(screened)

    def _on_burst(self, model: Envelope, rest: Iterable[list[bytes]]) -> list[Envelope]:
        """The frames that are like one which has just passed live, and simply follow it."""
        follower = self.followers.get("frame")
        if not follower or model.topic != "frame" or model.recovered:
            return []
        frames = takewhile(lambda parts: len(parts) == 2 and parts[0] == b"frame", rest)
        return follower.sequencer.offer_burst(open_alike(model, map(itemgetter(1), frames)))

    def _on_catch_up(self, topic: bytes, body: bytes, now: float) -> list[Envelope]:
        if topic == BEACON:
            beacon = Beacon.decode(body)
            for follower in self.followers.values():
                follower.on_beacon(beacon, now)
        for series, follower in self.followers.items():
            if follower.asking and follower.request and topic == follower.request.topic():
                page = Page.decode(body)
                opened = [each for each in self._open_page(page) if each.series == series]
                return follower.on_page(opened, page.last, page.more, now)
        return []

    def _open_page(self, page: Page) -> list[Envelope]:
        opened = []
        for topic, body in page.messages:
            try:
                envelope = open_body(topic, body)
                opened += self._screen(envelope) if self._screen else [envelope]
            except Malformed as error:
                self.reject(error)
        return opened

    def _send_requests(self) -> None:
        for series, follower in self.followers.items():
            if follower.unsent and follower.request:
                follower.unsent = False
                old, new = self._standing.get(series), follower.request.topic()
                if old:
                    self.inlet.cancel(old)
                self.inlet.subscribe(new)
                self._standing[series] = new

    def _watch_link(self) -> None:
        if self.inlet.watch():
            limit = f"a message over {MAX_MESSAGE_BYTES} bytes, or not ZeroMQ"
            self.reject(Malformed("size", f"{limit}; reconnecting"))
        if refusal := self.inlet.link.refusal:
            self._complain("handshake", refusal)

    def _on_idle(self, now: float) -> list[Envelope]:
        if not self.inlet.link.connected:
            for follower in self.followers.values():
                follower.on_disconnect()
        return [each for follower in self.followers.values() for each in follower.on_idle(now)]

    def _complain(self, kind: str, text: str) -> None:
        now = time.monotonic()
        if now >= self._complained_at.get(kind, -math.inf) + _COMPLAINT_PERIOD_S:
            self._complained_at[kind] = now
            log.warning("%s", text)
