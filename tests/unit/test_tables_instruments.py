"""Instruments' text exports: x comes from the header, wells are a batch, and what is in doubt is refused."""

import bz2
import contextlib
import gzip
import io
import json
import lzma
import pickle
import re
import shlex
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file, wavfile

from fitd import InvalidRequest
from fitd.tables import contents, read_table
from tests.harness import exports
from tests.harness.command import as_json, complaint, pairs
from tests.harness.exports import EXPORTS, N, Y, gen5, gen5_table, softmax

LINE = "--model", "a*x + b"


def read(text, **keywords):
    return read_table(text.encode(), **keywords)


def assert_holds(table, x, y=Y):
    assert_allclose(table.column(table.x), x, rtol=1e-12, atol=1e-15)
    assert_array_equal(table.column(table.batch[0] if table.batch else table.y), y)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "data").write_text(text, encoding="utf-8")
        return tmp_path / "data"

    return save


@pytest.mark.parametrize("name", EXPORTS)
def test_x_and_y_however_the_text_was_saved(name):
    text, keywords, x = EXPORTS[name]
    for data in (
        text.encode(),
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.replace("\n", "\r").encode("cp1252"),
        text.encode("utf-16"),
        gzip.compress(text.rstrip("\n").encode()),
    ):
        assert_holds(read_table(data, **keywords), x)


@pytest.mark.parametrize("name", ["rigol", "tektronix", "keysight", "gen5", "gen5 plates", "softmax columns"])
@pytest.mark.parametrize(("delimiter", "mark", "quote"), [(";", ",", ""), (",", ".", '"'), ("\t", ",", "")])
def test_an_export_that_went_through_a_spreadsheet(name, delimiter, mark, quote):
    text, keywords, x = EXPORTS[name]
    rows = [line.split("\t" if "\t" in text else ",") for line in text.splitlines()]
    padded = [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]
    text = "\n".join(delimiter.join(quote + cell.replace(".", mark) + quote for cell in row) for row in padded)
    assert_holds(read(text, **keywords), x)


@pytest.mark.parametrize("name", EXPORTS)
def test_each_listed_part_can_be_read(name):
    _, parts = contents(EXPORTS[name][0].encode())
    assert [len(table) for _, table in parts] == [len(Y)] * max(len(parts), 1)


@pytest.mark.parametrize(
    "name", ["emsa y", "emsa xy", "gse", "amptek", "spe", "xrdml", "udf", "asc", "ras", "gsas std", "dbws", "tektronix"]
)
def test_a_file_that_was_cut_short_is_refused(name):
    lines = EXPORTS[name][0].splitlines(keepends=True)
    with pytest.raises(InvalidRequest, match=r"cut short|XRDML"):
        read("".join(lines[: {"emsa y": -2, "emsa xy": -2, "spe": -9, "asc": -3, "dbws": -2}.get(name, -1)]))


def test_a_step_that_was_rounded_gives_way_to_the_ends():
    text = "10 0.0167 110\n" + exports.wrapped(np.resize(Y, 5985), 8)
    assert_holds(read(text), np.linspace(10, 110, 5985), np.resize(Y, 5985))


@pytest.mark.parametrize("name", ["ill", "gsas esd"])
def test_a_diffractogram_brings_its_errors(name):
    table = read(EXPORTS[name][0])
    assert_allclose(table.column(table.sigma), Y / 10)


def test_counts_to_a_preset_become_a_rate():
    points = exports.moving("2Theta", 10, 11) + exports.tag("countingTimes", N + 1) + exports.tag("counts", Y * (N + 1))
    assert_holds(read(exports.xrdml(("Gonio", points))), exports.ANGLES)


def test_xml_with_entities_is_refused():
    with pytest.raises(InvalidRequest, match="DOCTYPE"):
        read(EXPORTS["xrdml"][0].replace("\n", '\n<!DOCTYPE a [<!ENTITY b "1">]>\n', 1))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (re.sub(r"(?s)<<CAL.*(?=<<DATA)", "", exports.AMPTEK), "channel"),
        (exports.SPE.split("$ROI")[0] + "$ENER_FIT:\n0.0 0.0\n", "channel"),
        (exports.emsa("Y", exports.wrapped(Y, 3), ""), "index"),
        ("10 0.05 12\n" + exports.COLUMN, "index"),
    ],
)
def test_without_a_scale_x_must_be_named(saved, text, advice):
    assert f"--x {advice}" in complaint("fit", saved(text), *LINE)
    assert as_json("fit", saved(text), *LINE, "--x", advice)["params"]["a"] == pytest.approx(np.polyfit(N, Y, 1)[0])


