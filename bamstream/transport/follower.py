"""The asking side of catch-up, for one series. No socket and no clock."""

import math

from bamstream.transport.catchup import BEACON_PERIOD_S, Beacon, Request
from bamstream.transport.order import Sequencer
from bamstream.wire.envelope import Envelope, Mark, same_place

RETRY_S = 2.0
PATIENCE_S = 4 * BEACON_PERIOD_S

_MAX_ASIDE_BYTES = 16 * 2**20


class Follower:
    """Delivers a series in order, asking the publisher for whatever did not arrive.

    It starts after the sequencer's mark; without one, at the time `since`; without that, live.
    A publisher that sends no beacon within `greeting_s` of its first message is never asked.
    """

    def __init__(
        self, series: str, sequencer: Sequencer, since: float | None, greeting_s: float
    ) -> None:
        self.series = series
        self.sequencer = sequencer
        self.request: Request | None = None
        self.unsent = False
        self._since = None if sequencer.mark else since
        self._greeting_s = greeting_s
        self._heard_at: float | None = None
        self._asked_at: float | None = None
        self._paged_to: Mark | None = None
        self._paged_digest: int | None = None
        # Live messages that come during a request. The answer holds them too, if it comes.
        self._aside: list[Envelope] = []
        self._aside_bytes = 0
        self._aside_since = math.inf

    @property
    def answered(self) -> bool:
        """Whether the publisher is one that answers requests."""
        return self._heard_at is not None

    @property
    def asking(self) -> bool:
        return self._asked_at is not None

    @property
    def _cursor(self) -> Mark | None:
        return self._paged_to or self.sequencer.mark

    def on_live(self, envelope: Envelope, now: float) -> list[Envelope]:
        """Take a published message, and return those that may now be delivered."""
        sequencer = self.sequencer
        if self._since is not None and self._is_the_very_first(envelope, self._since):
            self._since = None
            return sequencer.offer(envelope, now)
        if (self._asked_at is None and self._since is None) and (
            self._heard_at is None or sequencer.skips_none(envelope)
        ):
            self._paged_to = None
            return sequencer.offer(envelope, now)
        self._set_aside(envelope, now)
        if not self.answered:
            return self.on_idle(now)
        if not self.asking:
            self._ask(now)
        return []

    def on_beacon(self, beacon: Beacon, now: float) -> None:
        """Ask for what the publisher has and we lack, even if nothing more is published."""
        head, greeted = beacon.heads[self.series], self.answered
        self._heard_at = now
        if self._cursor is None and self._since is None:
            if head:
                self.sequencer.start_at(head)
            else:
                self._since = -math.inf
        # The standing request also tells a publisher that is closing how far we have got.
        unconfirmed = beacon.closing and self.request and not same_place(self.request.after, head)
        if not greeted or (not self.asking and (unconfirmed or not same_place(self._cursor, head))):
            self._ask(now)

    def on_page(
        self, envelopes: list[Envelope], last: Mark | None, more: bool, now: float
    ) -> list[Envelope]:
        """Take the answer to the standing request."""
        self._heard_at, self._asked_at = now, None
        delivered = self.vouch(envelopes)
        if envelopes and envelopes[-1].mark == last and self.series == "frame":
            self._paged_digest = envelopes[-1].digest
        elif last != self._paged_to:
            self._paged_digest = self.sequencer.digest if last == self.sequencer.mark else None
        self._paged_to = last
        if last:
            self._since = None
            if self.sequencer.mark is None:
                self.sequencer.start_at(last)
        if more:
            self._ask(now)
        else:
            self._take_aside()
        return delivered

    def vouch(self, envelopes: list[Envelope]) -> list[Envelope]:
        """Deliver messages known to be in order and all that there is, without the repeats."""
        delivered = []
        for envelope in envelopes:
            if self.sequencer.admit(envelope):
                envelope.recovered = True
                delivered.append(envelope)
        self.sequencer.counts["recovered"] += len(delivered)
        return delivered

    def on_disconnect(self) -> None:
        """Whoever is there next may be a plain publisher. With messages aside, we wait and see."""
        if not self._aside:
            self._heard_at = self._asked_at = None

    def on_idle(self, now: float) -> list[Envelope]:
        """Let time pass while nothing is waiting to be read."""
        if self._heard_at is None:
            full = self._aside_bytes >= _MAX_ASIDE_BYTES
            if full or now >= self._aside_since + self._greeting_s:
                return self._go_on_alone(now)
        elif self.asking and now > self._heard_at + PATIENCE_S:
            self._heard_at = self._asked_at = None
            if self.series == "frame" and self._aside:
                return self._go_on_alone(now)
            self._take_aside()  # a processor comes back with its archive; a source's buffer is gone
        elif self._asked_at is not None and now > self._asked_at + RETRY_S:
            self._ask(now)
        return self.sequencer.expire(now)

    def _is_the_very_first(self, envelope: Envelope, since: float) -> bool:
        """Whether the publisher had no history, and this shows that nothing was missed since."""
        return self.answered and not self.asking and envelope.number == 0 and envelope.time >= since

    def _ask(self, now: float) -> None:
        for envelope in self.sequencer.take_held():
            self._set_aside(envelope, now)
        since = -math.inf if self._since is None else self._since
        digest = self._paged_digest if self._paged_to else self.sequencer.digest
        self.request = Request(self.series, self._cursor, since, digest)
        self._asked_at, self.unsent = now, True

    def _go_on_alone(self, now: float) -> list[Envelope]:
        self._since = None
        return [each for aside in self._take_aside() for each in self.on_live(aside, now)]

    def _set_aside(self, envelope: Envelope, now: float) -> None:
        self._aside_since = min(self._aside_since, now)
        if self._aside_bytes < _MAX_ASIDE_BYTES:
            self._aside.append(envelope)
            self._aside_bytes += len(envelope.body)

    def _take_aside(self) -> list[Envelope]:
        aside = self._aside
        self._aside, self._aside_bytes, self._aside_since = [], 0, math.inf
        return aside
