"""HDF5 and MATLAB: links, cells, and telling the frames from what is saved beside them."""

import struct

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bamstream import BamstreamError
from tests.storage.frames import forms
from tests.storage.frames.forms import ELAPSED, MASKED, PAIRS, ROWS, TIMES, WINDOWS, dates
from tests.storage.frames.reading import read

AXIS = np.linspace(500, 600, 64)


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        yield file


def saved(file, **layout):
    file.flush()
    return read(file.filename, **layout)


@pytest.mark.parametrize("name", [None, "a", "data", "entry/data/data", "view/data", "up/up/a"])
def test_links_are_other_names_for_one_array(file, name):
    file["entry/detector/data"], file["entry/detector/time"] = ROWS, TIMES
    file["a"] = file["entry/data/data"] = h5py.SoftLink("/entry/detector/data")
    file["entry/data/time"] = file["entry/detector/time"]
    file["view"], file["up"] = h5py.SoftLink("/entry/detector"), h5py.SoftLink("/")
    data, time, _ = saved(file, dataset=name)
    assert_array_equal(data, ROWS)
    assert_array_equal(time, TIMES)


def test_an_external_link_is_followed_or_named_as_missing(file, tmp_path):
    file["data"], file["dark"] = h5py.ExternalLink("b.h5", "/x"), ROWS[0]
    with pytest.raises(BamstreamError, match=r"'data' cannot be read: it links to b\.h5:/x"):
        saved(file)
    forms.hdf5({"x": ROWS})(tmp_path / "b.h5")
    assert_array_equal(saved(file).data, ROWS)


def test_a_virtual_data_set_needs_its_sources(tmp_path):
    layout = h5py.VirtualLayout(ROWS.shape, ROWS.dtype)
    layout[:] = h5py.VirtualSource("b.h5", "x", ROWS.shape)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    with pytest.raises(BamstreamError, match=r"from b\.h5, which is missing"):
        read(tmp_path / "a.h5")
    forms.hdf5({"x": ROWS})(tmp_path / "b.h5")
    assert_array_equal(read(tmp_path / "a.h5").data, ROWS)


def test_a_name_may_be_in_a_legacy_code_page(file):
    file[b"intensit\xe9"] = ROWS
    assert_array_equal(saved(file, dataset="intensité").data, ROWS)


def test_an_unknown_filter_is_named(file):
    file.create_dataset("data", ROWS.shape, "u2", compression=299, allow_unknown_filter=True)
    with pytest.raises(BamstreamError, match=r"filter 299.*hdf5plugin"):
        saved(file)


@pytest.mark.parametrize(
    "attributes",
    [
        {"units": "minutes since 2024-03-13 23:57:00"},
        {"units": "min", "start": "2024-03-14T00:57+01"},
    ],
)
def test_times_count_from_their_start_and_fill_values_are_masked(file, attributes):
    file["data"], file["time"] = np.nan_to_num(MASKED, nan=-1).astype(int), ELAPSED / 60
    file["data"].attrs["_FillValue"] = -1
    file["time"].attrs.update(attributes)
    data, time, _ = saved(file)
    assert_array_equal(data, MASKED)
    assert_array_equal(time, TIMES)


def test_each_run_has_the_times_beside_it(file):
    file.update({"1/data": ROWS, "1/t": ELAPSED, "2/data": ROWS, "2/t": TIMES})
    assert_array_equal(saved(file, dataset="2/data").time, TIMES)


def cell(*contents, columns=None):
    cells = np.empty(len(contents), object)
    for number, content in enumerate(contents):
        cells[number] = content
    return cells.reshape(-1, columns or len(cells))


def matlab_73(**variables):
    """As MATLAB lays them out: a cell holds references to data sets under #refs#."""

    def store(file, name, value):
        kind, value = "double", np.atleast_2d(value)
        if value.dtype == object:
            kind, cells = "cell", value
            value = np.empty(cells.shape, h5py.ref_dtype)
            for place, content in np.ndenumerate(cells):
                value[place] = store(file, f"#refs#/{name}{place}", content).ref
        elif value.dtype.kind == "U":
            kind, value = "char", np.array([list(value.item().encode())], np.uint16)
        dataset = file.create_dataset(name, data=value.T if value.size else [0, 0])
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        if not value.size:
            dataset.attrs["MATLAB_empty"] = 1
        return dataset

    def write(path):
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                store(file, name, value)

    return write


