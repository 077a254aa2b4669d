"""SPEC, JCAMP-DX, Touchstone and Gamry files give their numbers, or a refusal whose advice works."""

import gzip
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fitd import InvalidRequest
from fitd.errors import LimitExceeded
from fitd.tables import contents, read_table

seeded = settings(max_examples=120, derandomize=True, database=None, deadline=None)

SPEC = """#F one
#E 1288809574
#O0 Two Theta  Chi
#o0 tth chi

#S 1  ascan  tth 1 3  2 1
#N 4
#L Two Theta  I0  Det  I0
1.5 10 7 10
2.5 20 8 20
#C Scan aborted after 2 points.
#C Scan resumed.
3.5 30 9 30

#S 2  hklscan  1 1  0 0  2 3  1 1
#@MCA 2C
#@CHANN 100 10 12 1
#@CALIB 1 2 0
#L H  K  L  Det  Det
@A 1 2\\
 3
1.001 0 2 5 50
@A 4 5\\
 6
1.002 0 3 6 60

#S 3  ascan  chi 0 1  5 1
#L Chi  Det
#C Scan aborted after 0 points.

#F two
#E 1288809999

#S 1 dscan th 0 1 2 1
#L Pt_No  th  counts
0 0.25 4
1 0.75 5
2 1.2
"""
GAMRY = """EXPLAIN
TAG\tEISPOT
NOTES\tNOTES\t1\t&Notes...
\t1\t2
OCVCURVE\tTABLE\t3
\tPt\tT\tVf\tOver
\t#\ts\tV vs. Ref.\tbits
\t0\t0.5\t-1.25E-001\t...........
\t1\t1.5\t-1.5E-001\t...........
\t2\t2.5\t-1.75E-001\t..........a
EOC\tQUANT\t-0.29\tOpen Circuit (V)
ZCURVE\tTABLE
\tPt\tFreq\tZreal\tZimag\tZphz
\t#\tHz\tohm\tohm\t°
\t0\t1000\t1.234\t-3.5\t1
\t1\t100.5\t2.345\t-4.5\t2
EXPERIMENTABORTED\tTOGGLE\tT\tExperiment Aborted
"""
TWO_PORT = """! An amplifier
# MHz S RI R 50
!freq ReS11 ImS11 ReS21 ImS21 ReS12 ImS12 ReS22 ImS22
1.5 0.1 0 0 10 0.3 0.4 0.5 0
2.5 0.2 0 0 100 0.3 0.4 0.5 0 ! a remark
1.5 0.7 0.64 69 0.38
2.5 2.7 0.46 -33 0.40
"""
VERSION_2 = """[Version] 2.0
# GHz Z RI R 50
[Number of Ports] 3
[Number of Frequencies] 1
[Reference] 50 75
 50
[Matrix Format] Lower
[Network Data]
5 11 0
21 0 22 0
31 0 32 0 33 0
[End]
"""
# Each form of the same ten points.
POINTS = [1000, 2000, 2001, 2002, 2003, 2003, 2003, -5, 0, 55]
PACKED = {
    "AFFN": "1 1000 2000 2001 2002\n5, 2.003E+03, 2003, 2003 -5 $$ a remark\n9 0 55",
    "PAC": "1+1000+2000+2001+2002+2003\n6+2003+2003-5+0+55",
    "SQZ": "1A000B000B001B002B003\n6B003B003e@E5",
    "SQZDUP": "1A000B000B001B002B003U\n8e@E5",
    "DIF": "1A000J000JJJ\n5B003%%k008NN5\n10E5",
    "DIFDUP": "1A000J000JU\n5B003%Tk008NN5\n10E5",
    "a repeat of the check": "1A000J000JU\n5B003Uk008NN5\n10E5",
    "no checks": "1A000J000JU\n6B003%k008NN5",
    "a last check of 0": "1A000J000JU\n5B003%Tk008NN5\n10@",
    "decimal commas": "1,0 1000,0 2000 2001 2002 2003\n6,0 2003 2003 -5 0 55",
}
NTUPLES = """##TITLE= a
##JCAMP-DX= 5.01
##NTUPLES= NMR SPECTRUM
##VAR_NAME= FREQUENCY, SPECTRUM/REAL, SPECTRUM/IMAG, PAGE NUMBER
##SYMBOL= X, R, I, N
##VAR_DIM= 3, 3, 3, 2
##UNITS= HZ, ARBITRARY UNITS, ARBITRARY UNITS,
##FIRST= 20, 2, 40, 1
##LAST= 0, 6, 60, 2
##FACTOR= 10, 2, 10, 1
##PAGE= N=1
##DATA TABLE= (X++(R..R)), XYDATA
2 1 2 3
##PAGE= N=2
##DATA TABLE= (X++(I..I)), XYDATA
2DJJ
0F
##END NTUPLES= NMR SPECTRUM
##END=
"""


