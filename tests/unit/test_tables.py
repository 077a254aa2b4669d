"""Text files in the styles of instruments and spreadsheets. The samples are made up."""

import gzip
import io
import json
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fitd import InvalidRequest
from fitd.tables import read_table

NAN = float("nan")
X, Y = [0.5, 1.5, 2.5], [1234.5, -3.25, 0.125]


def rows(form, mark="."):
    return "".join(form.format(*(str(v).replace(".", mark) for v in pair)) + "\n" for pair in zip(X, Y, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, **flags):
        path = tmp_path / "data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **flags)

    return read


# The text, and the keys that must give X and Y.
STYLES = {
    "bars": ("| x | y |\n|---|---|\n" + rows("| {} | {} |"), "x", 2),
    "decimal commas and spaces": ("x y\n" + rows("{} {}", ","), "x", "y"),
    "commas in names": ("Time, s;U, V\n" + rows("{};{}", ","), "time", "u"),
    "comma and space": ("x, y\n" + rows("{}, {}"), "x", "y"),
    "quoted": ('"a, b","c ""d"""\n' + rows('"{}","{}"', ","), "a, b", 'c "d"'),
    "double spaced": ("x,y\n\n" + rows("{},{}\n"), "x", "y"),
    "labels first": ("name\tx\ty\n" + rows("run 1\t{}\t{}"), "x", "y"),
    "labels last": ("x y remark\n0.5 1234.5 not so good\n1.5 -3.25\n2.5 0.125 ok\n", "x", "y"),
    "remarks": ("0.5 1234.5 # 3 tries\n1.5 -3.25\n2.5 0.125 ! last\n", 1, 2),
    "padding tabs": ("x\ty\n0.5\t\t1234.5\n1.5\t-3.25\n2.5\t\t\t0.125\n", "x", "y"),
    "units with spaces": ("Time (s) Signal [m V]\n" + rows("{} {}"), "time", "signal"),
    "units in cells": ("t,U\n" + rows("{} s,{} mV"), "t", "U"),
    "fortran": (" 0.5D+00  0.12345D+04\n 0.15d1 −3.25\n 0.25+001 .125\n", 1, 2),
    "thousands": ('x,y\n0.5,"1,234.5"\n1.5,-3.25\n2.5,0.125\n', "x", "y"),
    "thousands points": ("x;y\n0,5;1.234,5\n1,5;-3,25\n2,5;0,125\n", "x", "y"),
    "thousands spaces": ("x\ty\n0,5\t1 234,5\n1,5\t-3,25\n2,5\t0,125\n", "x", "y"),
    "line break in a cell": ('x,y,z\n0.5,1234.5,"a\n1,2,b"\n1.5,-3.25,c\n2.5,0.125,d\n', "x", "y"),
    "totals": ("x,y\n" + rows("{},{}") + "Mean,410.5\n3 rows exported\n", "x", "y"),
    "totals, indented": (",x,y\n" + rows(",{},{}") + ",Mean,410.5\n", "x", "y"),
    "count line": ("3\n" + rows("{} {}"), 1, 2),
    "excel": ("sep=;\nMy run;;\n;;\nx;y;\n" + rows("{};{};", ",") + ";;\n;;\n", "x", "y"),
    "origin": ("Time\tSignal\ns\tmV\n\tsample A\n" + rows("{}\t{}"), "Time (s)", "signal"),
    "r": ('"x" "y"\n' + rows('"a b" {} {}'), "x", "y"),
    "r, numbered rows": ('"x" "y"\n' + rows('"1" {} {}'), "x", "y"),
    "remarks under a name": ("x y remark\n0.5 1234.5\n1.5 -3.25 door open\n2.5 0.125\n", "x", "y"),
    "pandas": (",0,1\n" + rows("7,{},{}"), 2, 3),
    "wavelengths as names": ("t,400,500\n" + rows("{},{},1"), "t", "400"),
    "jcamp": ("##TITLE=a\n##NPOINTS=3\n##XYPOINTS=(XY..XY)\n" + rows("{}, {}") + "##END=\n", 1, 2),
    "touchstone": ("! VNA\n# GHz S RI R 50\n!freq ReS11 ImS11\n" + rows("{} {} 0"), "freq", "ReS11"),
    "scope": ("Model,X100\nPoints,3\nInterval,1e-3\nGain,2\nOffset,0\n\nTIME,CH1\n" + rows("{},{}"), "time", "ch1"),
    "scope, settings beside": ("Length,3,,0.5,1234.5,\nSource,CH1,,1.5,-3.25,\n,,,2.5,0.125,\n", 4, 5),
    "scope, settings in names": ("X,CH1,Start,Step,\nSequence,Volt,-6e-3,1e-5\n" + rows("{},{},"), 1, 2),
    "settings only": ("".join(f"key{i};{i}\n" for i in range(90)) + rows("{};{}"), 1, 2),
    "spec": ("#S 1 ascan th 0 1\n#P0 1 2\n#N 2\n#L Two Theta  Detector\n" + rows("{} {}"), "two theta", "Detector"),
    "ec-lab": (
        "EC-Lab ASCII FILE\nNb header lines : 5\n\nEi (V)   0,100\ntime/s\t<I>/mA\t\n" + rows("{}\t{}", ","),
        "time",
        "<I>",
    ),
    "gamry": (
        "EXPLAIN\nVDC\tPOTEN\t0.0\tF\tDC\nFREQ\tQUANT\t1E5\tHz\nZCURVE\tTABLE\n\tPt\tFreq\tZreal\tOver\n\t#\tHz\tohm\tbits\n"
        + rows("\t0\t{}\t{}\t..........."),
        2,
        "zreal",
    ),
    "xye": ("1.5406\n" + rows("  {}  {}  0.1"), 1, 2),
    "labview": (
        "LabVIEW Measurement\t\nWriter_Version\t2\nDate\t2024/01/15\nTime\t10:00:00,5\n***End_of_Header***\t\n\t\n"
        "Channels\t1\t\nSamples\t3\t\nX0\t0,0E+0\t\nDelta_X\t1,0\t\n***End_of_Header***\t\t\nX_Value\tVoltage\tComment\n"
        + rows("{}\t{}", ","),
        "X_Value",
        "voltage",
    ),
    "xvg": ('# made by a program\n@ title "E"\n@TYPE xy\n' + rows("{} {}") + "&\n", 1, 2),
    "semicolon comments": ("; a title\n; x y\n" + rows("{} {}"), "x", "y"),
    "settings as a table": ("Start,Step\n0.5,1\nx,y\n" + rows("{},{}"), "x", "y"),
    "sections": ("[Setup]\n1 2\n[Data]\n" + rows("{} {}") + "[End]\n", 1, 2),
}


@pytest.mark.parametrize("style", STYLES)
def test_style_gives_the_clean_numbers(read, style):
    text, x, y = STYLES[style]
    table = read(text)
    assert table.column(table.find(x, "--x")).tolist() == X
    assert table.column(table.find(y, "--y")).tolist() == Y


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(read, encoding, end):
    table = read(("T (°C),µ\n" + rows("{},{}")).replace("\n", end).encode(encoding))
    assert table.names == ("T (°C)", "µ")
    assert table.lines.tolist() == [2, 3, 4]
    assert table.column(1).tolist() == Y
    assert ("--encoding" in " ".join(table.notes)) == (encoding == "cp1252")


def test_gzip_on_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(rows("{} {}").encode()))))
    assert read_table("-").column(1).tolist() == Y


