from collections import Counter

import numpy as np
import pytest

from bamstream.errors import SettingsError
from bamstream.messages import Frame
from bamstream.wire.codec import Malformed, encode, frame_message
from bamstream.wire.envelope import open_parts
from simulator.faults import Faults


def through(faults, count):
    frames = (frame_message(Frame(seq, seq, np.zeros((2, 16)))) for seq in range(count))
    return [parts for frame in frames for parts in faults([b"frame", encode(frame)])]


def numbers(count, seed=0, **shares):
    return [open_parts(parts).number for parts in through(Faults(shares, count, seed), count)]


def test_drops_and_duplicates_come_at_their_rates_and_follow_the_seed():
    sent = numbers(2000, drop=0.1, duplicate=0.2)
    assert sent == sorted(sent) == numbers(2000, drop=0.1, duplicate=0.2)
    assert sent != numbers(2000, seed=1, drop=0.1, duplicate=0.2)
    assert 2000 - len(set(sent)) == pytest.approx(200, abs=54)  # 4σ
    assert len(sent) - len(set(sent)) == pytest.approx(400, abs=72)


def test_reordering_loses_nothing_not_even_the_last_frame():
    assert numbers(5, reorder=1) == [1, 0, 3, 2, 4]


def test_every_corrupted_message_is_malformed():
    causes = Counter()
    for parts in through(Faults({"corrupt": 1}, 500, 0), 500):
        with pytest.raises(Malformed) as refusal:
            open_parts(parts)
        causes[refusal.value.cause] += 1
    assert causes.total() == 500
    assert set(causes) == {"encoding", "parts", "version", "seq", "time", "dtype", "shape", "data"}


@pytest.mark.parametrize(
    "shares", [{"drop": -0.1}, {"drop": np.nan}, {"drop": 0.6, "corrupt": 0.6}]
)
def test_impossible_shares_are_refused(shares):
    with pytest.raises(SettingsError, match=r"from 0 to 1|more than 1"):
        Faults(shares, 1, 0)