def sequence(data, points=10):
    head = f"##TITLE=ir\n##JCAMP-DX=4.24\n##XUNITS=1/CM\n##XFACTOR=2\n##YFACTOR=0.5\n##NPOINTS={points}\n"
    return f"{head}##FIRSTX=2\n##LASTX=20\n##XYDATA=(X++(Y..Y))\n{data}\n##END=\n"


def block(table, title="ms"):
    return f"##TITLE={title}\n##JCAMP-DX=4.24\n##NPOINTS=3\n##{table}\n##END=\n"


PEAKS = block("PEAK TABLE=(XY..XY)\n15,10 26,20\n27,90")
COMPOUND = f"##TITLE=all\n##DATA TYPE=LINK\n{sequence(PACKED['DIFDUP'])}{PEAKS}##END=\n"
SAMPLES = {
    "SPEC": SPEC,
    "Gamry": GAMRY,
    "Touchstone 1": TWO_PORT,
    "Touchstone 2": VERSION_2,
    "NTUPLES": NTUPLES,
    "compound": COMPOUND,
}


def read(text, **flags):
    return read_table(text.encode(), **flags)


def named(table, name):
    return table.column(table.find(name, "--y")).tolist()


def xy(table):
    return table.column(table.x).tolist(), table.column(table.y).tolist()


def says(table, words):
    return any(words in note for note in table.notes)


def every_number(data):
    tables = [read_table(data, **part.choice) for part, found in contents(data)[1] if not isinstance(found, Exception)]
    return [table.column(index).tolist() for table in tables for index in table.numeric]


def test_a_resumed_scan_is_whole_and_its_repeated_detector_has_one_name():
    table = read(SPEC, scan="1.1")
    assert xy(table) == ([1.5, 2.5, 3.5], [10, 20, 30])
    assert table.find("I0", "--y") == 3 and table.lines.tolist() == [9, 10, 13] and says(table, "aborted")


def test_a_scan_in_reciprocal_space_takes_the_axis_that_moves_and_passes_over_spectra():
    table = read(SPEC, scan=2)
    assert xy(table) == ([2, 3], [50, 60]) and says(table, "--dataset mca")
    with pytest.raises(InvalidRequest, match="give the column's number"):
        table.find("Det", "--y")


def test_the_second_scan_of_a_number_finds_its_motor_and_loses_its_cut_row():
    table = read(SPEC, scan="1.2")
    assert xy(table) == ([0.25, 0.75], [4, 5]) and says(table, "cut short")


def test_mca_spectra_are_a_batch():
    table = read(SPEC, scan=2, dataset="mca")
    assert [table.column(index).tolist() for index in table.batch] == [[1, 2, 3], [4, 5, 6]]
    assert named(table, "channel") == [10, 11, 12] and named(table, "energy") == [21, 23, 25]


@pytest.mark.parametrize("form", PACKED)
def test_every_packed_form_gives_the_same_points(form):
    assert xy(read(sequence(PACKED[form]))) == (list(range(2, 21, 2)), [y / 2 for y in POINTS])


