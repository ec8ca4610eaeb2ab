import numpy as np
import pytest

from bamstream.errors import SettingsError
from simulator import simulate
from simulator.scenario import load_scenario, scenario_names


@pytest.mark.parametrize("name", scenario_names())
def test_every_named_scenario_runs(name):
    run = simulate(name, frames=1)
    assert load_scenario(name).description
    assert np.isfinite(run.frames).all()
    assert 0 < run.truth["phase1_bound_rad"][0] < 2e-3
    if run.frames.shape[1] == 2:
        assert 0.1 < run.truth["bav_bound_uas"][0] < 3


@pytest.mark.parametrize(
    ("name", "frames", "snr", "steps"),
    [("dataset1", 5181, [6e5, 1e6], [1.2, 1.2]), ("dataset2", 3638, [5e4, 5e4], [1.14, 1.12])],
)
def test_the_data_sets_follow_the_paper(name, frames, snr, steps):
    electrons = simulate(name, background=0, noise=False).frames.sum(2)
    assert len(electrons) == frames
    assert np.sqrt(electrons[0]) == pytest.approx(snr, rel=1e-3)  # part of a fringe is cut off
    assert electrons[-1] / electrons[0] == pytest.approx(steps, rel=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_and_overridden(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    text = """
        version = 1 # µas
        frames = 9
        start = 2020-01-01T00:00:00
        snr = [1e3, 2e3]
        measured_cosmics = "rays"
        events = [{ kind = "laser_off", frame = 3 }]
    """
    path.write_text(text, encoding)
    scenario = load_scenario(path, frames=4)
    assert (scenario.frames, scenario.snr, scenario.start) == (4, (1e3, 2e3), 1_577_836_800)
    assert scenario.measured_cosmics == tmp_path / "rays"
    assert load_scenario(scenario) == scenario


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pixles = 3", "pixles is not a known key; did you mean pixels?"),
        ("frames = 0", "frames is 0: it should be greater than or equal to 1"),
        ("snr = nan", "snr is nan"),
        ("snr = [1, 2, 3]", "snr is [1, 2, 3]"),
        ("start = 'noon'", "start is 'noon'"),
        ("version = 2", "scenario format 2; this release reads 1"),
        ("raw = true\npixels = 60000", "the limit is 2097152"),
        ("saturated_pixels = 1", "needs raw = true"),
        ("dead_pixels = 501", "more bad pixels"),
        ("events = [{ frame = 1 }]", "event 1 has no kind"),
        ("events = [{ kind = 'fire' }]", "event 1 is of kind 'fire'; the kinds are 'bav_step'"),
        ("events = [{ kind = 'gap', frame = 1 }]", "seconds of event 1 (gap) is missing"),
        ("channels = 1\nevents = [{ kind = 'laser_off', frame = 1, channel = 2 }]", "one channel"),
        ("motion = 'scale'", "needs spectrum_nm, or an order"),
        ("order = 0", "order is 0: it should be 0.01 or more from 0"),
        ("motion = 'jump'", "'shift', 'phase' or 'scale'"),
        ("spectrum_nm = [500, 500]", "two different wavelengths"),
        ("turn_px = 250", "at the window's centre"),
        ("stray_visibility = 0.3", "add up to more than 1"),
        ("raw = true\nbits = 8", "bias_adu is 2576, which fills 8 bits"),
        ("frames =", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    path = tmp_path / "mine.toml"
    path.write_text(text)
    with pytest.raises(SettingsError) as refusal:
        load_scenario(path)
    assert message in str(refusal.value)
    assert "mine.toml" in str(refusal.value)


def test_numpy_values_serve_as_overrides():
    scenario = load_scenario(frames=np.int64(3), snr=np.int64(300), harmonics_uas=np.ones(2))
    assert (scenario.frames, scenario.snr, scenario.harmonics_uas) == (3, (300, 300), (1, 1))


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(SettingsError, match="one of bench, camera, dataset1, dataset2, demo"):
        load_scenario("flihgt")
