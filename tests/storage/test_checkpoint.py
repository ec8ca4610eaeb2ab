import numpy as np
import pytest

from bamstream import BamstreamError
from bamstream.storage import checkpoint
from bamstream.storage.checkpoint import Checkpoint, Checkpoints
from bamstream.storage.recordings.archive import Position


def save(folder, numbers):
    for n in numbers:
        Checkpoints(folder).save(Checkpoint({"a": np.full(50, n)}, {"n": n}, Position(n, 0)))
    return sorted((folder / "checkpoints").iterdir())


def test_a_checkpoint_damaged_at_any_byte_is_read_right_or_gives_way_to_the_one_before(tmp_path):
    *_, newest = paths = save(tmp_path, range(5))
    whole, outcomes = newest.read_bytes(), set()
    for at in range(0, len(whole), 3):
        newest.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] * (at % 2))
        loaded = Checkpoints(tmp_path).load()
        assert loaded.state["n"] == loaded.position.file == loaded.arrays["a"].mean()
        outcomes.add(loaded.state["n"])
    assert (len(paths), outcomes) == (checkpoint.KEPT, {3, 4})


@pytest.mark.parametrize(("version", "told"), [(99, "newer.*upgrade"), (0, "older.*move")])
def test_a_format_that_cannot_be_read_is_called_newer_or_older(tmp_path, version, told):
    Checkpoints(tmp_path).save(Checkpoint({}, {}, Position(1, 0), version))
    with pytest.raises(BamstreamError, match=f"checkpoint format {version}.*{told}"):
        Checkpoints(tmp_path).load()
