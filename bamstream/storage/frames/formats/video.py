"""AVI, MP4 and Matroska video, decoded by FFmpeg a frame at a time.

One pass over the packets, with no decoding, gives the number of frames and their times.
"""

from array import array
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import Floats
from bamstream.storage.cells import to_time
from bamstream.storage.extras import require
from bamstream.storage.frames.arrays import Stack
from bamstream.storage.frames.formats.brightness import is_five_bit_colour, of_video_frame
from bamstream.storage.frames.stored import MAX_FRAME_SAMPLES, Request, Stamps, Stored

EXTENSIONS = (".avi", ".mp4", ".m4v", ".mov", ".mkv", ".webm")
SIGNATURE = rb"RIFF....AVI |....(ftyp|moov|mdat)|\x1aE\xdf\xa3"

# FFmpeg also reads playlists, and would open whatever file or address they name.
_THIS_FILE_ONLY = {"format_whitelist": "avi,mov,matroska", "protocol_whitelist": "none"}
# By default a decoder paints over damage with parts of other frames, whose fringes are elsewhere.
_STRICT = {"err_detect": "crccheck+explode", "max_pixels": str(MAX_FRAME_SAMPLES)}


def read(request: Request) -> Stored:
    """The frames of one video track, as raw windows."""
    with _track(request) as track:
        index = _Index.of(request, track)
        codec = track.codec_context.codec
    if codec.lossy:
        request.note(
            f"{codec.canonical_name} video {'usually loses' if codec.lossless else 'loses'} "
            "detail, which can hide small motions and make errors look smaller than they are; "
            "record uncompressed or in FFV1 if you can"
        )
    player = _Player(request, index)
    first = player.first
    return Stored(
        Stack((len(index.seconds), *first.shape), first.dtype, player.load),
        lambda axis: None if axis else Stamps("video frames (s)", index.seconds, nominal=True),
        roles=("frames", "across" if len(first) > 1 else None, "pixels"),
    )


@contextmanager
def _track(request: Request) -> Iterator[Any]:
    av = require("av", "Video")
    with request.local.open("rb") as file:
        try:
            # A copy, since av empties the options that it uses.
            options = dict(_THIS_FILE_ONLY)
            container = av.open(file, container_options=options, metadata_errors="replace")
        except (av.FFmpegError, OSError):
            raise request.refusal(
                "it is damaged or is not AVI, MP4 or MKV. An MP4 whose recording was cut short "
                "has no index, and cannot be read; MKV and AVI survive that"
            ) from None
        with container:
            track = _choose(request, container.streams.video)
            if track.codec_context is None:
                raise request.refusal("FFmpeg has no decoder for its video")
            track.codec_context.options = dict(_STRICT)
            yield track


def _choose(request: Request, tracks: Any) -> Any:
    cover = require("av.stream", "Video").Disposition.attached_pic
    moving = {str(n): track for n, track in enumerate(tracks) if not track.disposition & cover}
    wanted = request.layout.dataset
    if not moving:
        raise request.refusal("it holds no video")
    if wanted is None and len(moving) == 1:
        return next(iter(moving.values()))
    if str(wanted).strip() not in moving:
        listed = ", ".join(f"{n} [{track.height}, {track.width}]" for n, track in moving.items())
        raise request.refusal(f"choose one of its video tracks with --dataset: {listed}")
    return moving[str(wanted).strip()]


def _packets(track: Any) -> Iterator[Any]:
    """The packets from the first key frame, up to where the file is cut."""
    started = False
    try:
        for packet in track.container.demux(track):
            started |= packet.is_keyframe
            if started and packet.size and not packet.is_corrupt:
                yield packet
    except require("av", "Video").FFmpegError:
        return


