"""NeXus, NetCDF-4 and plain HDF5 files."""

import json
import re

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fitd import InvalidRequest
from fitd.tables import read_table
from tests.harness.command import as_json, command, complaint, pairs
from tests.harness.containers import LINE, X, Y, hdf5, nxdata

CURVE = {"counts": Y, "two_theta": X}
NEW = CURVE | {"@signal": "counts", "@axes": "two_theta"}
STACK = np.array([Y, 2 * Y, 3 * Y])
TWO_SCANS = nxdata(NEW, "one/data") | nxdata(NEW | {"counts": 2 * Y}, "two/data")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def slope(path, *flags):
    return pytest.approx(as_json("fit", path, *LINE, *flags)["params"]["a"], rel=0.01)


def test_the_shared_file_gives_the_reference_fit(reference_data):
    cases = json.loads((reference_data / "formats" / "cases.json").read_text())
    case = next(each for each in cases if each["format"] == "NeXus")
    flags = "--model", case["model"], "--start", pairs(case["start"])
    found = as_json("fit", reference_data / "formats" / case["file"], *flags)["params"]
    for name, value in case["expected"].items():
        assert found[name] == pytest.approx(value, abs=0.05 * case["expected_stderr"][name])


@pytest.mark.parametrize(
    "spelling",
    [
        {"@signal": "counts", "@axes": ["two_theta"], "@two_theta_indices": [0], "counts_errors": X / 10},
        {"@signal": np.array([b"counts"]), "@counts_axes": "two_theta", "e": X / 10, "counts@uncertainties": "e"},
        {"counts@signal": 1, "counts@axes": np.bytes_("[two_theta]"), "errors": X / 10},
        {"counts@signal": "1", "another": -X, "another@axis": 1, "two_theta@axis": 1, "two_theta@primary": 1},
    ],
)
def test_each_spelling_names_x_y_and_the_errors(spelling):
    table = read_table(hdf5(nxdata(CURVE | spelling | {"two_theta@units": "degrees"})))
    assert (table.format, table.title(table.x), table.title(table.y)) == ("NeXus", "two_theta (degrees)", "counts")
    assert table.sigma is None if "another" in spelling else table.column(table.sigma).tolist() == (X / 10).tolist()


def test_entries_are_chosen_by_default_by_dataset_or_by_a_path(path):
    hdf5(TWO_SCANS, path)
    assert "'one/data' and 'two/data'" in complaint("fit", path, *LINE)
    for flags in ("--dataset", "two"), ("--dataset", "/two/data/counts"), ("--y", "/two/data/counts"):
        assert slope(path, *flags) == 6
    assert "could be" in complaint("fit", path, *LINE, "--y", "counts")
    hdf5(TWO_SCANS | {"/@default": "two", "two@default": "data", "one/beam/monitor": 5 * Y}, path)
    assert slope(path) == 6
    assert slope(path, "--y", "one/data/counts") == 3
    assert slope(path, "--y", "monitor") == 15
    assert slope(path, "--y", "two_theta", "--x", "counts") == 1 / 6


def test_links_are_followed_but_not_out_of_the_folder(tmp_path):
    (folder := tmp_path / "run").mkdir()
    path = folder / "master"
    for each in folder / "frames", tmp_path / "outside":
        hdf5({"values": Y}, each)

    def save(name):
        links = {"counts": h5py.ExternalLink(name, "/values"), "two_theta": h5py.SoftLink("/angle")}
        return hdf5({"angle": X, "loop": h5py.SoftLink("/loop")} | nxdata(NEW | links), path)

    for name in "frames", "/where/it/was/written/frames":
        assert slope(save(name)) == 3
    with h5py.File(path, "a") as file:
        file["same"], file["entry/up"] = file["entry/data"], file["entry"]
    assert slope(path, "--dataset", "same") == 3
    with pytest.raises(InvalidRequest, match="given by path"):
        read_table(path.read_bytes())
    for name in "../outside", str(tmp_path / "outside"):
        assert "not beside" in complaint("fit", save(name), *LINE)


def test_a_named_signal_is_column_1_and_linked_arrays_come_last(path):
    with h5py.File(hdf5(nxdata(NEW | {"aux": X}) | {"log/v": Y}, path), "a") as file:
        file["log/angle"] = file["entry/data/two_theta"]
    assert read_table(path, dataset="entry/data/counts").names == ("counts", "aux", "two_theta")
    assert read_table(path, dataset="log").names == ("v", "angle")


def test_a_virtual_data_set_needs_its_sources(path):
    source = hdf5({"values": Y}, path.with_name("part"))
    layout = h5py.VirtualLayout(Y.shape, float)
    layout[:] = h5py.VirtualSource("part", "values", Y.shape)
    with h5py.File(hdf5({"x": X}, path), "a") as file:
        file.create_virtual_dataset("y", layout)
    assert slope(path) == 3
    source.unlink()
    assert "not beside" in complaint("fit", path, *LINE)


