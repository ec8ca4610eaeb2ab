"""`bamstream report`, from files to files."""

import csv
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from bamstream import Alarm, BamstreamError, Pipeline, Settings, SmoothModel, read_frames
from bamstream.analysis.summary import TABLES
from bamstream.settings.views import ReportSettings
from bamstream.storage.recordings import RecordingWriter
from bamstream.storage.tables import open_alarms, open_results
from bamstream.views.report.digest import digest
from bamstream.views.report.write import Outputs, write_report
from benchmarks.results import AMPLITUDES_UAS, START, made_up
from simulator import Simulation
from tests.programs import run

MARKUP = "=1+</script><img src=x onerror=boom()>"
ALARM = Alarm("chi2", "acknowledged", 1, 1, MARKUP, 5, START, 2.0, 1.0, "flux", MARKUP)


def saved(path, columns):
    with open_results(path) as table:
        table.write(columns)
    return path


def report(source, page=None, json=None):
    return write_report(source, None, None, Outputs(page, json, None), ReportSettings())


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 9))]
)
def test_two_simulated_days_give_every_amplitude_and_the_jump(tmp_path, seed):
    step = {"kind": "bav_step", "frame": 5000 + 111 * seed, "size_uas": 80}
    spin = {"harmonics_uas": AMPLITUDES_UAS.tolist(), "phases_deg": [40 * n for n in range(8)]}
    simulation = Simulation("spin", frames=8640, seed=seed, optics_seed=seed, events=[step], **spin)
    pipeline = Pipeline()
    with open_results(tmp_path / "results.npz") as table:
        for block in simulation.blocks(1000):
            when = {name: block.truth[name] for name in ("seq", "time")}
            table.write(pipeline.process(block.frames, **when).columns())
    summary = report(tmp_path / "results.npz")
    amplitudes = [np.hypot(entry["cos_uas"], entry["sin_uas"]) for entry in summary["harmonics"]]
    assert amplitudes == pytest.approx(AMPLITUDES_UAS, abs=0.3)
    (jump,) = summary["jumps"]
    assert (jump["seq"], jump["size_uas"]) == (step["frame"], pytest.approx(80, abs=1))


def test_the_command_writes_page_summary_and_tables_in_which_text_stays_text(page, tmp_path):
    columns = made_up(9000, jumps={3000: 80}) | {"stream": np.full(9000, MARKUP)}
    columns["status"][:100] = "warming"
    columns["bav_uas"] += 3 * np.sin(columns["seq"] / 3)
    columns["lock_losses"][7000:] = 1
    saved(tmp_path / "<i>.npz", columns)
    with open_alarms(tmp_path / "log.csv") as log:
        log.write([ALARM])
    flags = ("--output", "r.html", "--json", "r.json", "--tables", "t", "--alarms", "log.csv")
    completed = run("bamstream", "report", "<i>.npz", *flags, cwd=tmp_path)
    assert (completed.stderr, completed.stdout.splitlines()[-1]) == ("", "Report: r.html")

    summary = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    assert SmoothModel.load(tmp_path / "r.json").quantity == "bav_uas"
    tables = {}
    for name in TABLES:
        with (tmp_path / "t" / f"{name}.csv").open(newline="") as file:
            tables[name] = list(csv.DictReader(file))
        assert [list(row) for row in tables[name]] == [list(row) for row in summary[name]] != []
    assert float(tables["jumps"][0]["size_uas"]) == summary["jumps"][0]["size_uas"]
    assert tables["jumps"][0]["stream"] == tables["alarms"][0]["message"] == f"'{MARKUP}"

    page.goto((tmp_path / "r.html").as_uri())
    page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
    assert page.evaluate("Bokeh.documents[0].roots().length") == 8
    expect(page.locator("h1")).to_have_text("BAM report: <i>.npz")
    expect(page.locator("#catalogue")).to_contain_text("2026-01-01 16:40:00")
    expect(page.locator("#alarms")).to_contain_text(MARKUP)
    assert page.locator("img, i").count() == 0


def test_a_laboratory_gets_nanometres_and_seconds_on_a_phone_too(page, tmp_path):
    time = np.arange(6000) / 100
    path_nm = (
        np.sin(44 * time) + 3 * (time >= 34.56) + np.random.default_rng(0).normal(0, 0.05, 6000)
    )
    columns = {"seq": np.arange(6000), "time": START + time, "path1_nm": path_nm}
    source = saved(tmp_path / "bench.csv", columns | {"los1_uas": 4000 * path_nm})
    text = "\n".join(digest(report(source, page=tmp_path / "r.html")))
    assert re.search(r"\+[23]\.\d+ ± 0\.0\d+ nm at frame 3456, 34.56 s", text)
    page.set_viewport_size({"width": 390, "height": 844})
    page.goto((tmp_path / "r.html").as_uri())
    page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
    expect(page.locator("#catalogue")).to_contain_text("34.56")
    assert not re.search("µas|UTC|2026", text + page.locator("main").inner_text())
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.wait_for_function(  # A swipe over a plot is left to the browser, which scrolls.
        "[...Bokeh.index].some(v => v.canvas_view?.events_el.style.touchAction.includes('pan-y'))"
    )


def test_a_directory_of_recordings_brings_its_alarms(tmp_path):
    columns = made_up(300, jumps={200: 80})
    for part, rows in enumerate((range(150), range(150, 300))):
        with RecordingWriter(tmp_path / f"{part}.mcap") as recording:
            for row in rows:
                recording.write("bav", {name: column[row] for name, column in columns.items()})
            recording.write("alarm.chi2", ALARM.row())
    summary = report(tmp_path)
    assert [jump["seq"] for jump in summary["jumps"]] == [200]
    assert [alarm["message"] for alarm in summary["alarms"]] == [MARKUP] * 2


@pytest.mark.parametrize("frames", [1, 30])
def test_a_few_frames_get_a_page(tmp_path, frames):
    report(saved(tmp_path / "few.csv", made_up(frames)), page=tmp_path / "few.html")
    assert f"{frames} of {frames};" in (tmp_path / "few.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pixels", "frames"),
    [
        ("plasma-fringes/reference.png", "300:800", "0:450"),
        ("mec-visar/V1_ref.tif", "500:1300", None),
        ("mec-visar/V2_ref.tif", "500:1300", None),
    ],
)
def test_a_quiet_measured_record_gets_what_applies(measured, tmp_path, name, pixels, frames):
    blocks = read_frames(measured / name, pixels=pixels, frames=frames)
    results = Pipeline(Settings(window=100)).process(np.concatenate([b.data for b in blocks]))
    summary = report(saved(tmp_path / "results.csv", results.columns()), page=tmp_path / "r.html")
    assert (summary["quantity"], summary["harmonics"], summary["jumps"]) == ("los1_uas", [], [])
    assert len(summary["allan_deviation"]) >= 6
    assert "requirement" not in (tmp_path / "r.html").read_text().partition("</main>")[0]


def test_a_refused_report_leaves_every_file_as_it_was(tmp_path):
    source, earlier = saved(tmp_path / "results.csv", made_up(0)), tmp_path / "r.json"
    earlier.write_text("{}")
    with pytest.raises(BamstreamError, match="would be overwritten"):
        report(source, json=source)
    with pytest.raises(BamstreamError, match="holds no results"):
        report(source, json=earlier)
    assert (earlier.read_text(), len(list(tmp_path.iterdir()))) == ("{}", 2)
