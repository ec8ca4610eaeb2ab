"""A bad link: frames dropped, duplicated, reordered or corrupted on their way out."""

import random
from collections import Counter
from collections.abc import Mapping

from bamstream.errors import SettingsError
from bamstream.wire.codec import decode, encode

Parts = list[bytes]

_BAD_KEYS = (
    {"v": 0},
    {"seq": None},
    {"time": float("nan")},
    {"dtype": "O"},
    {"shape": [2, 2**40]},
    {"data": b"short"},
)


class Faults:
    """A `Publisher`'s `tamper` for a run of `frames`. Each frame meets one fault at most.

    `shares` gives the chance of `drop`, `duplicate`, `reorder` and `corrupt`.
    """

    def __init__(self, shares: Mapping[str, float], frames: int, seed: int) -> None:
        for name, share in shares.items():
            if not 0 <= share <= 1:
                raise SettingsError(f"--{name} is {share}: it should be from 0 to 1")
        spared = round(1 - sum(shares.values()), 12)
        if spared < 0:
            raise SettingsError("the shares of the faults add up to more than 1")
        self._choices, self._weights = [*shares, "none"], [*shares.values(), spared]
        self._frames_left = frames
        self._random = random.Random(seed)
        self._held: list[Parts] = []
        self.counts: Counter[str] = Counter()

    def __call__(self, parts: Parts) -> list[Parts]:
        self._frames_left -= 1
        late, self._held = self._held, []
        (fault,) = self._random.choices(self._choices, self._weights)
        match fault:
            case "drop":
                sent = []
            case "duplicate":
                sent = [parts, parts]
            case "corrupt":
                sent = [self._corrupted(*parts)]
            case "reorder" if self._frames_left and not late:
                sent, self._held = [], [parts]
            case _:
                return [parts, *late]
        self.counts[fault] += 1
        return sent + late

    def summary(self) -> str:
        """The faults so far, to end a sentence with."""
        counts = ", ".join(f"{fault} {count}" for fault, count in sorted(self.counts.items()))
        return f"; faults: {counts}" if counts else ""

    def _corrupted(self, topic: bytes, body: bytes) -> Parts:
        """Always malformed: a flipped bit among the pixels would pass for a cosmic ray."""
        match self._random.randrange(4):
            case 0:
                return [topic, body[: self._random.randrange(len(body))]]
            case 1:
                return [topic, self._random.randbytes(64)]
            case 2:
                return self._random.choice([[topic], [topic, body, b""]])
        return [topic, encode(decode(body) | self._random.choice(_BAD_KEYS))]