@pytest.mark.parametrize(
    "table",
    [
        "PEAK TABLE=(XY..XY)\n15,10 26,20\n27,90",
        "PEAK TABLE=(XYW..XYW)\n15, 10, 1; 26, 20, 1\n27, 90, 2",
        "XYPOINTS=(XY..XY)\n15;10\n26;20\n27;90",
        "XYDATA=(XY..XY)\n15,0\t10,0\n26,0\t20,0\n27,0\t90,0",
        "PEAK ASSIGNMENTS=(XYMA)\n(15, 10, S, <C(1)>)\n(26, 20,, <2,\n3>) (27, 90, D, <>)",
    ],
)
def test_pairs_are_read_however_they_are_parted(table):
    assert xy(read(block(table))) == ([15, 26, 27], [10, 20, 90])


def test_real_and_imaginary_pages_stand_side_by_side():
    table = read(NTUPLES)
    assert xy(table) == ([20, 10, 0], [2, 4, 6]) and named(table, "complex") == [2 + 40j, 4 + 50j, 6 + 60j]
    assert xy(read(NTUPLES, dataset="imag"))[1] == [40, 50, 60]


def test_a_compound_file_gives_its_spectrum_and_keeps_each_blocks_factors_apart():
    assert len(table := read(COMPOUND)) == 10 and says(table, "--dataset chooses 2")
    assert xy(read(COMPOUND, dataset="ms")) == ([15, 26, 27], [10, 20, 90])


def test_a_huge_repeat_is_refused_before_it_is_made():
    with pytest.raises(LimitExceeded):
        read(sequence("1As99999999999", points=10**12))


def test_a_two_port_has_s21_before_s12_and_its_noise_apart():
    table = read(TWO_PORT)
    assert xy(table) == ([1.5e6, 2.5e6], [0.1, 0.2]) and named(table, "S12") == [0.3 + 0.4j] * 2
    forms = [named(table, f"s21_{form}") for form in ("db", "mag", "phase", "re", "im")]
    assert_allclose(forms, [[20, 40], [10, 100], [90, 90], [0, 0], [10, 100]])
    assert xy(read(TWO_PORT, dataset="noise")) == ([1.5e6, 2.5e6], [0.7, 2.7])


@pytest.mark.parametrize(("y", "x"), [("5", 1.5), ("ImS21", 1.5), ("col4 + col5", 1.5), ("2*S21_im", 1.5e6)])
def test_the_files_own_columns_go_with_its_own_frequency(y, x):
    assert xy(read(TWO_PORT, columns=[y]))[0][0] == x


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize(("ports", "form"), [(1, "ma"), (2, "db"), (3, "ri"), (4, "db"), (5, "ma"), (11, "ri")])
def test_networks_that_scikit_rf_writes_come_back_without_their_name(ports, form, version):
    import skrf

    s = np.random.default_rng(ports).normal(size=(3, ports, ports, 2)) @ [1, 1j]
    network = skrf.Network(frequency=skrf.Frequency(1, 3, 3, "MHz"), s=s, name="a")
    table = read(network.write_touchstone(return_string=True, form=form, version=version))
    assert_array_equal(table.column(table.x), network.f)
    for i, j in np.ndindex(ports, ports):
        assert_allclose(named(table, f"S{i + 1}{'_' * (max(i, j) > 8)}{j + 1}"), s[:, i, j])


def test_half_a_matrix_is_mirrored():
    lower, upper = read(VERSION_2), read(VERSION_2.replace("Lower", "Upper"))
    assert named(lower, "Z23") == named(lower, "Z32") == [32] and named(lower, "Z22") == [22]
    assert named(upper, "Z31") == [22] and named(upper, "Z22") == [31]


def test_version_2_may_order_a_two_port_by_rows_and_name_its_modes():
    text = "[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n{}[Network Data]\n"
    text += "1 1 0 2 0 3 0 4 0\n"
    assert named(read(text.format("")), "S12") == [2]
    assert named(read(text.format("[Mixed-Mode Order] D1,2 C1,2\n")), "Scd11") == [3]


