"""The order of a numbered series whose counter and clock may both be wrong.

Two questions are kept apart. Whether a message has come before is a matter of its identity
(`memory`), so no number or time can shut out a message that is new. Where it belongs is a matter
of numbers (`numbering`), and times only help to say what a leap in them was. The `sequencer`
asks both, and waits a moment for messages that are out of order.
"""

from bamstream.transport.order.sequencer import HOLD_S, Sequencer, Trouble

__all__ = ["HOLD_S", "Sequencer", "Trouble"]
