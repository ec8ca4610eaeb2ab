import errno

import pytest

from bamstream import BamstreamError
from bamstream.storage.atomic import atomic_write, refuse_overwrite


def test_a_file_is_replaced_only_when_whole_and_keeps_its_mode_and_links(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with atomic_write(link) as file:
        file.write(b"new")
        file.flush()
        assert target.read_text() == "old"
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)
    assert link.is_symlink()
    assert sorted(tmp_path.iterdir()) == [link, target]


@pytest.mark.parametrize(
    "name, cause", [(".", "is a folder"), ("no/a", "no folder"), ("file/a", "no folder")]
)
def test_an_unwritable_path_is_refused_at_once(tmp_path, name, cause):
    (tmp_path / "file").touch()
    with pytest.raises(BamstreamError, match=cause), atomic_write(tmp_path / name):
        pytest.fail("the work began")


def test_an_input_is_known_under_any_name(tmp_path):
    data, other = tmp_path / "data", tmp_path / "other"
    data.touch()
    refuse_overwrite([other, None], [data, None])
    with pytest.raises(BamstreamError, match="two outputs"):
        refuse_overwrite([other, tmp_path / "x" / ".." / "other"], [])
    other.hardlink_to(data)
    with pytest.raises(BamstreamError, match="other is an input"):
        refuse_overwrite([other], [data])


def test_a_full_disk_names_the_file_that_was_being_written(tmp_path):
    outer, inner = atomic_write(tmp_path / "outer"), atomic_write(tmp_path / "inner")
    with pytest.raises(OSError, match=r"inner'$"), outer, inner:
        raise OSError(errno.ENOSPC, "No space left on device")
    assert not list(tmp_path.iterdir())


def test_macos_is_asked_to_empty_the_drives_cache(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr("sys.platform", "darwin")
    monkeypatch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr("fcntl.fcntl", lambda _, command: asked.append(command))
    with atomic_write(tmp_path / "a") as file:
        file.write(b"x")
    assert asked == [51, 51]  # the file, and its folder
