"""Videos give their frames as raw windows, with their times, or say what is wrong."""

import socket
import struct
from fractions import Fraction

import av
import numpy as np
import pytest

from bamstream import BamstreamError
from bamstream.storage.frames import source
from bamstream.storage.frames.formats import video
from tests.storage.frames.forms import fringes
from tests.storage.frames.reading import read

COUNT = 30
_PHASE = np.arange(100) / 2 - 0.2 * np.arange(COUNT)[:, None, None]
# Each frame differs from the next by up to 20 counts, and each row from the next by 1.
SMOOTH = (120 + 100 * np.cos(_PHASE) + np.arange(16)[:, None]).astype(np.uint8)
DEEP = fringes(COUNT, 16, 100)
COLOUR = np.stack([SMOOTH, SMOOTH // 2, SMOOTH // 4], -1)
EVEN = np.arange(COUNT) / 30
FINE = {"qp": "4", "x264-params": "bframes=3:b-adapt=0:keyint=10"}


def write(path, codec="ffv1", form="gray", frames=SMOOTH, given="gray", ticks=None, **options):
    """`ticks` are times in milliseconds. Other keywords are the codec's and the container's."""
    with av.open(str(path), "w", container_options=options.pop("container", {})) as file:
        track = file.add_stream(codec, rate=1000 if ticks else 30, options=options)
        track.height, track.width = frames.shape[1:3]
        track.pix_fmt = form
        for number, values in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(values, given)
            frame.pts = ticks[number] if ticks else number
            frame.time_base = Fraction(1, 1000 if ticks else 30)
            file.mux(track.encode(frame))
        file.mux(track.encode())
    return path


@pytest.mark.parametrize(
    "name, codec, form, frames, given",
    [
        ("a.avi", "rawvideo", "gray", SMOOTH, "gray"),
        ("a.avi", "rawvideo", "gray16le", DEEP, "gray16le"),
        ("a.avi", "rawvideo", "bgr24", COLOUR, "rgb24"),
        ("a.AVI", "ffv1", "gray16le", DEEP, "gray16le"),
        ("a.mkv", "ffv1", "gray", SMOOTH, "gray"),
        ("a.mkv", "ffv1", "gray", SMOOTH[:, :2], "gray"),
        ("a.mkv", "ffv1", "gray12le", DEEP >> 4, "gray12le"),
        ("a.mkv", "ffv1", "gbrp16le", np.stack([DEEP, DEEP // 2, DEEP // 3], -1), "gbrp16le"),
        ("a.mov", "png", "gray16be", DEEP, "gray16le"),
        ("a.mov", "png", "rgb48be", np.stack([DEEP, DEEP // 2, DEEP // 3], -1), "rgb48le"),
        ("a.mp4", "png", "rgb24", COLOUR, "rgb24"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_lossless_video_keeps_every_count(tmp_path, monkeypatch, name, codec, form, frames, given):
    monkeypatch.setattr(source, "BLOCK_BYTES", 12_000)
    data, time, _ = read(write(tmp_path / name, codec, form, frames, given))
    np.testing.assert_array_equal(data, frames.mean(-1) if frames.ndim == 4 else frames)
    np.testing.assert_allclose(time, EVEN, 0, 1e-12)


@pytest.mark.parametrize(
    "name, codec, form, options",
    [
        ("a.mp4", "libx264", "yuv420p", FINE),
        ("a.mkv", "libx264", "yuv420p10le", FINE),
        ("a.avi", "libx264", "yuv420p", FINE),
        ("a.avi", "mpeg4", "yuv420p", {"bf": "2", "qmax": "2"}),
        ("a.avi", "mjpeg", "yuvj420p", {"qmax": "2"}),
        ("a.avi", "rawvideo", "yuyv422", {}),
    ],
)
def test_luma_comes_in_order_and_at_full_range(tmp_path, name, codec, form, options):
    path = write(tmp_path / name, codec, form, np.stack([SMOOTH] * 3, -1), "rgb24", **options)
    data, time, notes = read(path)
    counts = data * 255 / (1023 if "10" in form else 255)
    # A frame out of its place would be 13 counts off on average, and a limited range 8.
    assert np.abs(counts - SMOOTH).mean(axis=(1, 2)).max() < 2.5
    np.testing.assert_allclose(time, EVEN, 0, 1e-12)
    assert ("detail" in notes) == (codec != "rawvideo")
    assert "cut short" not in notes
    np.testing.assert_array_equal(read(path, frames="17:20")[0], data[17:20])


@pytest.mark.parametrize("form, bits", [("gray", 8), ("bgr24", 24)])
def test_rows_stored_from_the_bottom_are_turned_over(tmp_path, form, bits):
    path = write(tmp_path / "a.avi", "rawvideo", form, container={"flipped_raw_rgb": "1"})
    content = path.read_bytes()
    header = struct.pack("<iiHH", 100, 16, 1, bits)
    upright = form == "gray"  # Its tag, Y800, means from the top whatever the height's sign.
    assert header in content
    np.testing.assert_array_equal(read(path)[0], SMOOTH if upright else SMOOTH[:, ::-1])


@pytest.mark.parametrize("name, codec", [("a.mkv", "ffv1"), ("a.mp4", "png"), ("a.avi", "ffv1")])
def test_a_variable_frame_rate_gives_each_frame_its_time(tmp_path, name, codec):
    ticks = np.cumsum([0, *np.random.default_rng(0).integers(10, 90, COUNT - 1)])
    data, time, notes = read(write(tmp_path / name, codec, ticks=ticks.tolist()))
    np.testing.assert_array_equal(data, SMOOTH)
    np.testing.assert_allclose(time, ticks / 1000, 0, 1e-12)
    assert not notes


def test_cadence_overrules_the_rate_of_playing(tmp_path):
    time = read(write(tmp_path / "a.avi"), cadence=1e-4)[1]
    np.testing.assert_array_equal(time, np.arange(COUNT) * 1e-4)


@pytest.mark.parametrize(
    "name, codec, form, options",
    [
        ("a.avi", "rawvideo", "gray", {}),
        ("a.avi", "libx264", "yuv420p", FINE),
        ("a.mkv", "ffv1", "gray", {}),
        ("a.mkv", "libx264", "yuv420p", FINE),
        ("a.mp4", "libx264", "yuv420p", FINE | {"container": {"movflags": "faststart"}}),
        ("a.mp4", "libx264", "yuv420p", FINE | {"container": {"movflags": "frag_keyframe"}}),
    ],
)
def test_a_cut_file_gives_its_whole_frames_and_says_so(tmp_path, name, codec, form, options):
    path = write(tmp_path / name, codec, form, **options)
    (whole, _, _), content = read(path), path.read_bytes()
    for share in (0.7, 0.75, 0.8, 0.85):
        path.write_bytes(content[: int(share * len(content))])
        data, time, notes = read(path)
        assert 5 < len(data) < COUNT
        np.testing.assert_array_equal(data, whole[np.rint(time * 30).astype(int)])
        assert f"cut short; its first {len(data)} frames" in notes


def test_a_cut_mp4_without_its_index_is_refused(tmp_path):
    path = write(tmp_path / "a.mp4", "png")
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(BamstreamError, match="cut short has no index"):
        read(path)


@pytest.mark.parametrize(
    "codec, options, lost",
    [("png", {}, [14]), ("ffv1", {"level": "3", "slicecrc": "1", "g": "6"}, [14, 15, 16, 17])],
)
def test_damaged_frames_are_masked_up_to_the_next_key_frame(tmp_path, codec, options, lost):
    path = write(tmp_path / "a.avi", codec, **options)
    with av.open(str(path)) as file:
        packet = bytes(list(file.demux())[14])
    middle = len(packet) // 2
    spoilt = packet[:middle] + b"\xff" * 8 + packet[middle + 8 :]
    path.write_bytes(path.read_bytes().replace(packet, spoilt))
    data, _, notes = read(path)
    expected = SMOOTH.astype(float)
    expected[lost] = np.nan
    np.testing.assert_array_equal(data, expected)
    assert "damaged frames are masked" in notes


@pytest.mark.parametrize(
    "name, codec, options",
    [
        ("a.mp4", "libx264", {"x264-params": "bframes=3:b-adapt=0:keyint=8:open-gop=1"}),
        ("a.mkv", "libx264", {"x264-params": "bframes=0:keyint=8:intra-refresh=1"}),
        ("a.mkv", "mpeg4", {"bf": "2", "g": "6"}),
        ("a.avi", "ffv1", {"g": "6"}),
        ("a.avi", "mpeg4", {"g": "6"}),
    ],
)
@pytest.mark.parametrize("share", [1, 0.9])
def test_a_seek_gives_the_frames_that_playing_does(
    tmp_path, monkeypatch, name, codec, options, share
):
    faststart = {"movflags": "faststart"} if name.endswith("mp4") else {}
    path = write(tmp_path / name, codec, "yuv420p", container=faststart, **options)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    whole = read(path, fringe_axis="x").data
    assert np.isfinite(whole).all()
    monkeypatch.setattr(video, "_WORTH_A_SEEK", 1)
    for start in range(5, len(whole), 3):
        part = read(path, frames=f"{start}:", fringe_axis="x").data
        np.testing.assert_array_equal(part, whole[start:])


def test_a_video_is_turned_as_a_player_shows_it(tmp_path):
    path = write(tmp_path / "a.mp4", "png", frames=np.rot90(SMOOTH, 1, (1, 2)).copy())
    one, content = 1 << 16, path.read_bytes()
    plain, clockwise = (one, 0, 0, 0, one), (0, one, 0, -one, 0)
    start = content.index(struct.pack(">5i", *plain), content.index(b"tkhd"))
    path.write_bytes(content[:start] + struct.pack(">5i", *clockwise) + content[start + 20 :])
    np.testing.assert_array_equal(read(path).data, SMOOTH)


def test_frames_that_an_editor_hid_are_left_out(tmp_path):
    whole = write(tmp_path / "a.mp4", "libx264", "yuv420p", **FINE)
    with av.open(str(whole)) as old, av.open(str(tmp_path / "b.mp4"), "w") as new:
        track = new.add_stream_from_template(old.streams[0])
        for packet in list(old.demux())[:-1]:
            early = int(Fraction(13, 30) / packet.time_base)
            packet.pts, packet.dts, packet.stream = packet.pts - early, packet.dts - early, track
            new.mux(packet)
    data, time, notes = read(tmp_path / "b.mp4")
    np.testing.assert_array_equal(data, read(whole).data[13:])
    np.testing.assert_allclose(time, EVEN[:-13], 0, 1e-12)
    assert "cut short" not in notes


def test_two_fast_tracks_are_two_channels(tmp_path):
    with av.open(str(tmp_path / "a.mkv"), "w") as file:
        tracks = [file.add_stream("ffv1", 5000, width=100, height=16, pix_fmt="gray") for _ in "ab"]
        for pair in zip(SMOOTH, SMOOTH[::-1], strict=True):
            for track, values in zip(tracks, pair, strict=True):
                file.mux(track.encode(av.VideoFrame.from_ndarray(values, "gray")))
    with pytest.raises(BamstreamError, match=r"--dataset: '0' \[16, 100\], '1' "):
        read(tmp_path / "a.mkv")
    data, time, _ = read(tmp_path / "a.mkv", dataset="0,1")
    np.testing.assert_array_equal(data, np.stack([SMOOTH, SMOOTH[::-1]], 1))
    np.testing.assert_allclose(time, np.arange(COUNT) / 5000, 0, 1e-12)


def test_fringes_down_the_columns_are_noticed(tmp_path):
    path = write(tmp_path / "a.mkv", "ffv1", "gray16le", DEEP.swapaxes(1, 2).copy(), "gray16le")
    with pytest.raises(BamstreamError, match=r"--fringe-axis y"):
        read(path)
    np.testing.assert_array_equal(read(path, fringe_axis="y")[0], DEEP)


def test_a_playlist_opens_nothing_that_it_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "real.mkv")
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        playlists = [
            "ffconcat version 1.0\nfile real.mkv\n",
            f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{address}\n#EXT-X-ENDLIST\n",
        ]
        for playlist in playlists:
            (tmp_path / "a.avi").write_text(playlist)
            with pytest.raises(BamstreamError, match="is not AVI, MP4 or MKV"):
                read(tmp_path / "a.avi")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
