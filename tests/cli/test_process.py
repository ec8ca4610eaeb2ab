import os
import pty
import re
import select
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from bamstream import Alarm, Pipeline, Results, Settings
from bamstream.messages import MEASURES, FrameBlock
from bamstream.programs.job import Job
from bamstream.programs.process import run as batch
from bamstream.programs.process.summary import Summary
from bamstream.settings import Layout
from bamstream.storage.frames import read_array, source
from bamstream.storage.recordings import RecordingWriter
from bamstream.storage.tables import read_alarms, read_results
from simulator import simulate
from tests.programs import error_line, run, running, wait_for
from tests.storage.frames.forms import fringes

QUIET = {
    "mec-visar/V1_ref.tif": {"pixels": "500:1300"},
    "mec-visar/V2_ref.tif": {"pixels": "500:1300"},
    "plasma-fringes/reference.png": {"frames": "0:450", "pixels": "300:800"},
}


@pytest.fixture
def frames(tmp_path):
    """Pairs whose first channel brightens by a fifth at frame 200."""
    pairs = fringes(300, 2, 200).astype(float)
    pairs[200:, 0] *= 1.2
    np.save(tmp_path / "frames.npy", pairs)
    return pairs


def process(folder, *inputs, **flags):
    output, alarms = folder / "results.npz", folder / "alarms.csv"
    paths = [folder / path for path in inputs]
    summary = batch.process_files(Job(paths).but(window=100, **flags), output, alarms)
    with np.load(output) as results:
        return dict(results), read_alarms(alarms), dict(summary.rows())


