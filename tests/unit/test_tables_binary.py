"""NumPy, HDF5 and Excel files, under names that say nothing of their format."""

import datetime

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from fitd import InvalidRequest
from fitd.tables import read_table

CUBE = np.arange(24, dtype=np.uint16).reshape(2, 3, 4)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def save(path, array):
    with path.open("wb") as file:
        np.save(file, array)
    return path


def save_npz(path, arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)


def test_npy_keeps_its_shape_and_complex_values(path):
    table = read_table(save(path, CUBE))
    assert_array_equal(table.array, CUBE)
    assert_array_equal(table.matrix(), CUBE.reshape(2, 12))
    assert read_table(save(path, np.array([1j, 2]))).column(0).tolist() == [1j, 2]


def test_fields_become_columns(path):
    records = np.array([("2024-01-01", "a", 1), ("2024-01-02", "b", 2)], [("t", "M8[D]"), ("id", "U1"), ("y", "f4")])
    table = read_table(save(path, records))
    assert (table.names, table.numeric) == (("t", "id", "y"), (0, 2))
    assert table.matrix().tolist() == [[0, 1], [86400, 2]]


def test_pickled_objects_are_not_loaded(path):
    with pytest.raises(InvalidRequest, match="Python objects"):
        read_table(save(path, np.array([{}, 1], dtype=object)))


@pytest.mark.parametrize("write", [save_npz, save_hdf5])
def test_data_sets_are_columns_or_must_be_chosen(path, write):
    write(path, {"x": [1, 2, 3], "y": [4.5, 5, 6], "gain": 2})
    table = read_table(path)
    assert table.names == ("x", "y")
    assert table.column(1).tolist() == [4.5, 5, 6]
    assert "gain" in table.notes[-1]

    write(path, {"scan/x": [1, 2], "scan/y": [3, 4], "camera/frames": CUBE})
    assert read_table(path, dataset="/scan").names == ("x", "y")
    assert_array_equal(read_table(path, dataset="frames").array, CUBE)
    with pytest.raises(InvalidRequest, match=r"--dataset .*'camera/frames' \(2, 3, 4\)"):
        read_table(path)
    with pytest.raises(InvalidRequest, match="did you mean 'scan/x'"):
        read_table(path, dataset="scn/x")


def test_sheet_with_a_title_dates_and_text(path):
    noon = datetime.datetime(2024, 1, 2, 12)
    data = [["Run 7"], [], [None, "when", "y", "z", 'a "b"\nc'], [None, noon, 1.234, "0,5", "ok"]]
    data += [[None, noon + datetime.timedelta(hours=36), None, "1,5"], [None, noon, 2, 2]]
    save_xlsx(path, {"Cover": [["Read me"]], "Data": data, "More": [[7, 8]]})
    table = read_table(path)
    assert table.names == ("", "when", "y", "z", 'a "b" c')
    assert table.lines.tolist() == [4, 5, 6]
    assert_array_equal(table.matrix(), [[0, 1.234, 0.5], [129600, np.nan, 1.5], [0, 2, 2]])
    assert "'Data'" in table.notes[0] and "'More'" in table.notes[0]
    assert read_table(path, sheet="more").matrix().tolist() == read_table(path, sheet=3).matrix().tolist() == [[7, 8]]
    with pytest.raises(InvalidRequest, match="did you mean 'Data'"):
        read_table(path, sheet="Dat")


@pytest.mark.parametrize(
    "write, content", [(save, CUBE), (save_npz, {"a": CUBE}), (save_hdf5, {"a": CUBE}), (save_xlsx, {"a": [[1]]})]
)
def test_truncated_file_is_refused(path, write, content):
    write(path, content)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InvalidRequest, match="cannot read"):
        read_table(path)
