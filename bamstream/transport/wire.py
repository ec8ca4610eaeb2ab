"""The former name of `bamstream.wire.codec`."""

from bamstream.wire.codec import decode, decode_array, encode, frame_message
from bamstream.wire.limits import Malformed

__all__ = ["Malformed", "decode", "decode_array", "encode", "frame_message"]
