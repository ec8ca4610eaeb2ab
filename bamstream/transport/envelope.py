"""The former name of `bamstream.wire.envelope`."""

from bamstream.wire.envelope import Envelope, Mark, open_body, open_parts

__all__ = ["Envelope", "Mark", "open_body", "open_parts"]
