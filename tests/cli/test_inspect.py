import re
import shlex

import numpy as np
import pytest
from PIL import Image, ImageDraw
from typer.testing import CliRunner

from bamstream import BamstreamError
from bamstream.cli.main import app
from bamstream.messages import FrameBlock
from bamstream.programs.inspect.run import inspect
from bamstream.programs.inspect.survey import survey
from bamstream.programs.job import Job
from bamstream.storage.recordings import RecordingWriter
from simulator import simulate
from tests.storage.frames.forms import fringes

X = np.arange(512)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)  # The commands run in this process.


def typed(line):
    """The labelled lines that a command prints. Those without a label join the one before."""
    done = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
    rows = {}
    for text in done.stdout.splitlines():
        label = text[:10].strip() or next(reversed(rows))
        rows.setdefault(label, []).append(text[11:])
    return rows


def noisy(light, frames=8):
    return np.random.default_rng(0).poisson(light, (frames, len(light))).astype(float)


def a_plot(path):
    picture = Image.new("L", (400, 300), 255)
    pen = ImageDraw.Draw(picture)
    pen.rectangle([40, 20, 380, 270], outline=0)
    heights = 150 + 10 * np.random.default_rng(0).normal(size=35).cumsum()
    pen.line(list(zip(range(40, 390, 10), heights, strict=True)), fill=90, width=2)
    picture.save(path)


def test_the_survey_maps_a_period_that_changes_and_the_contrast():
    period = 20 * (1 + 0.5 * np.linspace(-1, 1, len(X)))
    found = survey(noisy(1e4 * (1 + 0.6 * np.cos(2 * np.pi * np.cumsum(1 / period)))))
    inner = (found.places > 60) & (found.places < 420)  # The ends cut the wavelet short.
    assert found.ridge_px[inner] == pytest.approx(period[found.places[inner]], rel=0.02)
    assert found.contrast[inner] == pytest.approx(0.6, rel=0.1)  # A chirp spreads the peak.


def test_the_survey_finds_fringes_that_no_single_line_shows():
    lines = noisy(3 + np.cos(2 * np.pi * X / 12), 100)
    assert survey(lines).middle_periods_px == pytest.approx([12], rel=0.02)


def test_the_survey_tells_other_fringes_from_harmonics():
    etalon = 1e4 / (1 + 10 * np.sin(np.pi * X / 30) ** 2)
    assert survey(noisy(etalon)).middle_periods_px == pytest.approx([30], rel=0.02)
    two = 1e4 + 5e3 * np.cos(2 * np.pi * X / 25) + 2e3 * np.cos(2 * np.pi * X / 15)
    assert survey(noisy(two)).middle_periods_px == pytest.approx([25, 15], rel=0.02)


@pytest.mark.parametrize(
    "lines",
    [
        noisy(100 + 0 * X, 1),
        noisy(5 + 1e4 * np.exp(-(((X - 250) / 50) ** 2))),
        noisy(np.where(X > 200, 1e4, 10)),
        np.full((3, 64), 1e300),
        np.full((3, 64), np.nan),
    ],
    ids=["noise", "beam", "edge", "flat", "missing"],
)
def test_the_survey_sees_no_fringes_where_there_are_none(lines):
    assert not survey(lines).span


def test_a_good_file_is_described_and_needs_no_flags():
    np.save("run.npy", fringes(70, 2, 200))
    rows = typed("bamstream inspect run.npy --pixels 20:")
    assert rows["Axes"][0].startswith("70 frames, 2 channels, 200 pixels")
    assert rows["Fringes 2"] == ["about 33 in pixels 20 to 199, period 5.5 px, contrast 0.78"]
    assert rows["Verdict"] == ["The fringes are measured in every frame."]
    assert rows["Run"] == ["bamstream process run.npy --pixels 20:"]


def in_a_corner():
    windows = fringes(70, 24, 300, period=12).astype(float)
    dark = np.random.default_rng(1).normal(100, 10, windows.shape)
    dark[:, :10, 100:220] = windows[:, :10, 100:220]
    return dark


def dated(path):
    rows = (
        ",".join([f"01/02/2024 10:00:{n:02}", *map(str, row)]) for n, row in enumerate(RUN[:50])
    )
    path.write_text("\n".join(rows))


RUN = fringes(70, 200, period=8)
AWKWARD = {
    "turned": ("a b's.npy", lambda path: np.save(path, RUN.T), "", "--fringe-axis y"),
    "narrow": ("a.npy", lambda path: np.save(path, RUN[:9].T), "", "--fringe-axis y"),
    "forced": ("a.npy", lambda p: np.save(p, RUN.T), "--axes frames,pixels", "pixels,frames"),
    "channels": ("a.npy", lambda p: np.save(p, [RUN, RUN]), "", "--axes channels,frames,pixels"),
    "named": ("a.npz", lambda p: np.savez(p, dark=0 * RUN, run=RUN), "", "--dataset run"),
    "both": ("a.npz", lambda p: np.savez(p, b=0 * RUN[:30], c=RUN.T), "", "y --dataset c"),
    "dates": ("a.csv", dated, "", "--date-order dmy"),
    "too wide": ("a.npy", lambda path: np.save(path, RUN), "--pixels 0:900", "a.npy"),
    "corner": ("a.npy", lambda path: np.save(path, in_a_corner()), "", " --across 0:10"),
    "late": ("a.npy", lambda path: np.save(path, [*0 * RUN, *RUN]), "", "--frames 70:140"),
}
QUICK = ("turned", "named", "too wide", "corner")


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[] if case in QUICK else pytest.mark.slow) for case in AWKWARD],
)
def test_the_suggested_command_works_when_pasted(tmp_path, case):
    name, write, given, needed = AWKWARD[case]
    write(tmp_path / name)
    command = typed(f"bamstream inspect {shlex.quote(name)} {given}")["Run"][0]
    assert command.endswith(needed)
    summary = typed(command)
    assert "no_signal" not in summary["Status"][0]
    assert summary["Channel 1"][0].startswith(
        ("period 8.0", "period 7.99", "period 12.0", "period 11.9")
    )


