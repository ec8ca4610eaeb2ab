from bamstream.service.history import ArchiveHistory
from bamstream.transport.catchup import Request
from bamstream.wire.envelope import Mark
from tests.storage.recordings.test_archive import fill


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
