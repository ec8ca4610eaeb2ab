import tracemalloc

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from bamstream.errors import InputError
from simulator import Simulation, simulate
from simulator.cosmics import read_measured


def hits(scenario="quiet", **overrides):
    """The electrons that cosmic rays add, in windows stacked on the first axis."""
    dark = [{"kind": "laser_off", "frame": 0}]
    bare = {"noise": False, "background": 0, "bias_adu": 0, "electrons_per_adu": 25}
    frames = simulate(scenario, events=dark, **bare, **overrides).frames
    return frames.reshape(-1, *frames.shape[2:]) * (25.0 if frames.ndim == 4 else 1.0)


def statistics(windows):
    """Figures of the connected groups of samples over 250 e-."""
    within_a_window = np.pad(np.ones((1, 3, 3)), ((1, 1), (0, 0), (0, 0)))
    labels, count = ndimage.label(windows > 250, within_a_window)
    hit = labels > 0
    sizes = [(y.stop - y.start, x.stop - x.start) for _, y, x in ndimage.find_objects(labels)]
    return {
        "tracks a sample": count / windows.size,
        "share of samples hit": hit.mean(),
        "track charge": np.percentile(np.bincount(labels[hit], windows[hit])[1:], [25, 50, 90, 99]),
        "sample charge": np.percentile(windows[hit], [25, 50, 90]),
        "extent across and along": np.mean(sizes, axis=0),
    }


def test_modelled_tracks_have_the_statistics_of_measured_ones(measured):
    real = statistics(read_measured(measured / "gaia-bam-cosmics"))
    rate = Simulation("flight").scenario.cosmic_tracks
    modelled = statistics(hits(raw=True, pixels=1000, frames=40, cosmic_tracks=rate))
    for name, figure in real.items():
        # Resampling the 48 frames moves the 99th percentile by 15%, and the rest by 2 to 5%.
        tolerance = [0.12, 0.12, 0.12, 0.4] if name == "track charge" else 0.12
        assert (np.abs(modelled[name] / figure - 1) < tolerance).all(), name


def test_measured_frames_are_read_as_described(measured):
    figures = statistics(read_measured(measured / "gaia-bam-cosmics"))
    assert figures["tracks a sample"] * 80 * 1000 == pytest.approx(60, abs=1)
    assert figures["track charge"][1] == pytest.approx(6500, rel=0.1)


def test_summed_windows_get_the_sum_of_the_hits():
    summed = hits(frames=1000, cosmic_tracks=30, pixels=500)
    raw = hits(raw=True, frames=60, cosmic_tracks=30, pixels=500).sum(1)
    assert np.mean(summed > 250) == pytest.approx(np.mean(raw > 250), rel=0.08)  # 3,600 tracks


@pytest.mark.parametrize("raw", [False, True])
def test_measured_hits_are_added_to_every_window(tmp_path, raw):
    adu = np.full((721, 141), 1500, np.uint16)
    adu[0], adu[:, 0], adu[:, 81:] = 9000, 9000, 9000  # none of these is the window
    adu[100, 5], adu[101, 6], adu[300, 7] = 2500, 3500, 1560  # the last is below the floor
    fits.writeto(tmp_path / "one.fits", adu)
    windows = hits(raw=raw, pixels=720, frames=4, measured_cosmics=tmp_path).reshape(8, -1)
    for window in windows:
        assert sorted(window[window > 0]) == pytest.approx([3853, 7706], abs=13)  # half an ADU
    assert len(set(windows.argmax(1))) > 1


def test_a_storm_takes_bounded_memory():
    tracemalloc.start()
    windows = hits(frames=131, cosmic_tracks=500)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (windows.sum(1) > 500 * 6500).all()
    assert peak_bytes < 50e6  # all at once, it would be 100 MB


def test_cosmic_rays_leave_the_noise_as_it_was():
    added = simulate(frames=3, cosmic_tracks=5).frames - simulate(frames=3).frames
    assert added.min() == 0 < added.max()


def test_a_folder_of_other_files_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"no \.fits file"):
        Simulation(measured_cosmics=tmp_path)
    fits.writeto(tmp_path / "a.fits", np.zeros((4, 4)))
    with pytest.raises(InputError, match=r"a\.fits is \(4, 4\)"):
        Simulation(measured_cosmics=tmp_path)
    (tmp_path / "a.fits").write_text("not FITS")
    with pytest.raises(InputError, match=r"a\.fits is damaged"):
        Simulation(measured_cosmics=tmp_path)
