"""Recovery from what a crash at any instant can leave on disk, without processes."""

import os
import shutil
from pathlib import Path

import msgpack
import numpy as np
import pytest
from numba.core.event import install_recorder

from bamstream import BamstreamError, Settings
from bamstream.calibration import Calibration
from bamstream.pipeline import compile_kernels
from bamstream.service.engine import Engine
from bamstream.service.keeper import Keeper
from bamstream.service.recovery import recover
from bamstream.settings.service import Archiving, Serving
from bamstream.storage.checkpoint import Checkpoints
from bamstream.storage.locks import FolderLock
from bamstream.storage.recordings import Recording
from bamstream.wire.envelope import open_body
from tests.peers import frame_map
from tests.processor import columns, undisturbed


def feed(engine, frames, seqs, time=None):
    batch = [open_body("frame", msgpack.packb(frame_map(frames[n], n, time))) for n in seqs]
    for envelope in batch:
        engine.sequencer.advance(envelope)
    return engine.measure(batch, 0.0)


def results(outcome):
    return columns(msgpack.unpackb(each.body) for each in outcome.outputs if each.topic == "bav")


def keeper_of(engine, folder, **serving):
    lock, serving = FolderLock(folder), Serving(data_dir=folder, **serving)
    (checkpoints := Checkpoints(folder)).load()
    return Keeper(engine, lock, checkpoints, serving, Archiving(), dict)


def crash_after(folder, frames, checkpoints_at=(100, 200)):
    """A directory as it is left by a kill after the frames, which came fifty at a time."""
    engine = Engine(Settings(), Calibration())
    keeper = keeper_of(engine, folder)
    for first in range(0, len(frames), 50):
        if first in checkpoints_at:
            keeper.save()
        keeper.store(*feed(engine, frames, range(first, first + 50))[:2])


def recovered(folder, **settings):
    return recover(folder, Checkpoints(folder).load(), Settings(**settings), Calibration())


def test_an_archive_cut_anywhere_after_the_checkpoint_goes_on_to_the_same_bits(tmp_path, frames):
    rows, _ = undisturbed(frames[:400])
    crash_after(tmp_path, frames[:350])
    (path,), torn = tmp_path.glob("*.mcap"), 0
    for size in np.linspace(path.stat().st_size, Checkpoints(tmp_path).load().position.offset, 40):
        os.truncate(path, int(size))
        engine, _ = recovered(tmp_path)
        unfinished = engine.waiting.take(len(engine.waiting))
        done, torn = engine.heads["bav"].number + 1, torn + bool(unfinished)
        later = results(engine.measure(unfinished, 0.0))
        later += results(feed(engine, frames, range(engine.sequencer.mark.number + 1, 400)))
        assert later == rows[done:]
    assert torn, "no cut fell between frames and their results"


@pytest.mark.parametrize(("damaged", "redone"), [(0, 150), (1, 250), (2, 350)])
def test_only_what_follows_the_newest_whole_checkpoint_is_redone(tmp_path, frames, damaged, redone):
    crash_after(tmp_path, frames[:350])
    for path in sorted((tmp_path / "checkpoints").iterdir(), reverse=True)[:damaged]:
        os.truncate(path, 5000)
    engine, count = recovered(tmp_path)
    assert count == redone
    assert results(feed(engine, frames, range(350, 400))) == undisturbed(frames[:400])[0][350:]


def test_changed_settings_are_applied_or_refused_by_name(tmp_path, frames):
    crash_after(tmp_path, frames[:250])
    assert recovered(tmp_path, window=50).engine.pipeline.settings.window == 50
    with pytest.raises(BamstreamError, match="uas_per_px"):
        recovered(tmp_path, uas_per_px=1.0)


def test_results_say_when_an_outage_may_have_lost_the_count_of_fringes(tmp_path, frames):
    crash_after(tmp_path, frames[:250])
    engine = recovered(tmp_path).engine
    (soon,) = results(feed(engine, frames, [250]))
    (late,) = results(feed(engine, frames, [251], time=soon["time"] + 365 * 86_400))
    assert (soon["lock_losses"], late["lock_losses"]) == (0, 1)


def test_no_frame_from_the_wire_is_the_first_of_its_type_to_a_kernel(frames):
    compile_kernels()
    with install_recorder("numba:compile") as compilations:
        for dtype in ("<f8", ">f8", ">f4", "<f2", ">u2", "<i8"):
            for shaped in (frames[:5], frames[:5, 0], np.stack([frames[:5]] * 4, axis=2)):
                typed = (shaped / frames.max() * 1000).astype(dtype)
                outcome = feed(Engine(Settings(), Calibration()), typed, range(5))
                assert len(results(outcome)) == 5
    assert not compilations.buffer


def test_the_data_directory_of_release_1_0_is_read_and_resumed(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "data-1.0", tmp_path / "data")
    frames = np.concatenate([block.data for block in Recording(folder).frames()])
    (stored,) = Recording(folder).results()
    engine, redone = recovered(folder)
    (next_row,) = results(feed(engine, {150: frames[-1]}, [150]))
    assert (len(frames), redone, next_row["status"]) == (150, 50, "ok")
    # The same frame again: only a lost zero point would move the angle by a whole sigma.
    assert abs(next_row["bav_uas"] - stored["bav_uas"][-1]) < next_row["bav_sigma_uas"]
