"""TIFF and PGM: the counts as stored, and what ImageJ and OME say of them."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from bamstream import BamstreamError
from tests.storage.frames import forms
from tests.storage.frames.forms import BYTES, RAW_PAIRS, ROWS, WINDOWS
from tests.storage.frames.reading import read

STEPS = np.arange(24)
COLOUR = np.stack([WINDOWS - 1, WINDOWS, WINDOWS + 1], -1)


@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "packbits", "zstd"])
@pytest.mark.parametrize(
    "stored, options, right",
    [
        (ROWS, {"extratags": [(274, "H", 1, 2, True)]}, ROWS),
        (ROWS, {"byteorder": ">"}, ROWS),
        (ROWS, {"photometric": "miniswhite"}, ROWS),
        (ROWS, {"tile": (16, 16)}, ROWS),
        (COLOUR[:, 0], {"photometric": "rgb"}, WINDOWS[:, 0]),
        (COLOUR, {"photometric": "rgb", "metadata": None}, WINDOWS),
    ],
)
def test_compression_never_changes_the_counts(tmp_path, compression, stored, options, right):
    tifffile.imwrite(tmp_path / "a.tif", stored, compression=compression, **options)
    assert_array_equal(read(tmp_path / "a.tif").data, right)


@pytest.mark.parametrize(
    "kind, metadata, seconds",
    [
        ("imagej", {"finterval": 0.25}, STEPS * 0.25),
        ("imagej", {"finterval": 40, "tunit": "ms", "axes": "ZYX"}, STEPS * 0.04),
        ("imagej", {"finterval": 2, "tunit": "\\u00B5s"}, STEPS * 2e-6),
        ("imagej", {"fps": 7}, STEPS * 20),
        ("imagej", {"finterval": 3, "tunit": "shots"}, STEPS * 20),
        ("ome", {"TimeIncrement": 0.25}, STEPS * 0.25),
        ("ome", {"TimeIncrement": 2, "TimeIncrementUnit": "min"}, STEPS * 120),
        ("ome", {"TimeIncrement": 9, "Plane": {"DeltaT": (STEPS**2).tolist()}}, STEPS**2),
        ("ome", {"TimeIncrement": 9, "Plane": {"DeltaT": [0] * 24}}, STEPS * 9),
    ],
)
def test_frame_intervals_are_used_unless_a_cadence_is_given(tmp_path, kind, metadata, seconds):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, WINDOWS, metadata={"axes": "TYX"} | metadata, **{kind: True})
    assert_allclose(read(path).time, seconds)
    assert_allclose(read(path, cadence=3).time, STEPS * 3)


@pytest.mark.parametrize("compression", [None, "lzw"])
def test_ome_images_are_named_and_each_has_its_own_times(tmp_path, compression):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as file:
        for number, name in enumerate(["left", "right"]):
            about = {"axes": "TYX", "Name": name, "TimeIncrement": number + 1}
            file.write(RAW_PAIRS[:, number], metadata=about, compression=compression)
    with pytest.raises(BamstreamError, match=r"--dataset: 0 'left' \[24, 6, 64\], 1 'right'"):
        read(path)
    for name in ("right", 1):
        data, time, _ = read(path, dataset=name)
        assert_array_equal(data, RAW_PAIRS[:, 1])
        assert_array_equal(time, STEPS * 2)
    assert_array_equal(read(path, dataset="left,right", time_column="none").data, RAW_PAIRS)


def test_ome_planes_that_are_each_an_image_are_frames(tmp_path):
    forms.tiff_pages(WINDOWS)(tmp_path / "a.ome.tif")
    assert_array_equal(read(tmp_path / "a.ome.tif").data, WINDOWS)


def test_ome_channels_may_come_first(tmp_path):
    about = {"axes": "CTYX", "TimeIncrement": 2}
    tifffile.imwrite(tmp_path / "a.ome.tif", RAW_PAIRS.swapaxes(0, 1), metadata=about)
    data, time, _ = read(tmp_path / "a.ome.tif")
    assert_array_equal(data, RAW_PAIRS)
    assert_array_equal(time, STEPS * 2)


def test_an_ome_run_that_was_stopped_gives_no_frames_of_zeros(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", WINDOWS, metadata={"axes": "TYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeT="24"', 'SizeT="99"'))
    data, _, notes = read(path)
    assert_array_equal(data, WINDOWS)
    assert "24 of its 99 planes" in notes


def test_a_large_imagej_stack_lists_one_page_and_is_refused_if_cut(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, WINDOWS, imagej=True, truncate=True, metadata={"axes": "TYX"})
    assert_array_equal(read(path).data, WINDOWS)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(BamstreamError, match="ends early: ImageJ wrote 24 images"):
        read(path)


@pytest.mark.parametrize("metadata", [None, {}])
def test_thumbnails_are_no_frames(tmp_path, metadata):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for window in WINDOWS:
            file.write(window, metadata=metadata)
            file.write(window[:5, :7], subfiletype=1, metadata=metadata)
    assert_array_equal(read(tmp_path / "a.tif").data, WINDOWS)


def pgm(values, highest=4095, kind=5):
    head = f"P{kind}\n# by camera 2\n{values.shape[1]} {values.shape[0]}\n{highest}\n".encode()
    if kind < 5:
        return head + " ".join(map(str, values.flat)).encode()
    return head + values.astype(">u2" if highest > 255 else "u1").tobytes()


@pytest.mark.parametrize(
    "content, right",
    [
        (pgm(ROWS >> 3), ROWS >> 3),
        (pgm(ROWS >> 3, kind=2), ROWS >> 3),
        (pgm(BYTES >> 1, 127), BYTES >> 1),
        (pgm(COLOUR[:, 0], 65535, kind=6), WINDOWS[:, 0]),
        (b"".join(map(pgm, WINDOWS >> 3)), WINDOWS >> 3),
    ],
    ids=["12 bits", "plain", "7 bits", "colour", "sequence"],
)
def test_a_pgm_gives_its_counts_as_stored(tmp_path, content, right):
    (tmp_path / "a.pgm").write_bytes(content)
    assert_array_equal(read(tmp_path / "a.pgm").data, right)


@pytest.mark.parametrize(
    "content, cause",
    [(pgm(ROWS >> 3)[:-2], "ends early"), (pgm((ROWS >> 3).byteswap()), "bytes swapped")],
    ids=["cut", "swapped"],
)
def test_a_bad_pgm_is_refused(tmp_path, content, cause):
    (tmp_path / "a.pgm").write_bytes(content)
    with pytest.raises(BamstreamError, match=cause):
        read(tmp_path / "a.pgm")