def test_blank_cells_keep_their_rows(read):
    table = read("x,y,z\n1,,a\n,2,b\n\n#N/A,NA,c\n# 9,9,d\n4,nan,e\n")
    assert table.lines.tolist() == [2, 3, 5, 7]
    assert table.numeric == (0, 1)
    assert_array_equal(table.matrix(), [[1, NAN], [NAN, 2], [NAN, NAN], [4, NAN]])
    assert "comments among the rows: line 6" in " ".join(table.notes)


@pytest.mark.parametrize("line", [2, 4, 6])
@pytest.mark.parametrize("cell", ["ca. 3", "#ERROR?", "1.2.3", "(4.5)", "1_000", "*****"])
def test_bad_cell_is_refused_when_its_column_is_used(read, cell, line):
    lines = ["x,y", *["1.5,2"] * 5]
    lines[line - 1] = f"{cell},2"
    table = read("\n".join(lines))
    assert table.numeric == (0, 1)
    assert table.column(1).tolist() == [2] * 5
    with pytest.raises(InvalidRequest, match=f"line {line}, column 1") as caught:
        table.column(0)
    assert repr(cell) in str(caught.value)


@pytest.mark.parametrize(
    "text, flags, message",
    [
        ("x y z\n1 2 3\n4 5\n6 7 8\n9 1 2\n", {}, "line 3 .* has 2 cells where the rest have 3"),
        ("1,2,3\n4,5\n6,7,8\n9,1,2\n", {}, "line 2 .* has 2 cells"),
        ("x,y\n1,2\n3,4\n5,5,2\n6,7\n8,9\n", {}, "line 4 .* has 3 cells"),
        ("x    y    z\n1    2    3\n4  5\n6    7    8\n9    1    2\n", {}, "line 3 .* has 2 cells"),
        ("x,y,z\n1,2,3\n4,5,6\n\n1,2\n3,4\n", {}, "several tables"),
        ("6 2\n" + "0.5 1.5\n" * 6, {}, "line 1 .*table's size.*--skip 1"),
        ("x,y\n1,2\n3,4\n5,6\n7", {}, "line 5 .* has 1 cell .*--block"),
        ("x,y\n1,5,2\n3,4\n5,6\n7,8\n", {}, "line 2 .*--skip 2"),
        ("1,2\n" * 20 + "timeout\n3,4\n", {}, "line 21 .* is not a row"),
        ("1,2\n" * 20 + "3;4\n", {}, "line 21"),
        ("x,y\n1,2\n3,4\nx,y\n5,6\n7,8\n", {}, r"several tables.*--block: 1 \(lines 2-3\) and 2 \(lines 5-6\)"),
        ("1 2\n3 4\n\n1 2 3\n4 5 6\n", {}, "several tables"),
        ("x,y\n1,5,2,5\n2,5,3,5\n", {}, "names 2 columns"),
        ("x;y\n1;1,234\n2;2,345\n", {}, "line 2, column 2 .*'1,234'.*--decimal"),
        ("1,5\n2,05\n", {}, "line 2 .*one number or two"),
        ("x;y\n1;987\n2;1.234\n", {}, "line 3, column 2 .*--decimal"),
        ("x;y\n1;0.5\n2;0,5\n", {}, "line 3, .*'0,5' is not a number with a decimal point"),
        ("x,y\n1,2 mV\n2,3 V\n", {}, "'2 mV' is not a number"),
        ("t,y\n01/02/2024,1\n01/03/2024,2\n", {}, "--date-order dmy or --date-order mdy"),
        ("t,y\n2024-02-28,1\n2024-02-30,2\n", {}, "line 3, .*not a date"),
        ("t,y\n2024-01-01T00:00Z,1\n2024-01-01T01:00,2\n", {}, "line 3, .*offset"),
        ("x,y\n" + "1,2\n" * 20 + "read failed\nretrying\n3,4\n", {}, "line 22 .* is not a row"),
        ("x,y\n1,2\nerr,err\n3,4\n5,6\n", {}, "line 3"),
        ("t,y,z\nlow,1,2\nlow,2,3\n1,3,4\n2,4,5\n3,5,6\n", {}, "line 2, .*'low'"),
        ("x,y\n", {}, "no line holds a row of numbers"),
        ("", {}, "is empty"),
        (bytes(range(32)) * 9, {}, "not a text"),
        ("1 2\n", {"skip": 1}, "leaves nothing"),
        ("1 2\n", {"block": 2}, "no such block"),
        ("1 2\n", {"sheet": "a"}, "--sheet is for xlsx"),
        ("1 2\n", {"encoding": "rot13"}, "--encoding"),
        ("1 2\n", {"delimiter": "ab"}, "--delimiter"),
    ],
)
def test_refusal_names_the_cause(read, text, flags, message):
    with pytest.raises(InvalidRequest, match=message):
        read(text, **flags).matrix()


