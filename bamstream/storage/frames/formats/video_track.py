"""The video track of an AVI, MP4 or Matroska file: its packets, and the time of each frame."""

from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import Floats
from bamstream.storage.cells import is_clock, to_time
from bamstream.storage.extras import require
from bamstream.storage.frames.stored import MAX_FRAME_SAMPLES, Request

# FFmpeg also reads playlists, and would open whatever file or address they name.
_THIS_FILE_ONLY = {"format_whitelist": "avi,mov,matroska", "protocol_whitelist": "none"}
# By default a decoder paints over damage with parts of other frames, whose fringes are elsewhere.
_STRICT = {"err_detect": "crccheck+explode", "max_pixels": str(MAX_FRAME_SAMPLES)}


@contextmanager
def open_track(request: Request) -> Iterator[Any]:
    """The video track that `--dataset` names, or else the only one."""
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
        listed = ", ".join(f"{n!r} [{track.height}, {track.width}]" for n, track in moving.items())
        raise request.refusal(
            f"it has several video tracks, or none of that number; choose with --dataset: {listed}"
        )
    return moving[str(wanted).strip()]


def whole_packets(track: Any) -> Iterator[Any]:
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
class Timeline:
    """When each frame is shown, in the track's `ticks` and in `seconds` from the first.

    AVI stores only the order of decoding, so where its codec reorders frames they are `counted`
    as they come out of the decoder.
    """

    ticks: NDArray[np.int64]
    seconds: Floats
    counted: bool

    @cached_property
    def is_seekable(self) -> bool:
        """Whether a frame's own tick tells its number."""
        return not self.counted and bool(np.diff(self.ticks).all())

    @classmethod
    def of(cls, request: Request, track: Any) -> "Timeline":
        """Pass over the packets, with no decoding."""
        shown, end, has_hidden = array("q"), 0, False
        for packet in whole_packets(track):
            end = max(end, tick_of(packet) + (packet.duration or 1))
            # An editor that trims a video leaves in, hidden, the frames that others depend on.
            has_hidden |= packet.is_discard
            if not packet.is_discard:
                shown.append(tick_of(packet))
        ticks = np.sort(shown)
        # What is shown before the first key frame needs an earlier one.
        if shown and not has_hidden:
            ticks = ticks[ticks >= shown[0]]
        counted = _is_avi(track) and bool(track.codec_context.has_b_frames)
        if len(ticks) and _is_cut(track, end):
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


def tick_of(packet: Any) -> int:
    """When the packet's frame is shown, as far as its container says."""
    return int(packet.dts if packet.pts is None or _is_avi(packet.stream) else packet.pts)


def _is_cut(track: Any, end: int) -> bool:
    """Whether the header was never finished, or promises more. The frames `end` at that tick."""
    if _is_avi(track):  # Its count includes the empty packets that stand for dropped frames.
        return not 0 < track.frames <= end
    if not _is_matroska(track):
        last = track.index_entries[len(track.index_entries) - 1]
        return bool(last.pos + last.size > track.container.size)
    if is_clock(promised := track.metadata.get("DURATION", "")):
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
