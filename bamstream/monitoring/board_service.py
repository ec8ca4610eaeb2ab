"""The alarms about the service itself: `gap`, `sequence`, `stale`, `rejected` and `storage`.

Each watch reads from the board whether its alarm is active, and returns the change, if any.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import median
from typing import Literal

from bamstream.messages import CRITICAL, WARNING, Alarm
from bamstream.monitoring.board import Board
from bamstream.utc import format_utc

GAP_CLEAR_FRAMES = 10
SEQUENCE_CLEAR_FRAMES = 100
STALE_INTERVALS = 3
STALE_FLOOR_S = 2.0
STALE_UNKNOWN_PACE_S = 90.0
REJECTED_CLEAR_S = 60.0

_INTERVALS_KEPT = 9
_LISTEN_S = 1.0  # enough to read the queue, even if the link has to be made again
_TROUBLES = {
    "two_sources": "two sources take turns on one endpoint, and the results mix them",
    "stuck_counter": "seq does not advance: frames are processed, but a loss would not show",
    "duplicates": "frames are dropped as repeats, since their seq and time have been passed",
    "late": "frames are dropped, since they came after their gap was declared",
    "stray": "a frame is dropped, since its seq does not belong to the stream",
}


@dataclass(frozen=True, slots=True)
class Condition:
    """What is wrong, or was. `text` states the value and the threshold."""

    value: float | None
    threshold: float | None
    cause: str
    text: str


def change(board: Board, name: str, wrong: bool, seen: Condition, time: float) -> Alarm | None:
    """The message that brings an alarm into line with its condition."""
    if wrong == board.is_active(name):
        if wrong and seen.value is not None:
            board.observe_value(name, seen.value)
        return None
    return _alarm(name, wrong, seen, time)


def _alarm(name: str, wrong: bool, seen: Condition, time: float) -> Alarm:
    state: Literal["raised", "cleared"] = "raised" if wrong else "cleared"
    severity = CRITICAL if name in ("stale", "storage") or seen.cause == "two_sources" else WARNING
    text = f"{seen.text} (cause: {seen.cause}) at {format_utc(time)}"
    return Alarm(
        name, state, severity, None, None, None, time, seen.value, seen.threshold, seen.cause, text
    )


class GapWatch:
    """Raised by lost frames, and cleared by some in a row without a loss."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self.unbroken = 0

    def on_frame(self, seq: int, time: float, missed: int) -> Alarm | None:
        self.unbroken = 0 if missed else self.unbroken + 1
        if missed:
            text = f"{missed} frames are missing before seq {seq}, where 0 are allowed"
        elif self.unbroken >= GAP_CLEAR_FRAMES:
            text = f"{self.unbroken} frames in a row with 0 missing"
        else:
            return None
        alarm = change(
            self._board,
            "gap",
            missed > 0,
            Condition(missed, 0, "missing" if missed else "unbroken", text),
            time,
        )
        return alarm and replace(
            alarm, seq=seq, onset_seq=seq - missed if seq >= missed > 0 else None
        )


class SequenceWatch:
    """Raised by each kind of trouble with the source's numbering, and cleared by a calm stretch."""

    def __init__(self, board: Board, passed: int) -> None:
        self._board = board
        self._troubled_at = passed
        self._frames: dict[str, int] = {}  # of each cause, since it was raised

    def check(
        self, now: float, passed: int, troubles: Mapping[str, tuple[int, int]]
    ) -> list[Alarm]:
        """`troubles` has, by cause, the count of frames and the `seq` of the last."""
        alarms = []
        for cause in reversed(_TROUBLES):  # the gravest last, so that the board shows it
            if cause in troubles:
                frames, seq = troubles[cause]
                if cause not in self._frames and "two_sources" not in self._frames:
                    text = f"{_TROUBLES[cause]}: {frames} up to seq {seq}, where 0 are allowed"
                    alarms.append(_alarm("sequence", True, Condition(frames, 0, cause, text), now))
                self._frames[cause], self._troubled_at = self._frames.get(cause, 0) + frames, passed
        if not self._board.is_active("sequence"):
            return alarms
        if passed < self._troubled_at + SEQUENCE_CLEAR_FRAMES:
            if troubles:
                self._board.observe_value("sequence", sum(self._frames.values()))
            return alarms
        self._frames.clear()
        calm = Condition(0, 0, "regular", f"{SEQUENCE_CLEAR_FRAMES} frames in a row were in order")
        return [_alarm("sequence", False, calm, now)]


class StaleWatch:
    """Raised by a silence of several usual intervals. `clock` is monotonic and `now` is UTC."""

    def __init__(
        self, board: Board, clock: float, fixed_s: float | None, intervals_s: list[float]
    ) -> None:
        self.intervals_s = intervals_s
        self._board, self._fixed_s = board, fixed_s
        self._heard_at, self._heard = clock, False
        self._live_at: float | None = None
        self._listening_until = clock

    @property
    def threshold_s(self) -> float:
        if self._fixed_s or not self.intervals_s:
            return self._fixed_s or STALE_UNKNOWN_PACE_S
        return max(STALE_FLOOR_S, STALE_INTERVALS * median(self.intervals_s))

    def silence_s(self, clock: float) -> float:
        return clock - self._heard_at

    def on_frames(self, clock: float, live: bool) -> None:
        """Note an arrival. Frames fetched by catch-up say nothing about the source's pace."""
        self._heard_at, self._heard = clock, True
        if live:
            if self._live_at is not None:
                self.intervals_s.append(clock - self._live_at)
                del self.intervals_s[:-_INTERVALS_KEPT]
            self._live_at = clock

    def on_absence(self, clock: float) -> None:
        """The processor has been away itself, so frames may be waiting for it."""
        self._listening_until = clock + _LISTEN_S

    def check(self, clock: float, now: float, connected: bool) -> Alarm | None:
        silence_s, threshold_s = self.silence_s(clock), self.threshold_s
        wrong = silence_s > threshold_s
        if wrong and clock < self._listening_until:
            return None
        if not wrong and self._board.is_active("stale") and not self._heard:
            return None  # a restart does not clear it: only a frame does
        self._heard = self._heard and not wrong
        text = f"the last frame came {silence_s:.1f} s ago, and the limit is {threshold_s:.1f} s"
        cause = "resumed" if not wrong else "silent" if connected else "disconnected"
        return change(
            self._board, "stale", wrong, Condition(silence_s, threshold_s, cause, text), now
        )


class RejectedWatch:
    """Raised by a malformed message, and cleared by a minute without one."""

    def __init__(self, board: Board, clock: float, total: int) -> None:
        self._board = board
        self._total = self._total_before = total
        self._rejected_at = clock if board.is_active("rejected") else -math.inf

    def check(self, clock: float, now: float, total: int, cause: str, detail: str) -> Alarm | None:
        if total > self._total:
            self._total, self._rejected_at = total, clock
        wrong = clock < self._rejected_at + REJECTED_CLEAR_S
        if not wrong:
            self._total_before = total
        count = total - self._total_before
        text = f"{count} messages were rejected, where 0 are allowed; the last: {detail}"
        if not wrong:
            text = f"0 messages were rejected in {REJECTED_CLEAR_S:.0f} s"
        return change(self._board, "rejected", wrong, Condition(count, 0, cause, text), now)