@pytest.mark.parametrize("save", [forms.matlab, matlab_73], ids=["5", "7.3"])
@pytest.mark.parametrize(
    "shots, right, layout",
    [
        (cell(*ROWS), ROWS, {}),
        (cell(*ROWS[..., None], columns=1), ROWS, {}),
        (cell(*ROWS, [], []), ROWS, {}),
        (cell(*WINDOWS), WINDOWS, {}),
        (cell(*PAIRS.reshape(48, 64), columns=2), PAIRS, {}),
        (cell(ROWS), ROWS, {}),
        (cell(ROWS, PAIRS[:, 1]), PAIRS, {}),
        (cell(ROWS, PAIRS[:, 1]), PAIRS[:, 1], {"dataset": "shots/2"}),
        (cell("run 7", ROWS), ROWS, {}),
    ],
)
def test_a_cell_array_holds_frames(tmp_path, save, shots, right, layout):
    save(shots=shots, axis=AXIS, date=cell(*dates("%d-%b-%Y %H:%M:%S")))(tmp_path / "a.mat")
    data, time, _ = read(tmp_path / "a.mat", **layout)
    assert_array_equal(data, right)
    assert_array_equal(time, TIMES)


def test_a_matlab_object_does_not_hide_the_frames_beside_it(tmp_path):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    handle = matrix(
        13, element(5, struct.pack("<ii", 6, 1)), element(1, b""), element(6, bytes(24))
    )
    opaque = matrix(17, *(element(1, word) for word in (b"t", b"MCOS", b"datetime")), handle)
    forms.matlab(shots=ROWS)(path := tmp_path / "a.mat")
    content = path.read_bytes()
    path.write_bytes(content[:128] + opaque + content[128:])
    data, _, notes = read(path)
    assert_array_equal(data, ROWS)
    assert "'t' is left out: it is a MATLAB object" in notes


def test_a_struct_array_holds_frames_and_times(tmp_path):
    shots = np.array(list(zip(ROWS, TIMES, strict=True)), [("counts", object), ("t", object)])
    forms.matlab(shots=shots)(tmp_path / "a.mat")
    data, time, _ = read(tmp_path / "a.mat")
    assert_array_equal(data, ROWS)
    assert_allclose(time, TIMES)


@pytest.mark.parametrize(
    "variables, cause",
    [
        ({"axis": AXIS, "note": "x"}, "only what rises or falls like an axis: 'axis'"),
        ({"a": cell(*ROWS), "b": ROWS}, "--dataset: 'a' .24, 64., 'b'"),
        ({"a": cell(ROWS, ROWS[:20]), "axis": AXIS}, "--dataset: 'a/1' .24, 64., 'a/2'"),
    ],
)
def test_what_is_unsure_is_listed(tmp_path, variables, cause):
    forms.matlab(**variables)(tmp_path / "a.mat")
    with pytest.raises(BamstreamError, match=cause):
        read(tmp_path / "a.mat")


def test_an_axis_among_the_frames_is_never_measured_in_silence(tmp_path):
    forms.npz(axis=AXIS, counts=ROWS[0])(tmp_path / "a.npz")
    assert_array_equal(read(tmp_path / "a.npz").data, ROWS[:1])
    np.save(tmp_path / "on top.npy", np.vstack([AXIS, ROWS]))
    assert "like an axis; if it is one, give --frames 1:" in read(tmp_path / "on top.npy").notes
    np.save(tmp_path / "beside.npy", [np.c_[AXIS, row] for row in ROWS])
    data, _, notes = read(tmp_path / "beside.npy")
    assert_array_equal(data, ROWS)
    assert "first line is an axis" in notes