@pytest.mark.parametrize(
    "text, flags, first_column",
    [
        ("1,234;1\n2,345;2\n", {"decimal": ","}, [1.234, 2.345]),
        ("1,234;1\n2,345;2\n", {"decimal": "."}, [1234, 2345]),
        ("1,5\n2,5\n", {"decimal": ","}, [1.5, 2.5]),
        ("1:5\n2:5\n", {"delimiter": ":"}, [1, 2]),
        ("9 9\n1 5\n2 5\n", {"skip": 1}, [1, 2]),
        ("x,y\n1,2\n3,4\nx,y\n5,6\n7,8\n", {"block": 2}, [5, 7]),
        ("1 2\n3 4\n\n# next\n5 6\n", {"block": 1}, [1, 3]),
        ("01/02/2024,1\n01/03/2024,2\n", {"date_order": "mdy"}, [0, 86400]),
        ("01/02/2024,1\n01/03/2024,2\n", {"date_order": "dmy"}, [0, 29 * 86400]),
        ("время,y\n1,2\n".encode("cp1251"), {"encoding": "cp1251"}, [1]),
    ],
)
def test_flag_settles_the_doubt(read, text, flags, first_column):
    assert read(text, **flags).column(0).tolist() == first_column


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    "first, second, seconds",
    [
        ("2024-02-28 23:59:59.25", "2024-03-01 00:00:00", 86400.75),
        ("2024-03-31T01:30:00+01:00", "2024-03-31T03:30:00+0200", 3600),
        ("2024-01-01T00:00Z", "2024-01-01T00:00-03:30", 12600),
        ("20240101T120000", "20240101T120130", 90),
        ("12/01/2024", "13/01/2024", 86400),
        ("1/12/24 11:30 AM", "1/13/24 12:30 AM", 13 * 3600),
        ("01/02/2024 10:00", "01/02/2024 10:01", 60),
        ("01.02.2024", "02.02.2024", 86400),
        ("31 Jan 2024", "01-Feb-2024", 86400),
        ("Wed Aug 22 18:15:25 2012", "Thu Aug 23 18:15:26 2012", 86401),
        ("23:59:30", "00:00:15", 45),
        ("0:00:00", "30:00:00", 108000),
    ],
)
def test_times_become_seconds_from_the_first_row(read, first, second, seconds, delimiter):
    table = read(f"when,y\n{first},1\n{second},2\n".replace(",", delimiter))
    assert table.numeric == (0, 1)
    assert table.column(0).tolist() == [0, seconds]
    assert f"seconds from {first}" in " ".join(table.notes)


