"""Every form of a file gives the clean array, or a message that names the cause."""

import sys

import numpy as np
import pytest

from bamstream import BamstreamError, read_frames
from bamstream.messages import FrameBlock
from bamstream.settings import Layout
from bamstream.storage.frames import open_frames, read_array, source
from bamstream.storage.recordings import RecordingWriter
from tests.storage.frames import forms
from tests.storage.frames.forms import BYTES, FORMS, PAIRS, ROWS, TIMES, dates, npy, npz, text


def read(*paths, **layout):
    blocks = list(read_frames(*paths, **layout))
    return [np.concatenate([getattr(b, part) for b in blocks]) for part in ("data", "seq", "time")]


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.name)
def test_each_form_gives_the_clean_array(tmp_path, monkeypatch, form):
    monkeypatch.setattr(source, "BLOCK_BYTES", 2600)
    form.write(tmp_path / form.name)
    data, seq, time = read(tmp_path / form.name, **form.layout)
    clean = form.frames[:, None] if form.frames.ndim == 2 else form.frames
    np.testing.assert_allclose(
        data.astype(float), clean.astype(float), 0, form.tolerance, strict=True
    )
    np.testing.assert_array_equal(seq, np.arange(len(clean)))
    # A time counted in days is only good to a microsecond.
    np.testing.assert_allclose(time, seq * 20.0 if form.times is None else form.times, 0, 2e-6)


def cut(write, size):
    def write_cut(path):
        write(path)
        path.write_bytes(path.read_bytes()[:size])

    return write_cut


REFUSALS = [
    ("missing.npy", lambda path: None, {}, "No such file"),
    ("no_*.tif", lambda path: None, {}, "no file matches"),
    ("empty.csv", lambda path: path.touch(), {}, "is empty"),
    ("empty", lambda path: path.mkdir(), {}, "no file of a known kind"),
    ("prose.txt", lambda path: path.write_text("Run 7 went well.\n"), {}, "no rows of numbers"),
    ("binary.raw", lambda path: ROWS.tofile(path), {}, "not a table of numbers"),
    ("no frames.npy", npy(ROWS[:0]), {}, "holds no frames"),
    ("complex.npy", npy(ROWS * 1j), {}, "not real numbers"),
    ("pickled.npy", npy(ROWS.astype(object)), {}, "not real numbers"),
    ("narrow.npy", npy(ROWS[:, :8]), {}, "frames of 8 pixels"),
    ("three.npy", npy(forms.fringes(5, 3, 4, 64)), {}, "--axes"),
    ("two first.npy", npy(PAIRS.swapaxes(0, 1)), {}, "--axes channels,frames,pixels"),
    ("axes.npy", npy(ROWS), {"axes": "frames,channels,pixels"}, "names 3 axes"),
    ("past.npy", npy(ROWS), {"pixels": "10:99"}, "--pixels is 10:99, but it has 64"),
    ("late.npy", npy(ROWS), {"frames": "24:"}, "it has 24 frames"),
    ("cut.npy", cut(npy(ROWS), 2000), {}, "ends early"),
    ("cut.npz", cut(npz(a=ROWS), 2000), {}, "is damaged"),
    ("cut.h5", cut(forms.hdf5({"a": ROWS}), 2000), {}, "is damaged"),
    ("cut.mat", cut(forms.matlab(a=ROWS), 2000), {}, "is damaged"),
    ("cut.fits", cut(forms.fits_image(ROWS), 4000), {}, "ends early"),
    ("cut.png", cut(forms.image(ROWS), 2000), {}, "is damaged"),
    ("cut.tif", cut(forms.image(*PAIRS), 4000), {}, "damaged"),
    ("cut.csv", cut(text(), 2000), {}, "line 6 has"),
    ("several.h5", forms.hdf5({"a/x": ROWS, "b": PAIRS}), {}, r"--dataset: 'a/x' \[24, 64\], 'b'"),
    ("several.mat", forms.matlab(a=ROWS, b=ROWS), {}, "--dataset: 'a'"),
    ("absent.npz", npz(a=ROWS), {"dataset": "b"}, "no array 'b'"),
    ("two times.npz", npz(a=ROWS, t=TIMES, utc=TIMES), {}, "--time-column"),
    ("no time.npy", npy(ROWS), {"time_column": "t"}, "no 't' with one time a frame"),
    ("series", forms.folder("a{}.npy", ROWS, npy, **{"b1.npy": npy(ROWS)}), {}, r"a\*.npy"),
    ("shapes", forms.folder("{}.npy", [*ROWS, ROWS[0, 1:]], npy), {}, "24.npy is .63."),
    ("pages.tif", forms.tiff_pages([*PAIRS, BYTES]), {}, "page 24 is"),
    ("word.csv", text(foot="1," * 40 + "high" + ",1" * 23), {}, "line 25, column 41: 'high'"),
    ("long row.csv", text(foot="1," * 65), {}, "line 25 has 65 cells"),
    ("thousands.csv", text(sep="\t", cell="{:,}".format), {}, "--decimal"),
    ("points.csv", text(ROWS / 1000, ";", cell="{:.3f}".format, lead=[TIMES]), {}, "--decimal"),
    ("order.csv", text(lead=[dates("%d/%m/%Y %X", TIMES - 864000)]), {}, "--date-order"),
    ("serial.csv", text(lead=[TIMES / 86400 + 25569]), {}, "--time-unit"),
    ("lost time.csv", text(lead=[[*TIMES[:9], "", *TIMES[10:]]]), {}, "frame 9 has no time"),
]