@pytest.mark.parametrize("write", [np.savetxt, np.save, lambda file, rows: scipy.io.savemat(file, {"rows": rows})])
def test_x_in_a_row_is_not_taken_for_a_point(tmp_path, write):
    with open(path := tmp_path / "data", "wb") as file:
        write(file, np.array([exports.ANGLES, Y, 2 * Y]))
    advice = re.search(r"--batch rows --x 1", complaint("fit", path, *LINE))[0]
    slope = np.polyfit(exports.ANGLES, Y, 1)[0]
    assert as_json("fit", path, *LINE, *advice.split())["params"]["a"] == pytest.approx([slope, 2 * slope])


def test_each_detector_has_its_own_energy(saved):
    assert_holds(read(exports.GSE, columns=["2"]), 0.2 + 0.02 * N, 2 * Y)
    advice = re.search(r"--x \S+ --y [\w,]+", complaint("fit", saved(exports.GSE), *LINE, "--y", "1:2"))[0]
    assert len(as_json("fit", saved(exports.GSE), *LINE, *advice.split())) == 2


@pytest.mark.parametrize("name", ["xrdml second", "uxd", "gen5 plates", "softmax columns", "tecan rows"])
def test_several_parts_are_refused_with_names_that_work(name):
    with pytest.raises(InvalidRequest, match="choose one with --dataset: ") as refusal:
        read(EXPORTS[name][0])
    names = shlex.split(re.sub(",| and", "", str(refusal.value).partition("--dataset: ")[2]))
    assert len({read(EXPORTS[name][0], dataset=each).part for each in names}) == len(names) > 1


@pytest.mark.parametrize(("rows", "skipped"), [(range(8), 0), (range(1, 8), 1), (range(2, 5), 2), (range(3), 0)])
def test_a_picture_of_the_plate_names_its_wells(rows, skipped):
    text = softmax("PlateFormat", name="P0") + softmax("PlateFormat", rows=rows, skipped=skipped)
    table = read(text, dataset="P1/600")
    assert_array_equal(table.column(table.find("C2", "y")), 2 * Y)
    assert table.find("C1", "y") not in table.batch and len(table.batch) == 2 * len(rows) - 1


@pytest.mark.parametrize(("clock", "step"), [("m:s", 30), ("h:m", 1800)])
def test_a_clock_that_the_header_does_not_settle_is_refused(clock, step):
    text = softmax("TimeFormat", interval="")
    with pytest.raises(InvalidRequest, match=f"--clock {clock}"):
        read(text, dataset="525")
    assert_holds(read(text, dataset="525", clock=clock), step * N)


def test_minutes_run_on_into_hours_but_not_into_days():
    text = re.sub(
        r"(?m)^(\d+):00\t",
        lambda m: exports.clock(60 * int(m[1]), 2 + (int(m[1]) > 59)) + "\t",
        softmax("TimeFormat", 300, 300),
    )
    assert_holds(read(text, dataset="525"), 300 * N)
    for changed in r"(?m)^(2[4-9]|3\d|40):00\t", r"(?m)^(\d+):00\t":
        with pytest.raises(InvalidRequest, match="spreadsheet"):
            read(re.sub(changed, r"\1:00:00\t", softmax("TimeFormat", 120, 120)), dataset="525")


def test_the_wells_are_a_batch_without_their_overflows(saved):
    path = saved(gen5(gen5_table("600").replace("90.00", "OVRFLW"), gen5_table("", 2, wells=("B1", "B2"))))
    table = read_table(path)
    assert [table.names[index] for index in table.batch] == ["A1", "A2", "B1", "B2"]
    assert "OVRFLW count as blank, in A1" in " ".join(table.notes)
    slope = np.polyfit(240 * N[Y < 90], Y[Y < 90], 1)[0]
    assert as_json("fit", path, *LINE, "--y", "A1")["params"]["a"] == pytest.approx(slope)
    assert len(as_json("fit", path, *LINE)["params"]["a"]) == 4


