"""Video, decoded by FFmpeg a frame at a time."""

from collections.abc import Generator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.storage.extras import require
from bamstream.storage.frames.arrays import Stack
from bamstream.storage.frames.formats.brightness import is_five_bit_colour, of_video_frame
from bamstream.storage.frames.formats.video_track import (
    Timeline,
    open_track,
    tick_of,
    whole_packets,
)
from bamstream.storage.frames.stored import Request, Stamps, Stored

EXTENSIONS = (".avi", ".mp4", ".m4v", ".mov", ".mkv", ".webm")
SIGNATURE = rb"RIFF....AVI |....(ftyp|moov|mdat)|\x1aE\xdf\xa3"

_Numbered = Generator[tuple[int, Any], None, None]
# A seek goes back to a key frame, and encoders leave up to this many frames between those.
_WORTH_A_SEEK = 250


def read(request: Request) -> Stored:
    """The frames of one video track, as raw windows."""
    with open_track(request) as track:
        timeline = Timeline.of(request, track)
        codec = track.codec_context.codec
    if codec.lossy:
        request.note(
            f"{codec.canonical_name} video {'usually loses' if codec.lossless else 'loses'} "
            "detail, which can hide small motions and make errors look smaller than they are; "
            "record uncompressed or in FFV1 if you can"
        )
    player = _Player(request, timeline)
    first = player.first
    return Stored(
        Stack((len(timeline.seconds), *first.shape), first.dtype, player.load),
        lambda axis: None if axis else Stamps("the video", timeline.seconds, "s", nominal=True),
        roles=("frames", "across" if len(first) > 1 else None, "pixels"),
    )


def _decode(decoder: Any, packet: Any) -> Any:
    """A packet's frames. FFV1 fills a bad slice from the frame before, and only logs it."""
    if decoder.name != "ffv1":
        return decoder.decode(packet)
    log = require("av.logging", "Video")
    level = log.get_level()
    log.set_level(log.ERROR)
    try:
        with log.Capture() as errors:
            frames = decoder.decode(packet)
    finally:
        log.set_level(level)
    if errors:
        raise ValueError(errors)
    return frames


def _decoded(request: Request, timeline: Timeline, start: int) -> _Numbered:
    """Sound frames with their numbers, from the key frame before frame `start`."""
    failures = (require("av", "Video").FFmpegError, ValueError)
    ticks, counted = timeline.ticks, timeline.counted
    number = -1
    damaged_at: int | None = None
    with open_track(request) as track:
        if start:
            track.container.seek(int(ticks[start]), stream=track)
        packets = whole_packets(track)
        first = list(islice(packets, 1))
        # What is shown before the first key frame, or was hidden by an editor, is not wanted.
        earliest = max([ticks[0], *map(tick_of, first)])
        for packet in chain(first, packets, [None]):
            try:
                frames = _decode(track.codec_context, packet)
            except failures:
                if counted:
                    raise request.refusal(
                        f"it is damaged after frame {number}: give --frames :{number + 1}"
                    ) from None
                if packet is not None and tick_of(packet) >= earliest:
                    damaged_at = int(ticks.searchsorted(tick_of(packet)))
                continue
            for frame in (frame for frame in frames if counted or frame.pts >= earliest):
                # Above 1,000 frames a second, several share one of Matroska's ticks.
                number = max(number + 1, 0 if counted else int(ticks.searchsorted(frame.pts)))
                if frame.is_corrupt:
                    damaged_at = number
                # Damage spreads to every frame that is predicted from it, up to a key frame.
                elif damaged_at is None or (frame.key_frame and number > damaged_at):
                    damaged_at = None
                    yield number, frame


class _Player:
    """Gives frames by number. The next one is cheap, and a far or earlier one needs a seek."""

    def __init__(self, request: Request, timeline: Timeline) -> None:
        self._request, self._timeline = request, timeline
        self._frames = _decoded(request, timeline, 0)
        request.resources.callback(lambda: self._frames.close())
        self._asked, self._has_masked = 0, False
        self._frame: Any = None
        self._advance()
        if self._frame is None:
            raise request.refusal("it is damaged: none of its frames can be decoded")
        if self._frame.interlaced_frame:
            request.note("it is interlaced: odd and even rows were taken at different times")
        if is_five_bit_colour(self._frame):
            request.note("its 16-bit pixels are taken for counts, not for three 5-bit colours")
        self.first: NDArray[Any] = of_video_frame(self._frame)

    def load(self, number: int) -> NDArray[Any]:
        """One frame. A damaged one is all NaN, so that it keeps its place and is masked."""
        if not self._asked <= number <= self._asked + _WORTH_A_SEEK:
            self._seek(number)
        self._asked = number
        while self._number < number:
            self._advance()
        if self._number > number:
            if not self._has_masked:
                self._request.note(f"damaged frames are masked, such as frame {number}")
            self._has_masked = True
            return np.full(self.first.shape, np.nan, np.float32)
        values = of_video_frame(self._frame)
        if values.shape != self.first.shape:
            raise self._request.refusal(
                f"frame {number} is {list(values.shape)} but the first is "
                f"{list(self.first.shape)}: give --frames :{number}"
            )
        return values

    def _seek(self, number: int) -> None:
        """Go to a key frame before this one, or to the start where that cannot be trusted."""
        with suppress(require("av", "Video").FFmpegError):
            if self._timeline.is_seekable:
                self._restart(number)
                if self._number <= number and self._frame.key_frame:
                    return
        self._restart(0)

    def _restart(self, number: int) -> None:
        self._frames.close()
        self._frames = _decoded(self._request, self._timeline, number)
        self._advance()

    def _advance(self) -> None:
        self._number, self._frame = next(self._frames, (len(self._timeline.ticks), None))