def test_version_1_is_normalised_to_its_resistance():
    table = read("# kHz H RI R 10\n1 2 0 2 0 2 0 2 0\n")
    assert_allclose([named(table, name)[0] for name in ("H11", "H21", "H22", "2")], [20, 2, 0.2, 2])


def test_rows_without_a_square_matrix_stay_plain_columns():
    table = read("# Hz S RI R 50\n1 2 3 4 5\n2 3 4 5 6\n")
    assert named(table, "4") == [4, 5] and says(table, "no square matrix")


def test_gamry_takes_the_measurement_and_not_the_longer_wait_before_it():
    table = read(GAMRY)
    assert xy(table) == ([1000, 100.5], [1.234, 2.345]) and named(table, "Z") == [1.234 - 3.5j, 2.345 - 4.5j]
    assert says(table, "aborted") and says(table, "OCVCURVE")
    assert xy(read(GAMRY, dataset="ocvcurve")) == xy(read(GAMRY, columns=["Vf", "T"]))


def test_gamry_names_no_x_for_an_unknown_experiment():
    assert read("EXPLAIN\nTAG\tOWN\nCURVE\tTABLE\n\tPt\tT\tVf\n\t#\ts\tV\n\t0\t1\t2\n").lacks_x


@pytest.mark.parametrize(
    ("text", "flags", "cause", "advice"),
    [
        (SPEC, {}, "there are 3 scans; choose with --scan: 1.1 ", {"scan": "1.1"}),
        (SPEC, {"scan": 1}, r"2 scans have the number 1.* 1\.2 ", {"scan": "1.2"}),
        (SPEC, {"scan": 9}, "the file has 1.1, 2, 3 and 1.2", {"scan": 2}),
        (SPEC, {"scan": 2, "dataset": "a"}, "--dataset: mca", {"scan": 2, "dataset": "mca"}),
        (SPEC, {"scan": 1.1, "dataset": "a"}, "leave out --dataset", {"scan": 1.1}),
        (PEAKS + PEAKS, {}, r"--dataset: 1 \(ms, peaks\) and 2", {"dataset": "2"}),
        (sequence("1 1.5 2 3 4 5 6 7 8 9 10"), {"decimal": ","}, "leave out --decimal", {}),
        ("##XYPOINTS=(XY..XY)\n1,5 2,5\n2,5 3,5\n##END=", {}, "two numbers or four", {"decimal": ","}),
        (TWO_PORT, {"dataset": "S21"}, "give --dataset noise", {"dataset": "noise"}),
        (GAMRY.replace("OCVCURVE", "CURVE1"), {}, "--dataset: CURVE1 and ZCURVE", {"dataset": "CURVE1"}),
        (GAMRY.partition("\t0\t1000")[0], {}, "ZCURVE has no points.*OCVCURVE", {"dataset": "OCVCURVE"}),
    ],
    ids=range(11),
)
def test_a_refusal_names_flags_that_work(text, flags, cause, advice):
    with pytest.raises(InvalidRequest, match=cause):
        read(text, **flags)
    assert len(read(text, **advice))


