import csv
import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from bamstream import Alarm, BamstreamError, Results, Settings, __version__
from bamstream.messages import ALARM_COLUMNS, COUNTS, LATER_MEASURES, MEASURES, RESULT_COLUMNS
from bamstream.storage import tables
from bamstream.storage.tables import schema
from bamstream.utc import format_utc

EXTENSIONS = [".csv", ".jsonl", ".npz", ".parquet", ".fits"]
SAMPLES = Path(__file__).parent / "samples"
ALARMS = [
    Alarm("chi2", "raised", 1, 2, "=run()", 7, 140.5, 3.25, 1.3, "flux", 'χ² is "3", \\n\nµ'),
    Alarm("bav_jump", "cleared", 2, None, None, None, 1.7e9, -5.0, None, None, "", 4, True),
]


def results(count, first=0, stream=None):
    rng = np.random.default_rng(first)
    shape = (len(MEASURES), count)
    values = rng.normal(size=shape) * 10.0 ** rng.integers(-20, 20, shape)
    values[[MEASURES.index(name) for name in COUNTS]] = rng.integers(0, 9, (len(COUNTS), count))
    values[rng.random(shape) < 0.1] = np.nan
    seq = np.arange(first, first + count)
    return Results(stream, seq, 1.7e9 + seq * 20.1, (seq % 4).astype(np.uint8), values)


def write(path, *blocks, rows=None):
    with tables.open_results(path, Settings(window=77), rows) as table:
        for block in blocks:
            table.write(block.columns())
    return path


def joined(chunks):
    chunks = list(chunks)
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def assert_holds(path, *blocks):
    found = joined(tables.read_results(path))
    assert tuple(found) == RESULT_COLUMNS
    for name, column in joined(block.columns() for block in blocks).items():
        np.testing.assert_array_equal(found[name], column, err_msg=name)
        assert found[name].dtype.kind == column.dtype.kind


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize("rows", [None, 5 + schema.CHUNK_ROWS])
def test_results_come_back_bit_for_bit(tmp_path, extension, rows):
    blocks = results(5), results(0), results(schema.CHUNK_ROWS, 5, "-a, longer; name é")
    assert_holds(write(tmp_path / f"r{extension.upper()}", *blocks, rows=rows), *blocks)


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize("alarms", [ALARMS, []])
def test_alarms_come_back(tmp_path, extension, alarms):
    with tables.open_alarms(tmp_path / f"a{extension}") as table:
        table.write(alarms)
    assert tables.read_alarms(tmp_path / f"a{extension}") == alarms


def test_plain_readers_open_the_files_and_find_units_and_settings(tmp_path):
    import pyarrow.parquet
    from astropy.table import Table

    block = results(50)
    paths = {
        extension: write(tmp_path / f"r{extension}", block, rows=50) for extension in EXTENSIONS
    }
    with np.load(paths[".npz"], allow_pickle=False) as archive:
        assert tuple(archive) == RESULT_COLUMNS
        np.testing.assert_array_equal(archive["bav_uas"], block["bav_uas"])
        about = json.loads(archive.zip.comment)
    assert (about["settings"]["window"], about["software_version"]) == (77, __version__)
    assert [json.loads(line) for line in paths[".jsonl"].read_text().splitlines()] == block.rows()
    table = Table.read(paths[".fits"])
    assert (table["bav_uas"].unit, table["los1_px"].unit) == ("uas", "pix")
    assert json.loads(table.meta["ABOUT"]) == about
    table = pyarrow.parquet.read_table(paths[".parquet"])
    assert table.to_pylist() == block.rows()
    assert table.schema.field("bav_uas").metadata == {b"unit": b"uas"}


def test_blocks_are_spelled_like_single_rows(tmp_path):
    block = results(50, stream="@name")
    block.values[0, 0] = np.inf
    lines = [tables.csv_line(row.values()) for row in block.rows()]
    header = tables.csv_line(RESULT_COLUMNS)
    assert write(tmp_path / "r.csv", block).read_text() == header + "".join(lines)
    lines = map(tables.json_line, block.rows())
    assert write(tmp_path / "r.jsonl", block).read_text() == "".join(lines)


def test_text_stays_text_in_a_spreadsheet_and_a_terminal():
    line = tables.csv_line(["=1+1", " @x", "a;=b", "\x1b[2J", "<b>", -1.5, None])
    assert line == "'=1+1,' @x,\"a;=b\",\\x1b[2J,<b>,-1.5,\n"


def test_an_empty_table_of_alarms_has_its_header(tmp_path):
    with tables.open_alarms(tmp_path / "a.csv"):
        pass
    assert (tmp_path / "a.csv").read_text() == ",".join(ALARM_COLUMNS) + "\n"


def in_german(rows):
    cells = [[cell.replace(".", ",").replace("false", "FALSCH") for cell in row] for row in rows]
    return "".join(";".join(row) + ";;\r\n" for row in cells).encode("cp1252")


def with_dates(rows):
    dated = [[*row[:2], format_utc(float(row[2])), *row[3:]] for row in rows[1:]]
    return "\n".join(map(",".join, [rows[0], *dated])).encode()