def test_readings_that_only_the_user_can_tell_apart_are_all_offered(tmp_path):
    dated(tmp_path / "a.csv")
    rows = typed("bamstream inspect a.csv")
    assert rows["Time"][0].startswith("2024-02-01")
    assert rows["Or"][0].endswith("--date-order mdy") and "2024-01-02" in rows["Or"][1]


@pytest.mark.slow
def test_moving_fringes_beside_stronger_still_ones_get_their_period_and_keep_their_axis():
    stray = {"visibility": 0.2, "stray_visibility": 0.6, "stray_period_px": 9}
    np.save("run.npy", simulate("bench", frames=400, **stray).frames)
    flag, value = typed("bamstream inspect run.npy")["Run"][0].split()[3:]
    assert (flag, float(value)) == ("--period-px", pytest.approx(25, rel=0.05))


@pytest.mark.slow
def test_the_measured_spectra_get_flags_that_follow_the_film(measured):
    command = typed(f"bamstream inspect {shlex.quote(str(measured / 'film-spectra'))}")["Run"][0]
    low, _, high, *_ = typed(command)["Phase 1"][0].split()
    # A Fourier sum, even in 1/λ, moves by 0.18 period.
    assert (float(high) - float(low)) / (2 * np.pi) == pytest.approx(0.18, abs=0.01)


def test_process_points_to_a_command_that_finds_the_remedy():
    np.save("turned.npy", RUN.T)
    with pytest.raises(BamstreamError, match=r"bamstream inspect turned\.npy$"):
        typed("bamstream process turned.npy")
    pointer = typed("bamstream process turned.npy --fringe-axis x")["Warning"][1]
    assert typed(pointer)["Run"][0] == "bamstream process turned.npy --fringe-axis y"


def test_a_dead_channel_is_named():
    np.save("run.npy", np.stack([RUN, 0 * RUN], axis=1))
    assert "in channel 2." in typed("bamstream process run.npy")["Warning"][0]
    rows = typed("bamstream inspect run.npy")
    assert rows["Verdict"] == ["No fringes are measured in channel 2."]
    assert "channel 2 has no fringes (" in rows["Alarms"][1]  # It does not point to itself.


def test_a_picture_without_fringes_gets_no_command():
    a_plot("plot.png")
    rows = typed("bamstream inspect plot.png")
    assert rows["Fringes"] == ["no period stands out along the pixels"]
    assert "Run" not in rows and "are measured" not in rows["Verdict"][0]


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ("missing.npy", "No such file"),
        ("run.npy --seq 70", "the frames are 0 to 69"),
        ("run.npy --output run.npy", "is an input"),
        ("run.npy --output results.csv", "must end in .html"),
    ],
)
def test_what_no_flag_can_mend_is_refused(arguments, cause):
    np.save("run.npy", RUN)
    with pytest.raises((BamstreamError, OSError), match=cause):
        typed(f"bamstream inspect {arguments}")


def brightening():
    frames = fringes(200, 2, 200).astype(float)
    frames[150:, 1] *= 1.2
    return frames


def test_a_chosen_frame_is_held_against_those_before():
    np.save("run.npy", brightening())
    rows = typed("bamstream inspect run.npy --seq 150")
    assert rows["Verdict"] == ["Frame 150 is suspect. Raised near it: chi2."]
    flux = [float(rows[f"Change {n}"][0].split("flux ")[1].split("%")[0]) for n in (1, 2)]
    assert flux == pytest.approx([0, 20], abs=0.2)  # Photon noise is 0.03%.


def test_a_jump_is_traced_to_its_channel_and_sized_from_its_onset():
    step = {"kind": "bav_step", "frame": 300, "size_uas": 80, "channel": 2}
    np.save("run.npy", simulate("spin", frames=340, pixels=200, events=[step]).frames)
    rows = typed("bamstream inspect run.npy --seq 304")
    for channel, true in ((1, 0), (2, -80)):
        told = re.match(r"at frame 300: line of sight (\S+) ± (\S+)", rows[f"Change {channel}"][0])
        assert float(told[1]) == pytest.approx(true, abs=4 * float(told[2]))
        assert float(told[2]) < 2  # A frame's error is 1.6 µas, and the fit has 48 of them.


def test_a_frame_is_found_in_the_latest_stream_and_across_an_archive_s_files(tmp_path):
    frames, seq = brightening(), np.arange(200)
    parts = [("old", slice(0, 200)), *(("new", slice(n, n + 80)) for n in (0, 80, 160))]
    for number, (stream, rows) in enumerate(parts):
        data = frames[rows] if stream == "new" else fringes(200, 2, 64)
        with RecordingWriter(tmp_path / f"archive-{number}.mcap") as recording:
            recording.write_frames(FrameBlock(seq[rows], 20.0 * seq[rows], data, stream))
    best = inspect(Job([tmp_path]), 150).best
    assert best.columns["seq"].tolist() == list(range(175))
    assert [moment.seq for moment in best.near] == list(range(126, 175))
    np.testing.assert_array_equal(best.frame, frames[150])
    with pytest.raises(BamstreamError, match="holds no such frame"):
        inspect(Job([tmp_path]), 200)
