import json
import os
import struct
import zlib

import lz4.frame
import msgpack
import numpy as np
import pytest
import zstandard
from mcap.reader import NonSeekingReader, make_reader
from mcap.writer import CompressionType, Writer

from bamstream import BamstreamError, __version__
from bamstream.messages import COUNTS, MEASURES, RESULT_COLUMNS, FrameBlock, Results
from bamstream.storage.recordings import Recording, RecordingWriter
from bamstream.storage.recordings import writer as recording_writer
from bamstream.wire.envelope import Packed
from tests.peers import frame_map

FRAMES = np.random.default_rng(0).integers(0, 60_000, (12, 2, 16)).astype(">u2")


def write(path):
    """Write four chunks of three frames, and return where each chunk's record ends."""
    with RecordingWriter(path, {"window": 50}) as writer:
        for seq in np.arange(12).reshape(4, 3):
            writer.write_frames(FrameBlock(seq, 20.0 * seq, FRAMES[seq], "run"))
            writer.flush()
    with path.open("rb") as file:
        indexes = make_reader(file).get_summary().chunk_indexes
    return [
        (each.chunk_start_offset, each.chunk_start_offset + each.chunk_length) for each in indexes
    ]


def seqs(recording):
    return [envelope.number for envelope in recording.messages()]


def test_frames_come_back_exactly_and_the_mcap_package_reads_the_file(tmp_path):
    write(tmp_path / "a.mcap")
    (block,) = Recording(tmp_path).frames()
    assert (block.stream, block.data.dtype) == ("run", FRAMES.dtype)
    assert np.array_equal(block.data, FRAMES)
    assert seqs(Recording(tmp_path, start=40, end=80)) == [2, 3, 4]
    with (tmp_path / "a.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        stored = list(reader.iter_messages())
        (noted,) = reader.iter_metadata()
        summary = reader.get_summary()
    assert {index.compression for index in summary.chunk_indexes} == {"zstd"}
    assert [msgpack.unpackb(message.data)["seq"] for *_, message in stored] == list(range(12))
    assert all(schema and channel.message_encoding == "msgpack" for schema, channel, _ in stored)
    assert summary.statistics.message_count == 12
    with (tmp_path / "a.mcap").open("rb") as file:
        streamed = list(NonSeekingReader(file, validate_crcs=True).iter_messages())
    assert streamed == stored
    assert json.loads(noted.metadata["settings"]) == {"window": 50}
    assert noted.metadata["software_version"] == __version__


def test_a_file_cut_at_any_byte_yields_every_whole_chunk(tmp_path):
    chunks = write(tmp_path / "a.mcap")
    whole, cut = (tmp_path / "a.mcap").read_bytes(), tmp_path / "cut.mcap"
    cut.write_bytes(whole)
    for size in reversed(range(len(whole))):
        os.truncate(cut, size)
        recording = Recording(cut)
        assert seqs(recording) == list(range(3 * sum(end <= size for _, end in chunks)))
        assert not recording.damage


@pytest.mark.parametrize("spoilt", [0, 2])
def test_a_damaged_chunk_is_skipped_and_reported(tmp_path, spoilt):
    start, end = write(tmp_path / "a.mcap")[spoilt]
    whole, path = (tmp_path / "a.mcap").read_bytes(), tmp_path / "damaged.mcap"
    others = [seq for seq in range(12) if seq // 3 != spoilt]
    for at in range(start, end):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x11]) + whole[at + 1 :])
        recording = Recording(path)
        assert (seqs(recording), len(recording.damage)) in ((others, 1), (list(range(12)), 0)), at


def test_results_are_the_same_by_the_index_and_without_it_whatever_is_damaged(tmp_path):
    path = tmp_path / "a.mcap"
    with RecordingWriter(path) as writer:
        for n in range(4):
            for topic, message in (("frame", frame_map(FRAMES[n], n)), ("bav", {"number": n})):
                writer.write(topic, message)
                writer.flush()
    whole, outcomes = path.read_bytes(), set()
    for at in range(whole.index(b"zstd") - 41, len(whole), 7):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x11]) + whole[at + 1 :])
        recording = Recording(path)
        lost = 4 - len(list(recording.messages(["bav"])))
        outcomes.add((lost, bool(recording.damage)))
    assert outcomes == {(0, False), (1, True)}


def test_any_damage_at_all_is_survived(tmp_path):
    write(tmp_path / "a.mcap")
    whole, rng = (tmp_path / "a.mcap").read_bytes(), np.random.default_rng(1)
    for _ in range(500):
        spoilt = np.frombuffer(whole, np.uint8).copy()
        at = rng.integers(8, len(whole) - 20)
        spoilt[at : at + 20] = rng.integers(0, 256, 20) * rng.integers(2)
        (tmp_path / "a.mcap").write_bytes(spoilt)
        for envelope in Recording(tmp_path).messages(["frame"]):
            assert np.array_equal(envelope.data, FRAMES[envelope.number])


@pytest.mark.parametrize(
    "options", [{"use_chunking": False}, *({"compression": kind} for kind in CompressionType)]
)
def test_a_file_written_by_another_program_is_read(tmp_path, options):
    writer = Writer(str(tmp_path / "a.mcap"), **options)
    writer.start()
    frames, other = (
        writer.register_channel("frame", "msgpack", 0),
        writer.register_channel("x", "json", 0),
    )
    for seq, data in enumerate(FRAMES):
        writer.add_message(frames, 0, msgpack.packb(frame_map(data[0], seq)), 0)
        writer.add_message(other, 0, b"{}", 0)
    writer.finish()
    (block,) = Recording(tmp_path).frames()
    assert np.array_equal(block.data, FRAMES[:, :1])