@pytest.mark.parametrize("name, write, layout, cause", REFUSALS, ids=[row[0] for row in REFUSALS])
def test_a_refusal_names_the_file_and_the_cause(tmp_path, name, write, layout, cause):
    write(tmp_path / name)
    with pytest.raises(BamstreamError, match=cause) as refusal:
        read(tmp_path / name, **layout)
    assert name in str(refusal.value)


@pytest.mark.parametrize(
    "layout",
    [{"pixels": "5"}, {"frames": "9:3"}, {"axes": "x,y"}, {"separator": "ab"}, {"encoding": "x"}],
)
def test_a_bad_layout_names_its_flag(layout):
    with pytest.raises(BamstreamError, match=f"--{next(iter(layout))} is"):
        Layout(**layout)


def test_seq_is_the_row_of_the_file(tmp_path):
    np.save(tmp_path / "a.npy", PAIRS)
    data, seq, time = read(tmp_path / "a.npy", frames="20:99", cadence=2.5)
    np.testing.assert_array_equal(data, PAIRS[20:])
    assert (seq.tolist(), time.tolist()) == ([20, 21, 22, 23], [50, 52.5, 55, 57.5])


def test_two_inputs_are_two_channels(tmp_path):
    np.save(tmp_path / "a.npy", ROWS)
    text(PAIRS[:, 1], lead=[TIMES])(tmp_path / "b.csv")
    data, _, time = read(tmp_path / "a.npy", tmp_path / "b.csv")
    np.testing.assert_array_equal(data, PAIRS)
    np.testing.assert_array_equal(time, TIMES)


@pytest.mark.parametrize(
    "second, cause",
    [
        ({"a": ROWS[:20]}, "24 and 20 frames: give --frames :20"),
        ({"a": ROWS[:, :50]}, "64 and 50 pixels"),
        ({"a": PAIRS}, "two channels already"),
        ({"a": ROWS, "time": TIMES + 60}, "times differ by 60 s"),
    ],
)
def test_two_inputs_must_agree(tmp_path, second, cause):
    np.savez(tmp_path / "1.npz", a=ROWS, time=TIMES)
    np.savez(tmp_path / "2.npz", **second)
    with pytest.raises(BamstreamError, match=cause):
        read(tmp_path / "1.npz", tmp_path / "2.npz")


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("flux, noise", [(0, 0), (0.01, 0), (0, 0.02), (0, 0.03), (0, 0.04)])
def test_a_smoothly_changing_pixel_is_not_a_time(tmp_path, timed, flux, noise):
    frame = np.arange(24)[:, None]
    rows = (1 + flux * frame) * (900 + 700 * np.sin(np.arange(64) + 1e-4 * frame))
    rows += noise * np.random.default_rng(0).normal(size=rows.shape)
    text(rows, lead=[forms.ELAPSED] * timed)(tmp_path / "a.csv")
    np.testing.assert_array_equal(read(tmp_path / "a.csv")[0][:, 0], rows)


def test_a_guess_is_reported(tmp_path):
    text(lead=[range(24)])(tmp_path / "a.csv")
    with open_frames([tmp_path / "a.csv"]) as frames:
        (note,) = frames.notes
    assert "column 1 is taken for a frame number" in note


def test_read_frames_logs_each_note_once(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(source, "BLOCK_BYTES", 2600)
    text(lead=[range(24)])(tmp_path / "a.csv")
    read(tmp_path / "a.csv")
    assert caplog.text.count("taken for a frame number") == 1


def test_columns_sorted_as_words_are_reported(tmp_path):
    text(head=",".join(sorted(f"p{n}" for n in range(64))) + "\n")(tmp_path / "a.csv")
    with open_frames([tmp_path / "a.csv"]) as frames:
        assert "'p10' is out of step" in frames.notes[0]


def test_a_plain_array_is_read_as_it_was_saved(tmp_path):
    for name, write in {"a.fits": forms.fits_image, "a.csv": text, "a.tif": forms.tiff}.items():
        write(PAIRS[0])(tmp_path / name)
        np.testing.assert_array_equal(read_array(tmp_path / name), PAIRS[0])


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    forms.tiff(ROWS)(tmp_path / "a.tif")
    monkeypatch.setitem(sys.modules, "tifffile", None)
    with pytest.raises(BamstreamError, match=r"package tifffile: .* install "):
        read(tmp_path / "a.tif")


def test_a_recording_keeps_its_numbers_and_times(tmp_path):
    with RecordingWriter(tmp_path / "a.mcap") as recording:
        recording.write_frames(FrameBlock(np.arange(100, 124), TIMES, PAIRS, "run"))
    for path in (tmp_path / "a.mcap", tmp_path):
        data, seq, time = read(path, frames="3:6", pixels="8:40")
        np.testing.assert_array_equal(data, PAIRS[3:6, :, 8:40])
        assert (seq.tolist(), time.tolist()) == ([103, 104, 105], TIMES[3:6].tolist())
    with pytest.raises(BamstreamError, match="it has 24 frames"):
        read(tmp_path, frames="30:")
