from pathlib import Path

import numpy as np
import pytest

from bamstream import Alarm, Results, Settings
from bamstream.messages import COUNTS, MEASURES, RESULT_COLUMNS
from bamstream.storage import tables
from bamstream.storage.tables import schema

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


def write(path, *blocks):
    with tables.open_results(path, Settings(window=77)) as table:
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
def test_results_come_back_bit_for_bit(tmp_path, extension):
    blocks = results(5), results(0), results(schema.CHUNK_ROWS, 5, "-a, longer; name é")
    assert_holds(write(tmp_path / f"r{extension.upper()}", *blocks), *blocks)


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize("alarms", [ALARMS, []])
def test_alarms_come_back(tmp_path, extension, alarms):
    with tables.open_alarms(tmp_path / f"a{extension}") as table:
        table.write(alarms)
    assert tables.read_alarms(tmp_path / f"a{extension}") == alarms