def test_times_and_numbers_that_mcap_cannot_hold_are_kept(tmp_path):
    with RecordingWriter(tmp_path / "a.mcap") as writer:
        writer.write("frame", frame_map(FRAMES[0], 2**40, time=-5.5))
        writer.write("frame", frame_map(FRAMES[0], 2**62, time=1e300))
    kept = [(each.number, each.time) for each in Recording(tmp_path).messages()]
    assert kept == [(2**40, -5.5), (2**62, 1e300)]


def test_results_are_read_as_columns_with_nan_for_nil(tmp_path):
    with RecordingWriter(tmp_path / "a.mcap") as writer:
        writer.write("bav", {"seq": np.int64(7), "time": 1.0, "status": "ok", "bav_uas": None})
    (columns,) = Recording(tmp_path).results()
    assert (columns["seq"][0], columns["status"][0], columns["stream"][0]) == (7, "ok", "")
    assert np.isnan(columns["bav_uas"][0])


def test_what_cannot_be_read_or_written_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(recording_writer, "FORMAT_VERSION", 2)
    write(tmp_path / "a.mcap")
    (tmp_path / "b.mcap").write_text("seq,time\n")
    with pytest.raises(BamstreamError, match="recording format 2"):
        seqs(Recording(tmp_path / "a.mcap"))
    with pytest.raises(BamstreamError, match="not an MCAP recording"):
        seqs(Recording(tmp_path / "b.mcap"))
    with pytest.raises(BamstreamError, match="never overwritten"):
        RecordingWriter(tmp_path / "a.mcap")


@pytest.mark.parametrize("first", [0, 64_000, 2**32 - 1500, 2**63 - 3001])
@pytest.mark.parametrize("odd", [None, "column", "cell", "status", "count", "time", "bytes"])
def test_stored_results_come_back_as_columns_whether_or_not_they_are_alike(tmp_path, first, odd):
    rng, rows = np.random.default_rng(0), 3000
    values, codes = rng.normal(size=(len(MEASURES), rows)), np.ones(rows, np.uint8)
    values[[MEASURES.index(name) for name in COUNTS]] = rng.integers(0, 128, (len(COUNTS), rows))
    values[0, {"column": slice(None), "cell": 2000}.get(odd, [])] = np.nan
    codes[2000] += odd == "status"
    values[MEASURES.index("hits_1"), 2000] += 300 * (odd == "count")
    results = Results("µ", first + np.arange(rows), 20.0 * np.arange(rows), codes, values)
    with RecordingWriter(tmp_path / "a.mcap") as writer:
        for row in results.rows():
            body = msgpack.packb(row | {"v": 1})
            writer.write_packed(Packed("bav", body, "µ", 0, 0.0))
            if odd in ("time", "bytes") and row["time"] == 40_000:
                spoilt = msgpack.packb(row | {"time": np.nan, "v": 1})
                writer.write_packed(
                    Packed("bav", spoilt if odd == "time" else body[::-1], "", 0, 0)
                )
    recording = Recording(tmp_path, start=100, end=59_000)
    (columns,) = recording.results()
    for name in RESULT_COLUMNS:
        np.testing.assert_array_equal(columns[name], results[name][5:2951], name)
        assert columns[name].dtype.kind == results[name].dtype.kind
    skipped = [f"{tmp_path / 'a.mcap'}: skipped 1 malformed messages"]
    assert recording.damage == (skipped if odd in ("time", "bytes") else [])


def record(opcode, content):
    return struct.pack("<BQ", opcode, len(content)) + content


def text(value):
    return struct.pack("<I", len(value)) + value


def by_the_specification(path, compression, unknown=b"", added=b""):
    """With no index. `unknown` lies between records, and `added` ends those that may grow."""
    channel = record(
        4, struct.pack("<HH", 1, 0) + text(b"frame") + text(b"msgpack") + bytes(4) + added
    )
    bodies = [msgpack.packb(frame_map(data, seq)) for seq, data in enumerate(FRAMES)]
    records = [channel, *(record(5, struct.pack("<HIQQ", 1, 0, 0, 0) + body) for body in bodies)]
    if compression is not None:
        parts = [each + unknown for each in records]
        pack = {b"zstd": zstandard.compress, b"lz4": lz4.frame.compress}.get(compression, bytes)
        stored, content = b"".join(map(pack, parts)), b"".join(parts)  # in many frames
        head = struct.pack("<QQQI", 0, 0, len(content), zlib.crc32(content)) + text(compression)
        records = [record(6, head + struct.pack("<Q", len(stored)) + stored + added)]
    header, end = record(1, text(b"") + text(b"") + added), record(15, bytes(4) + added)
    magic = b"\x89MCAP0\r\n"
    path.write_bytes(magic + unknown.join([header, *records, end]) + record(2, bytes(20)) + magic)
    return Recording(path)


@pytest.mark.parametrize("compression", [None, b"", b"zstd", b"lz4"])
@pytest.mark.parametrize("opcode", [0x10, 0x7F, 0x80, 0xFF])
def test_unknown_records_and_fields_are_skipped(tmp_path, compression, opcode):
    unknown = record(opcode, b"private" * 9) + record(opcode, b"")
    recording = by_the_specification(tmp_path / "a.mcap", compression, unknown, b"later")
    assert (seqs(recording), recording.damage) == (list(range(12)), [])


def test_an_unknown_compression_is_named(tmp_path):
    recording = by_the_specification(tmp_path / "a.mcap", b"brotli")
    assert seqs(recording) == []
    assert "compression brotli" in recording.damage[0]