@pytest.mark.parametrize(
    ("text", "good", "bad", "cause"),
    [
        (SPEC.partition("#S 2")[0], "2.5 20 8 20", "2.5 20", "line 10 has 2 cells"),
        (SPEC.partition("#S 2")[0], "#C Scan resumed.", "#L a  b  c  d", "#L lines that differ"),
        (SPEC[SPEC.index("#S 2") : SPEC.index("#S 3")], " 3\n1.001", " 3\\\n1.001", "line 6 "),
        (COMPOUND, "5B003%", "5B004%", "the Y check fails: line 13"),
        (COMPOUND, "NPOINTS=10", "NPOINTS=11", "11 points are announced"),
        (COMPOUND, "LASTX=20", "LASTX=200", "the X check fails"),
        (COMPOUND, "##FIRSTX=2\n", "", "x cannot be found"),
        (COMPOUND, "YFACTOR=0.5", "YFACTOR=1/2", "not a number"),
        (COMPOUND, "(X++(Y..Y))", "(X)", "not one that is read"),
        (PEAKS, "\n27,90", "", "3 points are announced"),
        (PEAKS.replace("##NPOINTS=3\n", ""), "##END=", "", "may be cut short"),
        (TWO_PORT, "1.5 0.7 0.64 69 0.38\n2.5 2.7 0.46 -33 0.40", "3.5 0.3 0 0 9", "line 6 has 4 numbers, not 8"),
        (TWO_PORT, "2.5 0.2", "# Hz S DB R 50\n2.5 0.2", "a second set of data"),
        (TWO_PORT, " 100 ", " 1OO ", "'1OO' is not a number"),
        (TWO_PORT, " RI ", " IR ", "unknown option 'IR'"),
        (VERSION_2, "Frequencies] 1", "Frequencies] 2", "2 frequencies are announced"),
        (VERSION_2, " 33 0", "", "has 10 numbers, not 12"),
        (GAMRY, "\t1\t100.5", "EOC\tQUANT\t1\n\t1\t100.5", "outside any table"),
    ],
    ids=range(18),
)
def test_damage_is_refused(text, good, bad, cause):
    assert len(read(text))
    with pytest.raises(InvalidRequest, match=cause):
        read(text.replace(good, bad))


@pytest.mark.parametrize("head", ["# Hz dB", "# S R", "#S 1 2\n#x y", "## TITLE=a", "#F force\n#E energy", "EXPLAIN"])
def test_an_ordinary_table_is_not_claimed(head):
    assert read(f"{head}\n1.5 2\n2.5 4\n3.5 5\n").format == "text"


@pytest.mark.parametrize("name", SAMPLES)
def test_other_encodings_and_line_ends_give_the_same(name):
    text = SAMPLES[name]
    expected = every_number(text.encode())
    assert expected
    for end, encoding in ("\r\n", "utf-8-sig"), ("\r", "cp1252"), ("\r\n", "utf-16"):
        assert every_number(gzip.compress(text.replace("\n", end).encode(encoding))) == expected


@pytest.mark.parametrize(
    ("delimiter", "mark", "quote"), [(",", ".", ""), (";", ",", ""), (",", ",", '"'), ("\t", ",", "")]
)
@pytest.mark.parametrize("name", ["SPEC", "Gamry", "Touchstone 1"])
def test_a_spreadsheets_copy_gives_the_same(name, delimiter, mark, quote):
    def saved(line):
        cells = line.split("\t") if name == "Gamry" else line.split() if line[:1].isdigit() else [line]
        cells = cells[: cells.index("!")] if "!" in cells else cells
        cells = [quote + re.sub(r"(?<=\d)\.(?=\d)", mark, cell) + quote for cell in cells]
        return delimiter.join(cells + [""] * (10 - len(cells)))

    text = SAMPLES[name]
    assert every_number("\n".join(map(saved, text.splitlines())).encode()) == every_number(text.encode())


PIECES = st.sampled_from([*'0159.,;-+ \t\n\n#@\\!"()<>[]=$?EJTs%', "", "1e999", "nan", "9" * 30, "##END=\n", "²"])
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), PIECES.map(str.encode) | st.binary()), max_size=4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
@seeded
@given(edits=EDITS)
def test_any_damage_gives_a_table_or_a_refusal(name, edits):
    data = SAMPLES[name].encode()
    for place, lost, piece in edits:
        at = int(place * len(data))
        data = data[:at] + piece + data[at + lost :]
    with suppress(InvalidRequest):
        for part, found in contents(data)[1]:
            if isinstance(found, Exception):
                assert "\n" not in str(found)
            else:
                table = read_table(data, **part.choice)
                assert all(len(table.column(index)) == len(table) for index in table.numeric)
