"""`bamstream replay`: a recording or a file of frames, published again and marked as replayed."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count

from bamstream.errors import InputError, SettingsError
from bamstream.messages import DEFAULT_CADENCE_S, Frame, FrameBlock, Message
from bamstream.programs.replay.keyboard import Keyboard
from bamstream.runtime.supervision import exit_on_signal
from bamstream.settings.service import Keys
from bamstream.storage.recordings import Recording
from bamstream.transport.publisher import Publisher
from bamstream.wire.codec import encode_rows, frame_message
from bamstream.wire.envelope import Packed
from bamstream.wire.limits import MAX_NAME_LENGTH

Messages = Iterator[tuple[str, Message]]

LONGEST_SILENCE_S = 3600.0
"""An outage in the data is played as no longer than this."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Playback:
    """How to play. `speed` is infinite for `max`."""

    endpoint: str
    speed: float
    topics: Sequence[str]
    loop: bool
    subscribers: int
    paused: bool
    stream: str | None


def recorded(recording: Recording, topics: Sequence[str]) -> Messages:
    """The chosen topics. The first frame after a `retemplate` command carries that command."""
    chosen, channels = tuple(topics), set[int]()
    for envelope in recording.messages([*chosen, "command"]):
        message = envelope.message
        if envelope.topic == "command" and message.get("command") == "retemplate":
            channels |= {each for each in (1, 2) if message.get("channel") in (None, each)}
        elif envelope.topic == "frame" and channels:
            message["retemplate"], channels = sorted(channels), set()
        if envelope.topic.startswith(chosen):
            yield envelope.topic, message


def framed(blocks: Iterator[FrameBlock], start: float | None, end: float | None) -> Messages:
    """The frames of a user's file that lie between two times."""
    for block in blocks:
        for seq, at, data in zip(block.seq.tolist(), block.time.tolist(), block.data, strict=True):
            if (start is None or start <= at) and (end is None or at <= end):
                yield "frame", frame_message(Frame(seq, at, data, block.stream))


def replay(read: Callable[[], Messages], playback: Playback, keys: Keys) -> None:
    """Play to the end, or for ever in a loop."""
    exit_on_signal()
    if next(read(), None) is None:
        raise InputError(
            f"there is nothing to play: no {'/'.join(playback.topics)} message in range"
        )
    # One topic sets the pace, since an archive stores results after a batch of frames.
    lead = next((t for t in ("frame", "bav") if t.startswith(tuple(playback.topics))), "")
    lossless = math.isinf(playback.speed)
    with (
        Publisher(playback.endpoint, lossless=lossless, linger_s=3, keys=keys) as publisher,
        Keyboard() as keyboard,
    ):
        if wanted := max(playback.subscribers, lossless):
            log.info("waiting on %s for a subscriber", publisher.endpoint)
            publisher.wait_for_subscriber(topic=lead, count=wanted)
        if keyboard.present:
            log.info("space pauses and resumes, n steps, q quits")
        schedule, played = Schedule(playback.speed, keyboard, playback.paused), 0
        for packed, due in _timed(_laps(read, playback, lead), lead):
            if due is not None and not schedule.wait_for(packed._replace(time=due)):
                break
            publisher.send_packed(packed)
            played += 1
    log.info("played %d messages", played)


def _laps(read: Callable[[], Messages], playback: Playback, lead: str) -> Iterator[Packed]:
    """Each lap after the first is a new stream whose times carry on, or it would be duplicates."""
    shift_s = 0.0
    for lap in count(1) if playback.loop else [1]:
        first, last, leads = math.nan, math.nan, 0
        for topic, message in read():
            if topic.startswith(lead):
                last = message["time"]
                first, leads = first if leads else last, leads + 1
            stream = playback.stream or message.get("stream")
            if lap > 1:
                stream = f"{stream or 'lap'}#{lap}"[-MAX_NAME_LENGTH:]
                message["time"] += shift_s
            message |= (
                {"replayed": True} if stream is None else {"replayed": True, "stream": stream}
            )
            number = message.get("seq" if topic == "frame" else "number", message.get("seq"))
            number = number if type(number) is int else 0
            yield Packed(topic, encode_rows([message])[0], stream or None, number, message["time"])
        shift_s += (last - first) * leads / (leads - 1) if last > first else DEFAULT_CADENCE_S


def _timed(messages: Iterator[Packed], lead: str) -> Iterator[tuple[Packed, float | None]]:
    """Each message, with a time to play it at if it sets the pace.

    That is the middle of its own time and its neighbours', so that one wild stamp stalls nothing.
    """
    group: list[Packed] = []  # one that sets the pace, and the others up to the next
    before: float | None = None
    for message in chain(messages, [None]):
        if message and not message.topic.startswith(lead):
            if group:
                group.append(message)
            else:
                yield message, None
            continue
        if group:
            own = group[0].time
            after = message.time if message else own
            if before is None:  # a first stamp has only the next to be judged by
                before = own if 0 <= after - own <= LONGEST_SILENCE_S else after
            yield group.pop(0), sorted((before, own, after))[1]
            before = own
        yield from ((other, None) for other in group)
        group = [message] if message else []


class Schedule:
    """One timetable on the monotonic clock, through every file and lap, which keys can halt."""

    def __init__(self, speed: float, keyboard: Keyboard, paused: bool) -> None:
        if paused and not keyboard.present:
            raise SettingsError("--paused needs a terminal to take keys from")
        self._speed, self._keyboard, self._paused = speed, keyboard, paused
        self._due = time.monotonic()
        self._last_time: float | None = None

    def wait_for(self, message: Packed) -> bool:
        """Wait until a message is due or is stepped to. False if the user quits."""
        if self._last_time is not None:
            self._due += (
                min(max(message.time - self._last_time, 0), LONGEST_SILENCE_S) / self._speed
            )
        self._last_time = message.time
        left_s = self._due - time.monotonic()
        while key := self._keyboard.read(None if self._paused else self._due - time.monotonic()):
            if key == "q":
                return False
            if key == "n":
                log.info("stepped to %s %d", message.topic, message.number)
                self._paused, self._due = True, time.monotonic()
                break
            if key == " ":
                if self._paused:
                    self._due = time.monotonic() + max(left_s, 0)
                self._paused, left_s = not self._paused, self._due - time.monotonic()
                log.info("paused" if self._paused else "playing")
        return True
