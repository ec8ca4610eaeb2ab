"""The files that the first release wrote still open, whole."""

import csv
import shutil

import numpy as np
import pytest

from bamstream import Pipeline, Publisher, SmoothModel, Subscriber, load_template
from bamstream.storage.tables import read_alarms, read_results
from tests.peers import take
from tests.processor import Service
from tests.programs import free_endpoint
from tests.released.cases import FILES, run_of

SERVED = 138  # frames, when the processor was killed


@pytest.mark.parametrize("form", ["csv", "jsonl", "npz", "fits", "parquet"])
def test_tables(form):
    (table,) = read_results(FILES / f"results.{form}")
    with (FILES / "results.csv").open() as file:
        rows = list(csv.DictReader(line for line in file if not line.startswith("#")))
    assert table["status"].tolist() == [row["status"] for row in rows]
    for name in rows[0].keys() - {"stream", "status", "replayed"}:
        np.testing.assert_array_equal(table[name], [float(row[name] or "nan") for row in rows])
    (alarm,) = read_alarms(FILES / f"alarms.{form}")
    assert (alarm.name, alarm.seq, alarm.onset_seq) == ("bav_jump", 124, 120)


def test_template():
    template, stored = load_template(FILES / "template.npz"), np.load(FILES / "template.npz")
    assert (template.profile == stored["profile"]).all()
    assert (template.variance == stored["variance"]).all()
    assert template.frames == stored["frames"]


def test_a_report_s_model():
    model, values = SmoothModel.load(FILES / "report.json"), np.load(FILES / "model-values.npz")
    assert model(values["time"]) == pytest.approx(values["bav_uas"], abs=1e-9)  # rounding


def test_a_processor_killed_under_the_release_resumes(tmp_path):
    run, source = run_of("small"), free_endpoint()
    shutil.copytree(FILES / "data", tmp_path / "data")
    with Publisher(source, stream="bench") as publisher, Service(tmp_path, source) as service:
        (alarm,) = [a for a in service.ask("alarms")["alarms"] if a["name"] == "bav_jump"]
        assert (alarm["seq"], alarm["active"], alarm["by"]) == (124, True, "operator")
        for seq in range(SERVED - 10, len(run.frames)):  # The source repeats a few.
            publisher.publish(run.frames[seq], seq=seq, time=run.truth["time"][seq])
        with Subscriber(service.publish, ["bav"], from_start=True) as subscriber:
            results = [each.message for each in take(subscriber, len(run.frames))]

    assert [result["seq"] for result in results] == list(range(len(run.frames)))
    unbroken = Pipeline().process(run.frames, time=run.truth["time"])
    apart_uas = [result["bav_uas"] for result in results] - unbroken["bav_uas"]
    assert np.abs(apart_uas / unbroken["bav_sigma_uas"]).max() < 0.01