def test_a_long_record_is_read_in_pieces():
    values = np.resize(Y, 60_000)
    lines = exports.rigol(values, 0).splitlines()
    lines[30_002] = "30000,oops,0.1,"
    table = read("\n".join([*lines[:100], "", *lines[100:]]))
    found, faults = table.column_with_faults(table.y)
    assert_array_equal(np.delete(found, 30_000), np.delete(values, 30_000))
    assert list(faults) == [30_000] and "line 30004" in faults[30_000] and table.lines[-1] == 60_003
    assert_allclose(table.column(table.x), -1e-3 + 2e-6 * np.arange(60_000), atol=1e-15)


ROWS = exports.wrapped(exports.PAIRS, 2)


@pytest.mark.parametrize(
    "text",
    [
        "10 0.05 11\n" + ROWS,
        "10 0.05 11\n" + exports.wrapped(np.column_stack([N, Y, Y, Y, Y]).ravel(), 5),
        "0 0.5 100\n" + exports.wrapped(Y, 3),
        "x,y,Start,Increment\n1,2,3,4\n2,3,4,5\n3,4,5,6\n",
        "Time,A1,A2\n0:00:10,1,2\n0:00:20,2,3\n0:00:30,3,4\n",
        "Record Length,21\nSample Interval,0.05\nTIME,CH1\n" + ROWS.replace(" ", ","),
        "data_a\nloop_\n_pd_meas_2theta_scan\n_pd_meas_counts_total\n" + ROWS,
        "<html><pre>\n" + ROWS + "</pre></html>\n",
        '{"gain": 2}\n' + ROWS,
        "[Header]\n" + ROWS + "[End]\n",
        "RAW data\n" + ROWS,
    ],
)
def test_plain_tables_stay_with_the_guessing_reader(text):
    assert read(text).format == read_table(("K" + "\n" + text).encode("utf-16-be")).format == "text"


def workbook(text, margin=0):
    """Numbers and times are typed cells, as when a program writes them."""
    book = openpyxl.Workbook()
    for row, line in enumerate(text.splitlines(), 1):
        for column, word in enumerate(line.split("\t" if "\t" in text else ","), 1 + margin):
            cell = book.active.cell(row, column, word or None)
            if re.fullmatch(r"\d+:\d\d:\d\d", word):
                cell.value = np.dot([*map(int, word.split(":"))], [3600, 60, 1]) / 86400
                cell.number_format = "h:mm:ss"
            with contextlib.suppress(ValueError):
                cell.value = float(word)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize("name", ["gen5", "gen5 plates", "gen5 rows", "tecan", "tecan rows", "rigol", "tektronix"])
def test_an_export_in_a_workbook(name):
    text, keywords, x = EXPORTS[name]
    assert_holds(read_table(workbook(text), **keywords), x)
    assert [len(table) for _, table in contents(workbook(text))[1]] == [len(Y)] * len(contents(text.encode())[1])


def test_a_plate_in_a_workbook_keeps_its_columns_and_runs_past_a_day():
    rows = "".join(f"{3 * n}:00:22\t30\t{y}\t1\n" for n, y in enumerate(Y))
    table = read_table(workbook("Time\tT° 600\tA1\tA2\n" + rows, margin=1))
    assert_holds(table, 10800 * N)
    assert (table.x, table.batch) == (1, (3, 4))


@pytest.mark.parametrize("saved", [workbook, str.encode])
def test_a_trace_that_was_trimmed_is_read_by_its_columns_with_a_note(saved):
    table = read_table(saved("".join(EXPORTS["tektronix"][0].splitlines(keepends=True)[:-3])), columns=["4", "5"])
    assert_array_equal(table.column(4), Y[:-3])
    assert any("by the header" in note for note in table.notes)


def test_a_plain_sheet_has_no_data_sets():
    with pytest.raises(InvalidRequest, match="leave --dataset out"):
        read_table(workbook(ROWS.replace(" ", ",")), dataset="2")


@pytest.mark.parametrize("name", ["lecroy sequence", "tektronix frames"])
def test_triggers_are_not_joined_unasked(name):
    with pytest.raises(InvalidRequest, match="--dataset, from 1 to 2"):
        read(EXPORTS[name][0])
    assert_holds(read(EXPORTS[name][0], dataset="1"), N, 2 * Y)


def test_an_oscilloscopes_spectrum_is_against_frequency():
    table = read(EXPORTS["tektronix"][0].replace("\n,,", "\nHorizontal Units,Hz,", 1))
    assert table.title(table.x) == "Frequency (Hz)"


