import signal
import subprocess
import time
from pathlib import Path

import av
import msgpack
import numpy as np
import pytest
from mcap.reader import make_reader
from typer.testing import CliRunner

from bamstream.errors import BamstreamError
from bamstream.settings.layout import Layout
from bamstream.storage.frames import open_frames
from bamstream.version import __version__
from simulator import Simulation, simulate
from simulator.cli import app
from tests.programs import error_line, run, running, wait_for

GAP = 'events=[{kind="gap", frame=100, seconds=500}]'
EXPECTED = {"frames": 150, "seed": 3, "events": [{"kind": "gap", "frame": 100, "seconds": 500}]}


def bamsim(*arguments):
    outcome = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


def load_mcap(path):
    with path.open("rb") as file:
        records = make_reader(file, validate_crcs=True).iter_messages()
        stored = [(channel.topic, msgpack.unpackb(message.data)) for _, channel, message in records]
    assert [topic for topic, _ in stored] == ["frame", "truth"] * (len(stored) // 2)
    frames = [np.frombuffer(m["data"], m["dtype"]).reshape(m["shape"]) for _, m in stored[::2]]
    return {"frames": np.array(frames), "time": [m["time"] for _, m in stored[::2]]}


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mcap"])
def test_a_file_holds_the_run_and_the_truth_is_beside_it(tmp_path, suffix):
    path = tmp_path / f"day{suffix}"
    bamsim("write", path, "--frames", 150, "--seed", 3, "--set", GAP)
    expected = simulate("spin", **EXPECTED)
    stored = load_mcap(path) if suffix == ".mcap" else np.load(path)
    assert np.array_equal(stored if suffix == ".npy" else stored["frames"], expected.frames)
    if suffix != ".npy":
        assert np.array_equal(stored["time"], expected.truth["time"])
    truth = np.genfromtxt(path.with_name("day.truth.csv"), delimiter=",", names=True)
    for name in expected.truth.dtype.names:
        assert np.array_equal(truth[name], expected.truth[name])


@pytest.mark.parametrize("suffix", [".npz", ".mcap"])
def test_the_same_command_writes_the_same_bytes(tmp_path, suffix, monkeypatch):
    first, second = tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    bamsim("write", first, "--frames", 3)
    monkeypatch.setattr(time, "time", lambda: 2e9)
    bamsim("write", second, "--frames", 3)
    assert first.read_bytes() == second.read_bytes()


def test_files_of_the_first_format_keep_their_meaning():
    samples = Path(__file__).with_name("samples")
    expected = simulate(samples / "v1.toml")
    (block,) = open_frames([samples / "v1.npz"], Layout()).blocks()
    np.testing.assert_allclose(block.data, expected.frames, rtol=1e-12)  # processors round apart
    truth = np.genfromtxt(samples / "v1.truth.csv", delimiter=",", names=True)
    assert block.time.tolist() == truth["time"].tolist() == expected.truth["time"].tolist()
    assert truth["bav_uas"] == pytest.approx(expected.truth["bav_uas"])


@pytest.mark.parametrize("name", ["v1-events", "v1-raw"])
def test_scenarios_of_the_first_format_give_the_frames_that_they_gave(name):
    samples = Path(__file__).with_name("samples")
    frames = simulate(samples / f"{name}.toml").frames
    # The bits are the same on one machine, but processors round apart.
    np.testing.assert_allclose(frames, np.load(samples / f"{name}.npy"), rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "bits"), [("a.mkv", 8), ("a.mkv", 12), ("a.avi", 8), ("a.mp4", 8)]
)
def test_a_video_loses_nothing(tmp_path, name, bits):
    keys = {
        "frames": 5,
        "across": 31,
        "pixels": 65,
        "bits": bits,
        "snr": 2500 if bits == 8 else 9e3,
    }
    assignments = [f"--set={key}={value}" for key, value in keys.items()]
    bamsim("write", tmp_path / name, "--scenario", "camera", *assignments)
    with av.open(tmp_path / name) as video:
        pictures = list(video.decode())
    grey = [picture.to_ndarray(format="gray" if bits == 8 else "gray16le") for picture in pictures]
    assert np.array_equal(grey, simulate("camera", **keys).frames[:, 0])
    assert [picture.time for picture in pictures] == pytest.approx(0.04 * np.arange(5))