@pytest.mark.parametrize("names", ["date time y", "time y"])
def test_date_and_time_in_two_columns_are_joined(read, names):
    table = read(f"{names}\n2024-01-01 23:00:00 5\n2024-01-03 01:00:00 6\n")
    assert table.column(table.find("time", "--x")).tolist() == [0, 26 * 3600]
    assert table.column(table.find("y", "--y")).tolist() == [5, 6]


def test_columns_are_found_by_number_or_name(read):
    table = read("Time (s),T (K),t (ms),U/V,U/mV\n1,2,3,4,5\n")
    assert [table.find(key, "--x") for key in (2, "2", "time", "T", "t", "u/mv")] == [1, 1, 0, 1, 2, 4]
    for key, message in (("U", "matches column 4 .* and column 5"), ("Tmie (s)", "did you mean"), (6, "from 1 to 5")):
        with pytest.raises(InvalidRequest, match=f"--x: .*{message}"):
            table.find(key, "--x")


def test_instrument_files_are_read_unedited(reference_data):
    folder = reference_data / "instruments"
    for case in json.loads((folder / "cases.json").read_text())["cases"]:
        lines = (folder / case["file"]).read_text("latin-1").splitlines()
        numbers = [n for n, line in enumerate(lines, 1) if n >= case["first_data_line"] and line.strip()[:1] not in "#"]
        delimiter = None if case["delimiter"] == "whitespace" else case["delimiter"]
        cells = [lines[n - 1].removesuffix(";").split(delimiter) for n in numbers]
        table = read_table(folder / case["file"])
        assert table.lines.tolist() == numbers
        assert_array_equal(table.matrix(), [[float(c.replace(",", ".").strip() or NAN) for c in row] for row in cells])


def test_nist_files_are_read_unedited(reference_data):
    paths = list((reference_data / "nist").glob("*.dat"))
    assert len(paths) == 27
    for path in paths:
        table = read_table(path)
        assert table.names in (("y", "x"), ("y", "x1", "x2"))
        assert_array_equal(table.matrix(), np.loadtxt(path, skiprows=60))