def test_gsas_columns_say_how_to_get_degrees(saved):
    rows = exports.wrapped(np.column_stack([100 * exports.ANGLES, Y]).ravel(), 2)
    path = saved("Title\n" + "".join(f"BANK {n} 21 21 CONS 1000 5 0 0 FXY\n{rows}" for n in (1, 2)))
    advice = re.search(r"--x \S+", " ".join(read_table(path, dataset="2").notes))[0]
    slope = as_json("fit", path, *LINE, "--dataset", "2", *advice.split())["params"]["a"]
    assert slope == pytest.approx(np.polyfit(exports.ANGLES, Y, 1)[0])


def test_the_advice_for_a_recording_keeps_its_time(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, np.column_stack([Y, 2 * Y]).astype(np.int16))
    with pytest.raises(InvalidRequest) as refusal:
        read_table(tmp_path / "a.wav")
    names = {"numpy": np, "scipy": scipy, "file": tmp_path / "a.wav", "name": tmp_path / "a.npy"}
    exec("\n".join(re.findall("`(.*?)`", str(refusal.value))), names)
    assert_allclose(read_table(tmp_path / "a.npy").matrix(), np.column_stack([N / 8000, Y, 2 * Y]))


def _netcdf():
    stream = io.BytesIO()
    file = netcdf_file(stream, "w")
    file.flush()
    return stream.getvalue()


def _zipped():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("a.txt", ROWS)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (lzma.compress(ROWS.encode()), "xz"),
        (bz2.compress(ROWS.encode()), "bzip2"),
        (_zipped(), "zip"),
        (_netcdf(), "NetCDF"),
        (pickle.dumps(Y), "pickle"),
        (b"\0K\0\x80\x15\0\0\0" + bytes(600), "SPC"),
        (b"\n\n\xfe\xfe" + bytes(20), "OPUS"),
        (b"\x05\0\x12\x34\x94\x01\0\0" + bytes(60), "Igor"),
        (b"%PDF-1.4\n" + ROWS.encode(), "PDF"),
        (json.dumps({"x": list(range(9)), "y": [*Y]}, indent=1).encode(), "JSON"),
        (f"<?xml version='1.0'?>\n<a>\n{exports.wrapped(Y, 3)}</a>".encode("utf-16"), "XML"),
        (b"<?xml version='1.0'?>\n<mzML>\n</mzML>\n", "mzML"),
        (b"<!DOCTYPE html>\n<table><tr><td>1</td></tr></table>", "HTML"),
        (b"# a\ndata_x\n_cell_length_a 5.4\nloop_\n_atom_site_label\nSi 0 0 0\nO 0.5 0 0\n", "CIF"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_known_format_that_is_not_read_is_refused_by_name(data, name):
    with pytest.raises(InvalidRequest, match=f"this is .*{name}.*, which fitd does not read; "):
        read_table(data)


TEXTS = [*EXPORTS.values(), (softmax("PlateFormat"), {"dataset": "600"}, None)]
PIECES = st.sampled_from([*'\n\t,;:.-0 9/"²', "", "1e999", "1e308", "99999999999999999999", "0:30", "A1", "~End"])


@settings(max_examples=1000, derandomize=True, database=None, deadline=None)
@given(
    st.sampled_from(TEXTS),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), PIECES | st.text(max_size=4)), max_size=4),
    st.binary(max_size=8),
)
def test_a_damaged_export_gives_a_table_or_a_refusal(export, edits, tail):
    text, keywords, _ = export
    for place, length, piece in edits:
        start = int(place**2 * len(text))
        text = text[:start] + piece + text[start + length :]
    with contextlib.suppress(InvalidRequest):
        table = read_table(text.encode() + tail, **keywords)
        assert all(len(table.column(index)) == len(table) for index in table.numeric)


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("rigol_DS2072A-1.csv", []),
        ("xrf_srm1832.mca", ["--range", "5.6:6.2"]),
        ("test_scan.xrdml", ["--range", "22.31:22.71"]),
        ("gen5_growth.txt", ["--y", "A1"]),
        ("softmax_kinetic.txt", ["--y", "A2"]),
    ],
)
def test_the_reference_fits(reference_data, file, flags):
    folder = reference_data / "formats"
    (case,) = (each for each in json.loads((folder / "cases.json").read_text()) if each["file"] == file)
    values = as_json("fit", folder / file, "--model", case["model"], "--start", pairs(case["start"]), *flags)["params"]
    for name, expected in case["expected"].items():
        assert abs(values[name] - expected) < 0.05 * case["expected_stderr"][name]
