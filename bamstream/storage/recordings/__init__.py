"""Recordings: messages of any topic in MCAP files, and the archive that is a folder of them."""

from bamstream.storage.recordings.reader import Recording, is_recording
from bamstream.storage.recordings.writer import RecordingWriter

__all__ = ["Recording", "RecordingWriter", "is_recording"]
