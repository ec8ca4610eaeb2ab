"""The former name of `bamstream.wire.codec`."""

from bamstream.wire.codec import Malformed, decode, decode_array, encode, frame_message

__all__ = ["Malformed", "decode", "decode_array", "encode", "frame_message"]
