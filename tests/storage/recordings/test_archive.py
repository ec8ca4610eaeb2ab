import os
import shutil
from types import SimpleNamespace

import pytest
from mcap.reader import make_reader

from bamstream import BamstreamError
from bamstream.settings.service import Archiving
from bamstream.storage.locks import FolderLock
from bamstream.storage.recordings import Recording
from bamstream.storage.recordings.archive import Archive, archive_files
from bamstream.wire.codec import encode
from bamstream.wire.envelope import open_body


def numbered(topic, number, time):
    return open_body(topic, encode({"time": time, "number": number, "stream": "run"})).packed


def fill(folder, numbers, time_of=lambda n: 20.0 * n, **policy):
    """A result for each number, 20 s apart, and an alarm with every fiftieth."""
    heads = {}
    archive = Archive(FolderLock(folder), Archiving(rotate_mb=0.004, **policy), {}, lambda: heads)
    for n in numbers:
        outputs = {"bav": numbered("bav", n, time_of(n))}
        outputs |= {} if n % 50 else {"alarm": numbered("alarm.gap", n // 50, 20.0 * n)}
        assert archive.commit([], list(outputs.values()))
        heads |= {series: output.mark for series, output in outputs.items()}
    archive.close()
    return heads


def test_files_rotate_are_never_overwritten_and_open_in_the_mcap_package(tmp_path):
    fill(tmp_path, range(40))
    before = {path: path.read_bytes() for path in archive_files(tmp_path).values()}
    fill(tmp_path, range(40, 60))
    assert len(before) > 1
    assert all(path.read_bytes() == content for path, content in before.items())
    assert [each.number for each in Recording(tmp_path).messages(["bav"])] == list(range(60))
    for path in archive_files(tmp_path).values():
        with path.open("rb") as file:
            assert list(make_reader(file, validate_crcs=True).iter_messages())


def test_a_commit_is_synced_once_before_it_returns(tmp_path, monkeypatch):
    archive, synced = Archive(FolderLock(tmp_path), Archiving(), {}, dict), []
    archive.commit([], [numbered("bav", 0, 0.0)])
    monkeypatch.setattr(
        os, "fsync", lambda _: synced.append(len(list(Recording(tmp_path).messages())))
    )
    archive.commit([], [numbered("bav", n, 0.0) for n in range(1, 100)])
    assert synced == [100]
    archive.close()


def test_old_files_are_deleted_only_on_request(tmp_path):
    fill(tmp_path, range(100))
    assert min(archive_files(tmp_path)) == 1
    fill(tmp_path, range(100, 150), keep_mb=0.02)
    kept = [each.number for each in Recording(tmp_path).messages(["bav"])]
    assert kept == list(range(kept[0], 150))
    sizes = [path.stat().st_size for path in archive_files(tmp_path).values()]
    assert 10_000 < sum(sizes[:-1]) <= 20_000


def test_storing_stops_at_the_floor_and_resumes_above_it(tmp_path, monkeypatch):
    archive = Archive(FolderLock(tmp_path), Archiving(min_free_mb=100), {}, dict)
    for n, (free_mb, stored) in enumerate([(200, True), (99, False), (105, False), (120, True)]):
        monkeypatch.setattr(
            shutil, "disk_usage", lambda _, mb=free_mb: SimpleNamespace(free=mb * 1e6)
        )
        assert archive.commit([], [numbered("bav", n, 0.0)]) is stored
        assert (archive.fault is None) is stored
    archive.close()
    assert [each.number for each in Recording(tmp_path).messages()] == [0, 3]


def test_a_second_writer_is_kept_out(tmp_path):
    with FolderLock(tmp_path), pytest.raises(BamstreamError, match="in use"):
        FolderLock(tmp_path)
    FolderLock(tmp_path).close()
