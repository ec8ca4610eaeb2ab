"""`bamstream log`, against the library's publisher standing in for a processor."""

import csv
import json
import os
import signal
import subprocess
from contextlib import closing

import numpy as np
import pytest

from bamstream import Alarm, BamstreamError, Publisher
from bamstream.messages import LATER_MEASURES, RESULT_COLUMNS
from bamstream.programs.log.file import open_log
from bamstream.programs.log.forms import CsvForm, JsonForm, TextForm
from bamstream.programs.log.rotation import RotatingLog
from bamstream.storage.frames import read_array
from bamstream.storage.tables import read_alarms, read_results
from bamstream.wire.codec import encode
from bamstream.wire.envelope import open_body
from tests.peers import ANY_PORT, EPOCH
from tests.processor import Service
from tests.programs import run, running, wait_for

NAME = '=cmd|"x",\n\x1b[2J'
FORMS = {"txt": TextForm, "jsonl": JsonForm, "csv": lambda: CsvForm(["bav", "alarm"])}


def result(n):
    known = {"stream": NAME, "seq": n, "time": EPOCH + n / 3, "status": "ok", "bav_uas": n / 7}
    return dict.fromkeys(RESULT_COLUMNS) | known | {"number": n}


def alarm(n, seq):
    text = "bav #999 at 2027-01-15T08:00:00.000Z bav #999 "
    row = Alarm("chi2", "raised", 1, 1, NAME, seq, EPOCH + seq / 3, 9.0, 2.0, "flux", text).row()
    return row | {"number": n}


@pytest.mark.parametrize("extension", FORMS)
def test_a_file_cut_at_any_byte_resumes_after_its_last_whole_line(tmp_path, extension):
    sent = [("bav", result(0)), ("alarm.chi2", alarm(0, 1)), ("bav", result(1))]
    form, path = FORMS[extension](), tmp_path / "log"
    texts = [form.line(open_body(topic, encode(message))).encode() for topic, message in sent]
    assert not any(b"\x1b" in text or text.count(b"\n") != 1 for text in texts[1:])
    whole, ends = b"".join(texts), np.cumsum([len(text) for text in texts])
    for size in [*range(0, len(whole), 5), *ends, *ends - 1]:
        path.write_bytes(whole[:size])
        file, progress = open_log(path, FORMS[extension](), ["bav", "alarm"])
        file.close()
        numbers = {series: mark.number for series, mark in progress.marks.items()}
        expected = [{}, {"bav": 0}, {"bav": 0, "alarm": 0}, {"bav": 1, "alarm": 0}]
        assert numbers == expected[sum(ends <= size)]
        assert path.read_bytes() == whole[: whole.rfind(b"\n", 0, size) + 1]


def test_a_file_that_is_no_such_log_loses_nothing(tmp_path):
    (path := tmp_path / "notes").write_text("my notes")
    with pytest.raises(BamstreamError, match="no column 'topic'"):
        open_log(path, CsvForm(["bav"]), ["bav"])
    open_log(path, TextForm(), ["bav"])[0].close()
    assert path.read_text() == "my notes\n"
    path.write_text("topic,time\n")
    with pytest.raises(BamstreamError, match="another format"):
        open_log(path, JsonForm(), ["bav"])


def test_a_restarted_log_fetches_the_results_and_alarms_that_it_missed(tmp_path):
    path = tmp_path / "log.csv"
    with Publisher(ANY_PORT, linger_s=0) as publisher:
        line = "log", "--connect", publisher.endpoint, "--topic", "bav,alarm", "-o", path
        publisher.send("alarm.chi2", alarm(0, -5))
        publisher.send("bav", result(0))
        publisher.send("bav", result(1))
        assert run("bamstream", *line, "--since", EPOCH, "--count", 2).returncode == 0
        publisher.send("alarm.chi2", alarm(1, 2))
        for n in (2, 3, 6):
            publisher.send("bav", result(n))
        assert (
            "missed 2 bav messages before number 6" in run("bamstream", *line, "--count", 3).stderr
        )
    (table,) = read_results(path)
    assert table["bav_uas"].tolist() == [n / 7 for n in (0, 1, 2, 3, 6)]
    assert [each.seq for each in read_alarms(path)] == [2]
    assert all(row["stream"].startswith("'=cmd") for row in csv.DictReader(path.open()))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_waiting_log_prints_utc_in_any_zone_and_ends_on_a_signal(number):
    options = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
        "env": os.environ | {"TZ": "XYZ-9"},
    }
    with Publisher(ANY_PORT, linger_s=0) as publisher:
        publisher.send("bav", result(0))
        publisher.send("bav", result(3))
        line = "log", "--connect", publisher.endpoint, "--since", "2027-01-15T08:00:01"
        with running("bamstream", *line, **options) as logger:
            assert logger.stdout.readline().startswith("2027-01-15T08:00:01.000Z bav #3 seq 3 ok")
            logger.send_signal(number)
            assert (logger.communicate(timeout=60), logger.returncode) == (("", ""), 0)


@pytest.mark.slow
def test_a_measured_shock_is_followed_live_and_raises_chi2(tmp_path, source, measured):
    rows, path = (
        read_array(measured / "mec-visar" / "V2_data.tif")[:, 500:1300],
        tmp_path / "log.jsonl",
    )
    with Service(tmp_path, source.endpoint, "--window", 100) as service:
        line = "log", "--connect", service.publish, "--from-start", "--count", len(rows), "-o", path
        with running("bamstream", *line) as logger:
            source.wait()
            source.send_all(rows)
            assert wait_for(lambda: logger.poll() is not None) and logger.returncode == 0
    logged = [json.loads(line) for line in path.read_text().splitlines()]
    raised = [
        row["seq"] for row in logged if row["topic"] == "alarm.chi2" and row["state"] == "raised"
    ]
    assert any(180 <= seq <= 320 for seq in raised)
    assert [row["seq"] for row in logged if row["topic"] == "bav"] == list(range(len(rows)))


def test_a_csv_log_of_the_first_release_keeps_its_columns_and_a_new_one_adds_to_them(tmp_path):
    released = [name for name in RESULT_COLUMNS if name not in LATER_MEASURES]
    header = ",".join(["topic", *released, "number"])
    (tmp_path / "old.csv").write_text(header + "\n")
    for name in ("old.csv", "new.csv"):
        with closing(RotatingLog(tmp_path / name, lambda: CsvForm(["bav"]), ["bav"])) as log:
            log.write([open_body("bav", encode(result(7) | {"path1_nm": 2.5}))])
    (old,), (new,) = (csv.DictReader((tmp_path / name).open()) for name in ("old.csv", "new.csv"))
    assert (",".join(old), old["number"]) == (header, "7")
    assert (list(new), new["path1_nm"]) == ([*old, *LATER_MEASURES], "2.5")