@dataclass(frozen=True)
class _Index:
    """When each frame is shown, in the track's `ticks` and in `seconds` from the first.

    AVI stores only the order of decoding, so where its codec reorders frames they are `counted`
    as they come out of the decoder.
    """

    ticks: NDArray[np.int64]
    seconds: Floats
    counted: bool

    @classmethod
    def of(cls, request: Request, track: Any) -> "_Index":
        shown, packets, end = array("q"), 0, 0
        for packet in _packets(track):
            packets, end = packets + 1, max(end, _tick(packet) + (packet.duration or 1))
            # An editor that trims a video leaves in, hidden, the frames that others depend on.
            if not packet.is_discard:
                shown.append(_tick(packet))
        ticks = np.sort(shown)
        ticks = ticks[ticks >= shown[0]] if shown and packets == len(shown) else ticks
        counted = _is_avi(track) and bool(track.codec_context.has_b_frames)
        if len(ticks) and _is_cut(track, packets, end):
            # The last frames to be counted may belong after others that were never written.
            ticks = ticks[: len(ticks) - counted * track.codec_context.reorder_depth]
            request.note(f"the recording is cut short; its first {len(ticks)} frames are read")
        if not len(ticks):
            raise request.refusal("it holds no whole frame")
        return cls(ticks, _seconds(ticks, track), counted)


def _is_avi(track: Any) -> bool:
    return bool(track.container.format.name == "avi")


def _is_matroska(track: Any) -> bool:
    return bool(track.container.format.name.startswith("matroska"))


def _tick(packet: Any) -> int:
    return int(packet.dts if packet.pts is None or _is_avi(packet.stream) else packet.pts)


def _is_cut(track: Any, packets: int, end: int) -> bool:
    """Whether the header was never finished, or promises frames past the tick `end`."""
    if _is_avi(track):  # Its count includes the empty packets that stand for dropped frames.
        return not 0 < track.frames <= end
    if not _is_matroska(track):
        return bool(packets < track.frames and end < track.start_time + track.duration)
    if promised := track.metadata.get("DURATION"):
        return bool(to_time(promised) > end * track.time_base + 1.5 / (track.average_rate or 1))
    return track.container.duration is None


def _seconds(ticks: NDArray[np.int64], track: Any) -> Floats:
    """Matroska rounds times to the millisecond. The frame rate undoes that, if they agree."""
    tick, rate = track.time_base, track.average_rate
    stored: Floats = (ticks - ticks[0]) * float(tick.numerator) / tick.denominator
    if not (rate and _is_matroska(track)):
        return stored
    even: Floats = np.arange(len(ticks)) * float(rate.denominator) / rate.numerator
    return even if np.abs(stored - even).max() <= 0.501 * tick else stored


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


def _decoded(request: Request, index: _Index) -> Generator[tuple[int, Any], None, None]:
    """Sound frames with their numbers."""
    failure = require("av", "Video").FFmpegError
    number, damaged_at = -1, None
    with _track(request) as track:
        decoder = track.codec_context
        for packet in chain(_packets(track), [None]):
            try:
                frames = _decode(decoder, packet)
            except (failure, ValueError):
                if index.counted:
                    raise request.refusal(
                        f"it is damaged after frame {number}: give --frames :{number + 1}"
                    ) from None
                damaged_at = number if packet is None else index.ticks.searchsorted(_tick(packet))
                continue
            for frame in frames:
                tick = frame.pts
                if not index.counted and tick < index.ticks[0]:
                    continue
                # Above 1,000 frames a second, several share one of Matroska's ticks.
                number = max(number + 1, 0 if index.counted else index.ticks.searchsorted(tick))
                if frame.is_corrupt:
                    damaged_at = number
                # Damage spreads to every frame that is predicted from it, up to a key frame.
                elif damaged_at is None or (frame.key_frame and number > damaged_at):
                    damaged_at = None
                    yield number, frame


class _Player:
    """Gives frames by number. The next one is cheap, and an earlier one starts the file again."""

    def __init__(self, request: Request, index: _Index) -> None:
        self._request, self._index = request, index
        self._frames = _decoded(request, index)
        request.resources.callback(lambda: self._frames.close())
        self._asked, self._has_masked = 0, False
        self._advance()
        if self._frame is None:
            raise request.refusal("it is damaged: none of its frames can be decoded")
        if self._frame.interlaced_frame:
            request.note("it is interlaced: odd and even rows were taken at different times")
        if is_five_bit_colour(self._frame):
            request.note("its 16-bit pixels are taken for counts, not for three 5-bit colours")
        self.first = of_video_frame(self._frame)

    def load(self, number: int) -> NDArray[Any]:
        """One frame. A damaged one is all NaN, so that it keeps its place and is masked."""
        if number < self._asked:
            self._frames.close()
            self._frames = _decoded(self._request, self._index)
            self._advance()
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

    def _advance(self) -> None:
        self._number, self._frame = next(self._frames, (len(self._index.ticks), None))
