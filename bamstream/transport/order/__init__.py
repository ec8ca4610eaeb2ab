"""The order of a numbered series whose counter and clock may both be wrong.

Two questions are kept apart. Whether a message has come before is a matter of its identity
(`memory`, `refusals`), so one wild number or time cannot shut out messages that are new. Where it
belongs is a matter of numbers (`numbering`), and times only help to say what a leap in them was
(`run`). The `sequencer` asks both, and waits a moment for messages that are out of order.
"""

from bamstream.transport.order.sequencer import HOLD_S, Sequencer

__all__ = ["HOLD_S", "Sequencer"]
