import tracemalloc

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from bamstream.errors import InputError
from simulator import Simulation, simulate

UAS_PER_PX = 325_000 / 5.5
BUSY = {
    "frames": 400,
    "cosmic_tracks": 30,
    "events": [{"kind": "period_change", "frame": 150, "frames": 70, "ppm": 5}],
}


@pytest.mark.parametrize("size", [1, 7, 131, 399, 1000, None])
def test_frames_do_not_depend_on_the_size_of_blocks(size):
    whole = simulate("spin", **BUSY)
    blocks = list(Simulation("spin", **BUSY).blocks(size))
    assert np.array_equal(np.concatenate([block.frames for block in blocks]), whole.frames)
    assert np.array_equal(np.concatenate([block.truth for block in blocks]), whole.truth)


def test_frames_do_not_depend_on_the_number_of_threads():
    runs = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            runs.append(simulate("spin", frames=131).frames)
    assert np.array_equal(*runs)


def test_a_shorter_run_is_the_start_of_a_longer_one():
    assert np.array_equal(simulate(frames=140).frames, simulate(frames=300).frames[:140])


def test_an_empty_block_is_refused():
    with pytest.raises(InputError, match="at least 1 frame"):
        next(Simulation().blocks(0))


def test_blocks_take_constant_memory():
    tracemalloc.start()
    count = sum(len(block.truth) for block in Simulation("spin", frames=5000).blocks())
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 5000
    assert peak_bytes < 12e6  # the whole run is 40 MB


def test_seeds_decide_noise_and_optics_separately():
    assert not np.array_equal(simulate(frames=1).frames, simulate(frames=1, seed=1).frames)
    assert np.array_equal(Simulation().expected(), Simulation(seed=1).expected())
    assert not np.allclose(Simulation().expected(), Simulation(optics_seed=1).expected())


def test_noiseless_frames_are_the_expected_ones_at_the_true_shifts():
    simulation = Simulation("spin", frames=1080, noise=False)
    run = simulation.run()
    shifts_px = np.c_[run.truth["los1_uas"], run.truth["los2_uas"]] / UAS_PER_PX
    np.testing.assert_allclose(run.frames, simulation.expected(shifts_px), rtol=1e-13)
    day = run.truth["seq"] * 20 / 86_400
    signal_uas = 1000 * np.sin(2 * np.pi * 4 * day) + 100 * day
    np.testing.assert_allclose(run.truth["bav_uas"], signal_uas, atol=1e-9)
    assert set(np.diff(run.truth["time"])) == {20}


@pytest.mark.parametrize("snr", [100, 1000, 1e6])
def test_noise_has_the_stated_variance_and_never_repeats(snr):
    simulation = Simulation(frames=393, snr=snr)
    pulls = (simulation.run().frames - simulation.expected()) / np.sqrt(simulation.variance())
    # 393,000 draws: each tolerance is over 4σ.
    assert pulls.mean() == pytest.approx(0, abs=0.007)
    assert pulls.var() == pytest.approx(1, abs=0.01)
    assert np.mean(pulls[:, 0] * pulls[:, 1]) == pytest.approx(0, abs=0.01)
    assert np.mean(pulls[131:] * pulls[:-131]) == pytest.approx(0, abs=0.01)  # a batch apart


def test_faint_light_comes_in_whole_electrons():
    frames = simulate(frames=5, snr=100, read_noise_e=0).frames
    assert np.array_equal(frames, np.rint(frames))


def test_one_channel_carries_the_whole_signal():
    run = simulate("spin", frames=300, channels=1, common_uas=0, pixels=64)
    assert run.frames.shape == (300, 1, 64)
    assert run.truth["los1_uas"][270] == pytest.approx(1000 + 100 / 16)
    assert np.isnan(run.truth["bav_uas"]).all()


def test_raw_windows_are_digitised_with_bias_gain_and_bad_pixels():
    simulation = Simulation("raw", frames=2, cosmic_tracks=0, harmonics_uas=[], common_uas=0)
    frames = simulation.run().frames
    assert (frames.shape, frames.dtype) == ((2, 2, 80, 1000), np.uint16)
    dead, stuck = simulation.flat_field == 0, (frames == 65_535).all(0)
    assert (dead.sum(), stuck.sum()) == (20, 10)
    assert frames[:, dead].mean() == pytest.approx(2576, abs=1.5)  # read noise of 2.2 ADU, 40 times
    pulls = ((frames - 2576.0) * 3.853 - simulation.expected()) / np.sqrt(simulation.variance())
    assert pulls[:, ~stuck].mean() == pytest.approx(0, abs=0.008)  # 320,000 draws: over 4σ
    assert pulls[:, ~stuck].var() == pytest.approx(1, abs=0.011)


def test_bright_raw_windows_saturate_and_do_not_wrap():
    simulation = Simulation(raw=True, frames=1, snr=1.5e5)
    overfull = simulation.expected() > 260_000
    assert overfull.any()
    assert (simulation.run().frames[0][overfull] == 65_535).all()