def test_the_command_writes_what_the_pipeline_computes(tmp_path, frames):
    flags = "--output", "r.csv", "--alarms", "a.jsonl", "--window", 100, "--frames", "10:"
    done = run("bamstream", "process", "frames.npy", *flags, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    seq = np.arange(10, 300)
    expected = Pipeline(Settings(window=100)).process(frames[10:], seq=seq, time=seq * 20.0)
    (found,) = read_results(tmp_path / "r.csv")
    np.testing.assert_equal(found, expected.columns())
    assert read_alarms(tmp_path / "a.jsonl") == expected.alarms
    assert "290 of two channels, 200 px" in done.stdout
    assert "Alarms     1 chi2" in done.stdout


def test_results_do_not_depend_on_blocks_or_on_how_channels_are_filed(
    tmp_path, frames, monkeypatch
):
    whole = process(tmp_path, "frames.npy")
    np.save(tmp_path / "1.npy", frames[:, 0].astype(">f8"))
    np.savetxt(tmp_path / "2.csv", frames[:, 1], delimiter=";")
    monkeypatch.setattr(source, "BLOCK_BYTES", 7 * frames[0].nbytes)
    monkeypatch.setattr(batch, "_WRITE_ROWS", 20)
    np.testing.assert_equal(process(tmp_path, "1.npy", "2.csv"), whole)


def test_a_laboratory_record_is_summarised_in_its_own_units():
    seq = np.arange(3)
    columns = Results(
        None, seq, 1.7e9 + seq / 4, seq * 0 + 1, np.ones((len(MEASURES), 3))
    ).columns()
    columns |= {"los2_px": np.nan * seq, "bav_uas": np.nan * seq}
    columns |= {"phase1_rad": np.pi * seq, "phase1_sigma_rad": np.full(3, 1e-3)}
    alarm = Alarm("model", "raised", 1, 1, None, 1, 1.7e9 + 0.25, 1, 1, None, "odd at 2023-11-14Z")

    def summarised(**settings):
        summary = Summary(Job([Path("a.avi")]).but(**settings))
        summary.begin((1, 64))
        summary.add(columns, [alarm])
        return list(summary.rows())

    assert ("Phase 1", "0.0000 to 6.2832 rad, error 0.0010 rad a frame") in summarised()
    rows = summarised(wavelength_nm=600, passes=2)
    assert ("Path 1", "0.000 to 300.000 nm, error 0.048 nm a frame") in rows
    assert ("Time", "0 s to 0.5 s from the start") in rows
    assert ("", "frame 1 at 0.25 s, model: odd") in rows
    assert rows[-1][1].startswith("bamstream inspect a.avi --wavelength-nm 600 --passes 2")


def test_a_mirror_that_moves_by_10_um_is_followed_to_0_05_nm(tmp_path):
    bench = simulate("bench")
    np.savez(tmp_path / "bench.npz", frames=bench.frames, time=bench.truth["time"])
    job = Job([tmp_path / "bench.npz"]).but(wavelength_nm=632.8, passes=2)
    summary = batch.process_files(job, tmp_path / "path.csv", None)
    (found,) = read_results(tmp_path / "path.csv")
    ok, true_nm = found["status"] == "ok", 5.0 * np.arange(2001)
    assert ok.mean() > 0.9
    assert (found["path1_nm"] - true_nm)[ok].std() < 0.05
    assert not re.search("µas|2024", str(list(summary.rows())))


def test_one_channel_s_step_is_told_in_radians_unless_it_has_a_scale(tmp_path):
    step = {"kind": "bav_step", "frame": 200, "size_uas": 325}  # a thousandth of a period
    np.save(tmp_path / "a.npy", simulate(frames=240, channels=1, events=[step]).frames)
    told = re.search(r"the phase stepped .*\((\S+) rad", process(tmp_path, "a.npy")[2][""])
    assert float(told[1]) == pytest.approx(2e-3 * np.pi, rel=0.02)  # The noise is 0.5% a frame.
    assert " µas" in process(tmp_path, "a.npy", uas_per_px=6e4)[2][""]


def test_a_spin_period_that_the_record_disagrees_with_gets_a_note(tmp_path):
    np.save(tmp_path / "day.npy", simulate("spin", pixels=64).frames)
    assert "was given, 21,780 s" in process(tmp_path, "day.npy", spin_period_h=6.05)[2]["Note"]
    assert "Note" not in process(tmp_path, "day.npy", spin_period_h=6)[2]


def test_a_record_without_fringes_gets_a_warning(tmp_path):
    np.save(tmp_path / "dark.npy", np.zeros((30, 64)))
    results, _, summary = process(tmp_path, "dark.npy")
    assert set(results["status"]) == {"no_signal"}
    assert "no fringes" in summary["Warning"]


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["frames.npy", "--output", "r.xlsx"], "must end in one of .csv"),
        (["earlier.csv", "--output", "./earlier.csv"], "is an input"),
        (["missing.npy", "--output", "earlier.csv"], "missing.npy: No such file"),
    ],
)
def test_a_refusal_is_one_line_and_changes_nothing(tmp_path, frames, arguments, cause):
    (tmp_path / "earlier.csv").write_text("earlier")
    assert cause in error_line(run("bamstream", "process", *arguments, cwd=tmp_path))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["earlier.csv", "frames.npy"]
    assert (tmp_path / "earlier.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    "stop", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_an_interruption_leaves_the_earlier_file(tmp_path, stop):
    # The file is sparse: far more frames than can be measured meanwhile, on no disk.
    np.lib.format.open_memmap(tmp_path / "long.npy", "w+", "u1", (10**8, 64))
    (tmp_path / "r.csv").write_text("earlier")
    line = "bamstream", "process", "long.npy", "--output", "r.csv"
    with running(*line, cwd=tmp_path, stderr=subprocess.PIPE) as program:
        wait_for(lambda: any(draft.stat().st_size for draft in tmp_path.glob(".*.part")))
        program.send_signal(stop)
        assert (program.communicate(timeout=60)[1].strip(), program.returncode) == ("", 130)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["long.npy", "r.csv"]
    assert (tmp_path / "r.csv").read_text() == "earlier"


def test_a_terminal_gets_a_progress_bar(tmp_path, frames, monkeypatch):
    screen, terminal = pty.openpty()
    monkeypatch.setenv("TERM", "xterm")
    with os.fdopen(terminal, "w") as stderr, monkeypatch.context() as patch:
        patch.setattr("sys.stderr", stderr)
        process(tmp_path, "frames.npy")
        shown = b""
        while b"300/300" not in shown and select.select([screen], [], [], 5)[0]:
            shown += os.read(screen, 2**16)
    os.close(screen)
    assert b"300/300" in shown


def fourier_shift(rows):
    """The shift, in periods, that the phase of the strongest Hann-windowed Fourier bin shows."""
    spectra = np.fft.rfft((rows - rows.mean(axis=1, keepdims=True)) * np.hanning(rows.shape[1]))
    carrier = 8 + np.abs(spectra[:, 8:]).mean(axis=0).argmax()
    return -np.unwrap(np.angle(spectra[:, carrier])) / (2 * np.pi), rows.shape[1] / carrier


@pytest.mark.slow
@pytest.mark.parametrize("name, region", QUIET.items())
def test_a_quiet_measured_record_is_followed(tmp_path, measured, name, region):
    results, alarms, _ = process(tmp_path, measured / name, **region)
    layout = Layout(**region)
    rows = read_array(measured / name)[slice(*layout.span("frames")), slice(*layout.span("pixels"))]
    shift, period = fourier_shift(rows.astype(float))
    error = results["los1_px"] / period - shift
    assert np.isfinite(error).mean() > 0.9
    assert np.nanstd(error) < 0.015
    if "visar" in name:
        assert sum((alarm.name, alarm.state) == ("chi2", "raised") for alarm in alarms) <= 2


@pytest.mark.slow
def test_a_measured_shock_raises_an_alarm(tmp_path, measured):
    _, alarms, _ = process(tmp_path, measured / "mec-visar/V2_data.tif", pixels="500:1300")
    assert any(a.name == "chi2" and a.state == "raised" and 180 <= a.seq <= 320 for a in alarms)


def test_a_recording_whose_shape_changes_starts_afresh_as_serve_does(tmp_path):
    runs = fringes(3, 2, 200), fringes(20, 2, 120)
    with RecordingWriter(tmp_path / "a.mcap") as recording:
        for name, data in zip("ab", runs, strict=True):
            seq = np.arange(len(data))
            recording.write_frames(FrameBlock(seq, 20.0 * seq, data, name))
    results, _, summary = process(tmp_path, "a.mcap")
    expected = [Pipeline(Settings(window=100)).process(data)["bav_uas"] for data in runs]
    np.testing.assert_array_equal(results["bav_uas"], np.concatenate(expected))
    assert results["lock_losses"].tolist() == [0] * 3 + [1] * 20
    assert "after 3 frames the shape changes from [2, 200] to [2, 120]" in summary["Note"]


def test_the_summary_of_one_frame_leaves_out_the_chi2_that_it_lacks(tmp_path):
    np.save(tmp_path / "one.npy", fringes(1, 2, 200))
    assert process(tmp_path, "one.npy")[2]["Channel 1"].endswith("shift 0 to 0 px")