SPREADSHEETS = {
    "semicolons and decimal commas": in_german,
    "ISO times": with_dates,
    "Unicode text": lambda rows: "\r\n".join(map("\t".join, rows)).encode("utf-16"),
    "title and blank rows": lambda rows: "\n".join(
        ["sep=,", "Run 7,,,", "", *(",".join(row) + "\n,,," for row in rows), "End"]
    ).encode("utf-8-sig"),
    "units and a total": lambda rows: "\n".join(
        map(",".join, [rows[0], ["-"] * 32, *rows[1:], ["Total", "45", "", "", "1.5"]])
    ).encode(),
    "moved and quoted": lambda rows: "\n".join(
        ",".join(f'"{cell}"' for cell in ["mine", *reversed(row)]) for row in rows
    ).encode(),
}


@pytest.mark.parametrize("save", SPREADSHEETS.values(), ids=SPREADSHEETS)
def test_results_survive_a_spreadsheet(tmp_path, save):
    block = results(10, stream="Prüfung")
    path = write(tmp_path / "r.csv", block)
    path.write_bytes(save(list(csv.reader(io.StringIO(path.read_text("utf-8"))))))
    assert_holds(path, block)


@pytest.mark.parametrize(
    "row, cause", [("1,20,ok,high", "'high' is not a value of bav_uas"), ("1,2", "2 cells under 4")]
)
def test_a_bad_row_is_named(tmp_path, row, cause):
    (tmp_path / "r.csv").write_text(f"seq,time,status,bav_uas\n0,0,ok,1\n{row}\n")
    with pytest.raises(BamstreamError, match=f"line 3: {cause}"):
        list(tables.read_results(tmp_path / "r.csv"))


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_another_kind_of_file_is_refused_by_name(tmp_path, extension):
    path = write(tmp_path / f"r{extension}", results(3))
    with pytest.raises(BamstreamError, match="not a table of alarms"):
        tables.read_alarms(path)
    path.write_bytes(bytes(range(256)))
    with pytest.raises(BamstreamError, match=path.name):
        list(tables.read_results(path))


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_a_failure_leaves_the_earlier_file(tmp_path, extension):
    path = tmp_path / f"r{extension}"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), tables.open_results(path) as table:
        table.write(results(3).columns())
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("earlier", [path])


@pytest.mark.parametrize("extension", [".npz", ".parquet", ".fits"])
def test_a_newer_format_is_refused(tmp_path, monkeypatch, extension):
    with monkeypatch.context() as future:
        future.setattr(schema, "FORMAT_VERSION", 2)
        path = write(tmp_path / f"r{extension}", results(3))
    with pytest.raises(BamstreamError, match="has table format 2"):
        list(tables.read_results(path))


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_files_of_format_1_still_open(extension):
    found = joined(tables.read_results(SAMPLES / f"results-1{extension}", ["seq", "bav_uas"]))
    np.testing.assert_array_equal(list(found.values()), [[0, 1, 2], [np.nan, 0.1, -2.5e-7]])
    assert tables.read_alarms(SAMPLES / f"alarms-1{extension}") == ALARMS


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_the_first_release_is_read_whole_and_its_columns_keep_their_places(extension):
    header = tuple((SAMPLES / "results-1.csv").read_text().splitlines()[0].split(","))
    assert header + LATER_MEASURES == RESULT_COLUMNS == tuple(results(1).rows()[0])
    found = joined(tables.read_results(SAMPLES / f"results-1{extension}"))
    assert tuple(found) == RESULT_COLUMNS
    assert np.isnan([found[name] for name in LATER_MEASURES]).all()
    for name, column in joined(tables.read_results(SAMPLES / "results-1.npz", header)).items():
        np.testing.assert_array_equal(found[name], column)


def test_a_table_from_elsewhere_needs_only_times(tmp_path):
    (tmp_path / "r.csv").write_text("Time,BAV uas\n0,1.5\n20,2.5\n")
    (found,) = tables.read_results(tmp_path / "r.csv", ["seq", "status", "bav_uas"])
    assert [column.tolist() for column in found.values()] == [[0, 1], ["", ""], [1.5, 2.5]]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("time_ms", "90000"),
        ("Time (ms)", "90000"),
        ("timestamp [µs]", "9e7"),
        ("elapsed min", "1.5"),
        ("time_ms", "1970-01-01T00:01:30.000Z"),
    ],
)
def test_a_unit_in_the_name_of_the_times_counts(tmp_path, name, cell):
    (tmp_path / "r.csv").write_text(f"exposure time (s),{name},bav_uas\n4,{cell},1.5\n", "utf-8")
    (found,) = tables.read_results(tmp_path / "r.csv", ["time"])
    assert found["time"] == pytest.approx([90])


def test_a_table_without_times_is_told_so(tmp_path):
    (tmp_path / "r.csv").write_text("seq,mjd,bav_uas\n0,60310.5,1.5\n")
    with pytest.raises(BamstreamError, match="no line names time"):
        list(tables.read_results(tmp_path / "r.csv"))


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(BamstreamError, match=r"needs the package .* install "):
        write(tmp_path / "r.parquet")
    assert not list(tmp_path.iterdir())