@pytest.mark.parametrize("edges", [np.arange(10) * 2.0, np.arange(10) ** 2.0])
def test_edges_become_centres_and_the_advice_gives_the_means(path, edges):
    means = np.diff(edges**3) / 3 / np.diff(edges)
    table = read_table(hdf5(nxdata(NEW | {"two_theta": edges, "counts": means}), path))
    assert_allclose(table.column(table.x), (edges[1:] + edges[:-1]) / 2)
    width = re.search(r"--bin-width (\S+)\.$", table.notes[-1])[1]
    found = as_json("fit", path, "--model", "a*x**2 + b", "--bin-width", width)["params"]
    assert found == pytest.approx({"a": 1, "b": 0}, abs=1e-6)


def test_the_offset_is_added_before_the_factor():
    scaling = {"counts_offset": 1.0, "counts_scaling_factor": 2.0, "errors": X, "two_theta@scaling_factor": 10}
    table = read_table(hdf5(nxdata(NEW | scaling)))
    assert_allclose([table.column(each) for each in (table.x, table.y, table.sigma)], [10 * X, (Y + 1) * 2, 2 * X])


def test_a_stack_of_spectra_is_a_batch_along_either_axis(path):
    stack = {"counts": STACK, "field": [1.0, 2, 3], "@axes": ["field", "two_theta"], "errors": STACK / 100}
    hdf5(nxdata(NEW | stack), path)
    for flags in (), ("--y", "counts", "--x", "two_theta"):
        assert slope(path, *flags) == [3, 6, 9]
    assert slope(path, "--x", "entry/data/field") == Y.tolist()
    assert_array_equal(read_table(path).errors, STACK / 100)


def test_another_axis_goes_where_its_indices_say(path):
    square = {"counts": np.outer(Y, np.ones(9)), "@axes": [".", "two_theta"], "field": X, "@field_indices": 0}
    assert slope(hdf5(nxdata(NEW | square), path), "--x", "field") == [3] * 9


def test_without_axes_only_a_vector_that_runs_one_way_is_x(path):
    assert slope(hdf5(nxdata(CURVE | {"@signal": "counts"}), path)) == 3
    assert "no axis" in complaint("fit", hdf5(nxdata({"y": Y, "monitor": np.sin(X), "@signal": "y"}), path), *LINE)


def test_rows_with_their_own_x_follow_the_advice(path):
    hdf5(nxdata(NEW | {"counts": STACK, "two_theta": [X, 2 * X, 3 * X], "@axes": [".", "two_theta"]}), path)
    advice = re.search(r"give (--batch.*)\.", read_table(path).notes[-1])[1]
    assert slope(path, *advice.split()) == [3, 3, 3]
    assert len(read_table(path, columns=["counts", "two_theta"])) == STACK.size


def test_a_stack_of_images_is_a_batch_on_its_own_axes(path):
    images = np.array([k * X[None, :] + 7 * X[:4, None] for k in (1, 2)])
    hdf5(nxdata({"data": images, "u": X, "v": X[:4], "@signal": "data", "@axes": [".", "v", "u"]}), path)
    found = as_json("fit", path, "--model", "a*x + b*y")["params"]
    assert_allclose([found["a"], found["b"]], [[1, 2], [7, 7]])


def test_netcdf_is_unpacked_along_its_dimension(path):
    packed = {"level": np.int16([4, -99, 8]), "level@scale_factor": 0.5, "level@add_offset": 10.0}
    with h5py.File(hdf5(packed | {"level@_FillValue": np.int16(-99), "time": [3.0, 1, 2]}, path), "a") as file:
        file["time"].make_scale()
        file["level"].dims[0].attach_scale(file["time"])
    for dataset in None, "level":
        table = read_table(path, dataset=dataset)
        assert table.names[table.x] == "time"
        assert_array_equal(table.column(0), [12, np.nan, 14])
        assert "× 0.5 + 10" in " ".join(table.notes)


def test_plain_arrays_are_named_by_path_and_x_is_not_taken_from_the_alphabet(path):
    assert slope(hdf5(CURVE, path)) == 3
    hdf5({"axes/t": X, "out/signal": Y, "out/stack": STACK}, path)
    assert "--x and --y" in complaint("fit", path, *LINE)
    assert slope(path, "--x", "/axes/t", "--y", "out/signal") == 3
    assert slope(path, "--x", "t", "--dataset", "signal") == 3
    assert slope(path, "--x", "t", "--y", "stack") == [3, 6, 9]
    assert "--x" in complaint("fit", hdf5({"a": Y[[1, 0, *range(2, 9)]], "b": X, "c": X}, path), *LINE)


def test_inspect_lists_plots_and_other_arrays(path):
    (listed,) = as_json("inspect", hdf5(TWO_SCANS | {"log/t": X, "log/v": Y}, path))
    assert [part["flags"] for part in listed["parts"]] == [f"--dataset {n}" for n in ("one/data", "two/data", "log")]
    assert "Not readable" not in command("inspect", path).stdout


def test_a_filter_of_a_plugin_is_read(path):
    import hdf5plugin

    with h5py.File(path, "w") as file:
        file.create_dataset("y", data=np.arange(999), **hdf5plugin.Bitshuffle())
    assert_array_equal(read_table(path).column(0), np.arange(999))
