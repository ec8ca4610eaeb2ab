"""Folders of spectra: which files are taken, in what order, and how each is parsed."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bamstream import BamstreamError
from bamstream.storage.frames import open_frames
from bamstream.storage.frames.formats import delimited
from tests.storage.frames.forms import PAIRS, REALS, ROWS, TIMES, comma, fringes, text
from tests.storage.frames.reading import read

AXIS = 500 + 0.25 * np.arange(64)
FILM = Path(__file__).parents[4] / "shared" / "data" / "film-spectra"


def spectra(folder, names, frames=ROWS, axis=AXIS, **options):
    folder.mkdir(exist_ok=True)
    for name, frame in zip(names, frames, strict=False):
        text(frame.reshape(64, -1), **{"sep": "\t", "lead": [axis]} | options)(folder / name)
    return folder


def numbered(pattern, count=4):
    return [pattern.format(number) for number in range(count)]


@pytest.mark.parametrize("pattern", ["{:03}.xy", "scan{}", "scan.{:03}", "a{}.Master.Scope"])
def test_text_is_known_by_its_content(tmp_path, pattern):
    spectra(tmp_path, numbered(pattern), foot="Saved by the spectrometer\n" * 8)
    (tmp_path / "readme.txt").write_text("Run 7, with the new lamp.")
    (tmp_path / "setup.ini").write_text("[lamp]\ncurrent = 7\n")
    assert_array_equal(read(tmp_path).data, ROWS[:4])


def test_a_damaged_file_of_the_series_is_not_passed_over(tmp_path):
    (spectra(tmp_path, numbered("{}.xy")) / "2.xy").write_text("")
    with pytest.raises(BamstreamError, match=r"2\.xy: the file is empty"):
        read(tmp_path)


def test_sidecars_and_a_preview_do_not_displace_the_frames(tmp_path):
    spectra(spectra(tmp_path, numbered("{}.txt")), numbered("{}.dark"), ROWS[::-1])
    (tmp_path / "1.avi").write_bytes(b"RIFF....AVI ")
    assert_array_equal(read(tmp_path).data, ROWS[:4])


@pytest.mark.parametrize(
    "names, others",
    [
        (numbered("Scan_{}.TXT"), ["Blank_1.TXT"]),
        (["Scan_0.txt", "scan_1.TXT", "SCAN_2.txt"], ["Blank_1.txt"]),
        (numbered("{}.txt"), ["dark1.txt", "1_dark.txt"]),
        (numbered("a[x] {}.txt"), ["a[x] 1 again.txt", "ax 1.txt"]),
    ],
)
def test_the_pattern_in_a_hint_works_when_pasted(tmp_path, names, others):
    folder = spectra(spectra(tmp_path / "Ann's run [2]", names), others)
    with pytest.raises(BamstreamError, match="several series") as refusal:
        read(folder)
    (pattern,) = shlex.split(str(refusal.value).partition("such as ")[2])
    assert_array_equal(read(pattern).data, ROWS[: len(names)])


@pytest.mark.parametrize(
    "numbers", [(1, 2, 10, 11), (0.25, 0.5, 1, 1.125), ("1.8", "1.9", "1.10", "1.11")]
)
def test_files_come_in_the_order_of_their_numbers(tmp_path, numbers):
    spectra(tmp_path, [f"t_{number}.txt" for number in numbers])
    assert_array_equal(read(tmp_path).data, ROWS[:4])


@pytest.mark.parametrize(
    "names, doubt",
    [
        (["1.txt", "2.txt", "3.txt", "5.txt"], "the numbers skip after 3.txt"),
        (numbered("ch1_{}.txt") + numbered("ch2_{}.txt"), "starts again at ch2_0.txt"),
    ],
)
def test_odd_numbering_is_noted(tmp_path, names, doubt):
    assert doubt in read(spectra(tmp_path, names)).notes


@pytest.mark.parametrize(
    "options",
    [
        {"head": "Device: 7" + "\0" * 30 + "\r\nWave;Counts\r\n", "end": "\r\n", "sep": ";"},
        {"head": ">>>>>Begin Spectral Data<<<<<\n", "foot": ">>>>>End Spectral Data<<<<<\n"},
        {"sep": ";", "cell": comma, "lead": [list(map(comma, AXIS))], "end": ";\n"},
        {"lead": [AXIS[::-1]]},
        {"lead": [range(64), AXIS], "encoding": "utf-16"},
    ],
    ids=["padded", "marked", "commas", "falling", "two axes"],
)
def test_a_series_is_sniffed_once(tmp_path, monkeypatch, options):
    sniffed, sniff = [], delimited.sniff
    monkeypatch.setattr(delimited, "sniff", lambda *given: sniffed.append(1) or sniff(*given))
    assert_array_equal(
        read(spectra(tmp_path, numbered("{}.trt"), REALS, **options)).data, REALS[:4]
    )
    assert len(sniffed) == 1


def test_files_of_one_series_may_be_written_differently(tmp_path):
    thousands = ROWS[3] // 2 + 1000
    spectra(tmp_path, ["0.txt"], lead=[range(64)], sep=";")
    spectra(tmp_path, ["1.txt"], ROWS[1:], lead=[range(64)], sep=";", head="Again\nGain;high\n")
    spectra(tmp_path, ["2.txt"], ROWS[2:], sep=",", lead=[])
    spectra(tmp_path, ["3.txt"], [thousands / 1000], lead=[range(64)], sep=";", cell=comma)
    spectra(tmp_path, ["4.txt"], ROWS[4:], lead=[], tail=[range(64)], sep=";")
    assert_array_equal(read(tmp_path).data, [*ROWS[:3], thousands / 1000, ROWS[4]])


def test_an_axis_that_changes_is_noted(tmp_path):
    spectra(spectra(tmp_path, numbered("{}.txt")), ["2.txt"], axis=AXIS + 0.1)
    assert "2.txt: its axis is not the first file's" in read(tmp_path).notes


def test_one_of_several_columns_is_chosen_by_name_or_number(tmp_path):
    columns = np.stack([PAIRS[:, 0], PAIRS[:, 1], ROWS[::-1]], -1)
    spectra(tmp_path, numbered("{}.txt"), columns, head="nm\tSample (counts)\tReference\tRatio\n")
    with pytest.raises(BamstreamError, match=r"--dataset: 'Sample \(counts\)' .column 2., 'Ref"):
        read(tmp_path)
    assert_array_equal(read(tmp_path, dataset="sample").data, ROWS[:4])
    assert_array_equal(read(tmp_path, dataset="2,3").data, PAIRS[:4])


def test_odd_lines_among_plain_ones_keep_their_place(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_RUN_CHARACTERS", 40_000)
    rows, times = fringes(300, 64).astype(float), TIMES[0] + np.arange(300) / 4
    rows[[40, 41, 170, 299], [3, 63, 63, 9]] = np.nan
    text(rows, cell=lambda v: "" if v != v else v, lead=[times], foot="Done\n")(tmp_path / "a.csv")
    found = read(tmp_path / "a.csv")
    assert_array_equal(found.data, rows)
    assert_array_equal(found.time, times)
    rows[250, 5] = -1
    text(rows, cell=lambda v: "high" if v < 0 else v, head="Run 7\n")(tmp_path / "a.csv")
    with pytest.raises(BamstreamError, match="line 252, column 6: 'high'"):
        read(tmp_path / "a.csv")


@pytest.mark.skipif(not FILM.is_dir(), reason="the measured spectra are not here")
def test_measured_spectra_need_only_their_pixel_range():
    files = [FILM / f"Spectrum__{number}.txt" for number in range(1, 100, 5)]
    with open_frames([FILM]) as frames:
        assert frames.files == files
    assert_array_equal(
        read(FILM, pixels="300:2050").data, [np.loadtxt(f)[300:2050, 1] for f in files]
    )
