"""A log that is rotated while it is written."""

import csv
import os
import shutil
import signal
from contextlib import closing

import pytest

from bamstream import Publisher
from bamstream.programs.log import rotation
from bamstream.programs.log.forms import CsvForm
from bamstream.wire.codec import encode
from bamstream.wire.envelope import open_body
from tests.peers import ANY_PORT
from tests.programs import running, wait_for
from tests.programs.test_log import result


def opened(path):
    return closing(rotation.RotatingLog(path, lambda: CsvForm(["bav"]), ["bav"]))


def results(*numbers):
    return [open_body("bav", encode(result(n))) for n in numbers]


def numbers(path):
    with path.open() as file:
        return [int(row["number"]) for row in csv.DictReader(file)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.csv"


@pytest.mark.parametrize("way", ["move", "move and create", "copy and truncate"])
def test_each_file_has_a_header_and_each_row_is_in_one(path, way):
    with opened(path) as log:
        for turn in range(3):
            log.write(results(2 * turn, 2 * turn + 1))
            (shutil.copy if "copy" in way else shutil.move)(path, f"{path}.{turn}")
            if way != "move":
                path.write_text("")
        log.write(results(6))
    assert [numbers(each) for each in sorted(path.parent.glob("log*"))] == [
        [6], [0, 1], [2, 3], [4, 5]
    ]  # fmt: skip


@pytest.mark.parametrize("just_before_a_write", [False, True])
def test_rows_written_between_the_copy_and_the_truncation_are_written_again(
    path, monkeypatch, just_before_a_write
):
    with opened(path) as log:
        log.write(results(0, 1))
        copy = shutil.copy(path, path.with_suffix(".1"))
        log.write(results(2, 3))
        if just_before_a_write:
            text_of = rotation.text_of
            monkeypatch.setattr(rotation, "text_of", lambda *a: os.truncate(path, 0) or text_of(*a))
        else:
            os.truncate(path, 0)
        log.write(results(4))
    assert (numbers(copy), numbers(path)) == ([0, 1], [2, 3, 4])


def test_a_log_restarted_on_a_file_with_no_row_yet_goes_on_after_the_rotated_one(path):
    with opened(path) as log:
        log.write(results(0, 1))
        path.rename(path.with_suffix(".1"))
        log.write([])
    with opened(path) as log:
        assert log.progress.marks["bav"].number == 1
    path.unlink()
    with opened(path) as log:
        assert not log.progress.marks


def test_sighup_does_not_end_a_log(path):
    with Publisher(ANY_PORT, linger_s=0) as publisher:
        line = "log", "--connect", publisher.endpoint, "--from-start", "--count", 2, "-o", path
        publisher.send("bav", result(0))
        with running("bamstream", *line) as logger:
            wait_for(lambda: path.exists() and path.read_text().count("\n") == 2)
            moved = path.rename(path.with_suffix(".1"))
            logger.send_signal(signal.SIGHUP)
            publisher.send("bav", result(1))
            assert logger.wait(120) == 0
    assert (numbers(moved), numbers(path)) == ([0], [1])
