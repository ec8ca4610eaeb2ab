"""Keep frames of a wrong shape out, without shutting out a source whose shape has changed."""

from collections.abc import Callable

from bamstream.wire.envelope import Envelope, Mark
from bamstream.wire.limits import Malformed

SETTLED_FRAMES = 100
QUICK_RUN, LONG_RUN = 3, 100

_MAX_RUN_BYTES = 64 * 2**20


class ShapeGate:
    """A `Screen`. An unbroken run of frames in one other shape is let in whole, and sets the shape.

    That costs the zero point. So the run must be long, unless the stream has a new name or hardly
    any frames were processed. `head` gives the latest result.
    """

    def __init__(self, shape: list[int] | None, head: Callable[[], Mark | None]) -> None:
        self.shape = shape
        self._head = head
        self._run: dict[tuple[Mark, int], Envelope] = {}  # by identity, in the order of arrival

    def __call__(self, envelope: Envelope) -> list[Envelope]:
        if envelope.topic != "frame":
            raise Malformed("topic", f"the topic is {envelope.topic!r:.60}, not 'frame'")
        shape = envelope.message["shape"]
        if shape == self.shape or self.shape is None:
            self.shape = shape
            self._run.clear()
            return [envelope]
        self._extend_run(envelope)
        head = self._head()
        settled = head and head.number >= SETTLED_FRAMES and head.stream == envelope.stream
        needed = min(LONG_RUN, _MAX_RUN_BYTES // len(envelope.body)) if settled else 0
        if len(self._run) < max(needed, QUICK_RUN):
            raise Malformed("shape", f"shape is {shape}, and the frames so far are {self.shape}")
        self.shape, run, self._run = shape, list(self._run.values()), {}
        return run

    def _extend_run(self, envelope: Envelope) -> None:
        """Every new frame counts, even if its number has wrapped, is stuck or is wild."""
        run, identity = self._run, (envelope.mark, envelope.digest)
        first = next(iter(run.values()), envelope)
        if (first.stream, first.message["shape"]) != (envelope.stream, envelope.message["shape"]):
            run.clear()
        if identity not in run:
            # Catch-up has gone back before these, and will bring them again in their place.
            while run and _is_before(envelope, next(reversed(run.values()))):
                run.popitem()
            run[identity] = envelope


def _is_before(one: Envelope, other: Envelope) -> bool:
    return one.number < other.number and one.time < other.time
