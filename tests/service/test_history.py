import pytest

from bamstream.service.history import ArchiveHistory
from bamstream.transport.backlog import from_time
from bamstream.transport.catchup import Request
from bamstream.wire.envelope import Mark
from tests.storage.recordings.test_archive import fill, numbered


def test_history_is_found_by_number_or_time_across_files(tmp_path):
    heads, history = fill(tmp_path, range(160)), ArchiveHistory(tmp_path)

    def found(series, *where):
        return [each.number for each in history(Request(series, *where), heads[series]) if each]

    for n in range(0, 160, 7):
        assert found("bav", Mark("run", n, 20.0 * n)) == list(range(n + 1, 160))
        assert found("bav", None, 20.0 * n) == list(range(n, 160))
    assert found("alarm", None) == [0, 1, 2, 3]
    assert found("alarm", Mark("run", 1, 1000.0)) == [2, 3]
    # Marks that this archive never held: of its own stream, and of another directory's.
    assert found("bav", Mark("run", 999, 3100.0)) == [156, 157, 158, 159]
    assert found("bav", Mark("other", 5, 1e9)) == list(range(160))


@pytest.mark.parametrize("stamp", [0.0, 1e12])
def test_one_wild_stamp_does_not_move_where_history_begins(tmp_path, monkeypatch, stamp):
    """Each result in turn is the wild one, so some are the last of their file."""
    monkeypatch.setattr("os.fsync", lambda _: None)
    for wild in (*range(20, 38), *range(41, 60)):
        times = [stamp if n == wild else 1e9 + n for n in range(70)]
        heads = fill(folder := tmp_path / str(wild), range(70), times.__getitem__)
        in_memory = [numbered("bav", n, time) for n, time in enumerate(times)]
        request = Request("bav", None, times[40])
        for found in (ArchiveHistory(folder)(request, heads["bav"]), from_time(in_memory, request)):
            assert [each.number for each in found if each] == list(range(40, 70)), wild