def test_a_folder_of_spectra_loses_nothing(tmp_path):
    bamsim("write", tmp_path / "film", "--scenario", "film", "--frames", 11)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["film", "film.truth.csv"]
    (block,) = open_frames([tmp_path / "film"], Layout()).blocks()
    assert np.array_equal(block.data, simulate("film", frames=11).frames)
    table = np.genfromtxt(tmp_path / "film" / "spectrum_10.csv", delimiter=",", names=True)
    assert table["wavelength_nm"][[0, -1]].tolist() == [500, 900]


def test_the_program_gives_its_version_and_groups_its_flags():
    assert bamsim("--version") == f"bamsim {__version__}\n"
    assert "Faults of the link:\n  --drop P" in bamsim("publish", "--help")


def test_raw_windows_come_with_their_flat_field(tmp_path):
    frames, flat = tmp_path / "raw.npy", tmp_path / "flat.npy"
    bamsim("write", frames, "--scenario", "raw", "--frames", 2, "--flat-field", flat)
    assert np.load(frames).dtype == np.uint16
    assert np.array_equal(np.load(flat), Simulation("raw").flat_field)


def test_a_printed_scenario_can_be_used_as_a_file(tmp_path):
    assert "dataset1" in bamsim("scenarios")
    (tmp_path / "mine.toml").write_text(bamsim("scenarios", "flight"), "utf-8")
    bamsim("write", tmp_path / "a.npy", "--scenario", tmp_path / "mine.toml", "--frames", 2)
    assert np.array_equal(np.load(tmp_path / "a.npy"), simulate("flight", frames=2).frames)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.txt"], "must end in one of .npy, .npz, .mcap"),
        (["a.npy", "--frames", 10**12], "would take 8,000,000.0 GB"),
        (["a.npy", "--set", "snr"], "KEY=VALUE"),
        (["a.npy", "--set", "source=1"], "source is not a known key"),
        (["a.npy", "--flat-field", "a.npy"], "named for two outputs"),
        (["a.npy", "--flat-field", "flat.csv"], "must end in .npy"),
        (["a.npy", "--scenario", "none.toml"], "cannot read none.toml"),
        (["none/a.mcap"], "there is no folder none"),
        (["old.mcap"], "never overwritten"),
        (["a.mkv"], "a video needs raw = true and channels = 1"),
        (["a.mp4", "--scenario", "camera", "--set", "bits=12"], "holds 8 bits, not 12"),
        (["a"], "a folder of spectra, which needs raw = false and channels = 1"),
        ([".", "--scenario", "film"], "a folder of spectra is never overwritten"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_no_trace(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.mcap").write_text("precious")
    with pytest.raises(BamstreamError) as refusal:
        bamsim("write", *arguments)
    assert message in str(refusal.value)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_an_error_is_one_line(tmp_path):
    refused = run("bamsim", "write", tmp_path / "a.npy", "--set", "visibility=1")
    assert error_line(refused).startswith("bamsim: error: visibility is 1.0")


@pytest.mark.parametrize(
    ("name", "scenario", "stop"),
    [
        ("a.npz", "spin", signal.SIGINT),
        ("a.mcap", "spin", signal.SIGTERM),
        ("a.avi", "camera", signal.SIGINT),
        ("a", "film", signal.SIGTERM),
    ],
)
def test_an_interrupted_write_leaves_nothing(tmp_path, name, scenario, stop):
    keys = ("--scenario", scenario, "--frames", 100_000, "--set", "pixels=64")
    arguments = ("write", tmp_path / name, *keys)
    with running("bamsim", *arguments, stderr=subprocess.PIPE) as process:
        wait_for(lambda: sum(path.stat().st_size > 10_000 for path in tmp_path.iterdir()) == 2)
        process.send_signal(stop)
        assert process.communicate(timeout=60)[1].strip() == ""
    assert process.returncode == 130
    assert list(tmp_path.iterdir()) == []
