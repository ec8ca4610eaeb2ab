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
        self._run: list[Envelope] = []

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
        self.shape, run, self._run = shape, self._run, []
        return run

    def _extend_run(self, envelope: Envelope) -> None:
        last = self._run[-1] if self._run else envelope
        if (last.stream, last.message["shape"]) != (envelope.stream, envelope.message["shape"]):
            self._run = [envelope]
        elif not self._run or envelope.number > last.number:
            self._run.append(envelope)
        elif envelope.number < self._run[0].number:
            self._run = [envelope]
