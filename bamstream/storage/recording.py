"""The former name of `bamstream.storage.recordings`."""

from bamstream.storage.recordings import Recording, RecordingWriter, is_recording

__all__ = ["Recording", "RecordingWriter", "is_recording"]