def test_spreadsheet_day_numbers_are_pointed_out(read):
    table = read("Date,y\n45306,1\n45307,2\n")
    assert table.column(0).tolist() == [45306, 45307]
    assert "count days" in table.notes[-1]


@pytest.mark.parametrize("line", [2, 3, 4])
@pytest.mark.parametrize("form", ["{},{}", "{} {}"])
@pytest.mark.parametrize("cell", ["#DIV/0!", "#VALUE!", "#NAME?", "-1.#IND", "1.#QNAN0", "-nan(ind)"])
def test_a_calculation_without_a_value_is_a_missing_cell(read, cell, form, line):
    lines = [form.format("x", "y"), *[form.format(1.5, 2)] * 3]
    lines[line - 1] = form.format(cell, 2)
    assert_array_equal(read("\n".join(lines)).matrix(), [[NAN if n == line else 1.5, 2] for n in (2, 3, 4)])


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("widths", ["3233", "2333", "3322", "2232", "331333", "1233333"])
def test_under_names_a_short_row_ends_in_blanks(read, widths, delimiter):
    table = read("\n".join(delimiter.join(row) for row in ["xyz", *("123"[: int(width)] for width in widths)]))
    assert_array_equal(table.matrix(), [[1, 2, 3][: int(width)] + [NAN] * (3 - int(width)) for width in widths])
    assert "Cells are lacking on line" in table.notes[0]


@pytest.mark.parametrize("form", ["{:>7}{:>7}{:>7}", "{:<7}{:<7}{:<7}", "{:<7}{:>7}{:>7}"])
def test_a_gap_in_aligned_columns_is_a_blank(read, form):
    cells = [[0.5, 10, 3], [1.5, "", 40.25], ["", 7.5, 5], [12.5, -1, ""], [20, 200.5, 6]]
    table = read("\n".join(form.format(*row).rstrip() for row in ["xyz", *cells]))
    assert_array_equal(table.matrix(), [[cell or NAN for cell in row] for row in cells])
    assert "lines 3-5" in table.notes[0]


@pytest.mark.parametrize(
    "above, below, note",
    [
        ("", "", None),
        ("# run 3\n", "# end\n", None),
        ("Run 3\nby Ann\n\n\n", "", "Passed over lines 1-4 before the table"),
        ("", "# 3.5,7\n", "line 5 ('# 3.5,7') after"),
        ("", "#ERR,7\n", "line 5 ('#ERR,7') after"),
        ("", "\n42\n", "line 6 ('42') after"),
    ],
)
def test_only_what_could_matter_gets_a_note(read, above, below, note):
    notes = read(above + "x,y\n" + rows("{},{}") + below).notes
    assert [note in each for each in notes] == [True] if note else not notes


def test_a_line_with_numbers_that_gives_the_names_is_quoted(read):
    assert "line 1 ('t,400,500')" in read("t,400,500\n" + rows("{},{},1")).notes[0]


def test_a_plotting_directive_names_no_column(read):
    assert read('@ title "x"\n' + rows("{} {}")).names == ("", "")


def _counts(rows, width):
    random = np.random.default_rng(0)
    return random.poisson(500 + 400 * np.sin(np.arange(rows * width) / 15)).reshape(rows, width)


@pytest.mark.parametrize(
    ("header", "values", "lacks_x"),
    [
        ("Sample 12\n", _counts(60, 8), True),
        ("Sample Interval: 2e-6\nCH1 CH2\n", np.random.default_rng(0).normal(0, 1, (50, 2)), True),
        ("Step: 0.02\n", np.c_[np.arange(50) % 25, _counts(50, 1)], False),
        ("Step: 0.02\ndose response\n", np.random.default_rng(0).normal(0, 1, (50, 2)), False),
        ("", np.random.default_rng(0).normal(0, 1, (200, 5)), False),
    ],
)
def test_a_table_of_only_y_offers_no_x(header, values, lacks_x):
    table = read_table((header + "\n".join(" ".join(map(str, row)) for row in values.tolist())).encode())
    assert bool(table.lacks_x) == lacks_x


def test_clock_says_what_a_short_time_is():
    times = [read_table(b"0:00 1\n0:30 2\n1:00 3\n", clock=clock).column(0).tolist() for clock in ("m:s", "h:m")]
    assert times == [[0, 30, 60], [0, 1800, 3600]]
