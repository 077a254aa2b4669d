"""MAT, TIFF, FITS, TDMS, .xls and .ods files; and what every container does with damage and with huge claims."""

import datetime
import io
import struct
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import xlwt
from astropy.io.fits import BinTableHDU, Column, CompImageHDU, Header, ImageHDU, PrimaryHDU
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fitd import InvalidRequest
from fitd.tables import contents, read_table
from tests.harness.command import as_json, complaint
from tests.harness.containers import (
    LINE,
    X,
    Y,
    fits,
    mat,
    mat73,
    ods,
    ods_cell,
    ods_row,
    tdms,
    tiff,
    written,
    zipped,
)

CUBE = np.arange(60, dtype=np.uint16).reshape(2, 5, 6)
WAVEFORM = {"wf_start_offset": 1.0, "wf_increment": 0.5, "unit_string": "V"}
GENERATIONS = {
    "4": lambda variables: mat(variables, format="4"),
    "6": mat,
    "7": lambda variables: mat(variables, do_compression=True),
    "7.3": mat73,
}


def slope(content, *flags):
    return pytest.approx(as_json("fit", "-", *LINE, *flags, input=content)["params"]["a"], rel=0.01)


def refusal(content, *flags):
    return complaint("fit", "-", *LINE, *flags, input=content)


def xls(rows):
    book = xlwt.Workbook()
    book.add_sheet("Cover").write(0, 0, "Read me")
    page = book.add_sheet("Data")
    for (row, column), value in np.ndenumerate(np.array(rows, object)):
        is_date = isinstance(value, datetime.datetime)
        page.write(row, column, value, xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm" if is_date else "general"))
    return written(book.save)


@pytest.mark.parametrize("save", GENERATIONS.values(), ids=GENERATIONS)
def test_mat_variables_keep_their_orientation(save):
    assert slope(save({"signal": Y[:, None], "t": X, "gain": 2.0})) == 3
    content = save({"m": np.c_[X, Y, 2 * Y], "t": X, "z": Y + 1j * X})
    assert "'m' (9, 3)" in refusal(content)
    assert slope(content, "--dataset", "m") == 3
    assert slope(content, "--x", "t", "--y", "m") == [1, 3, 6]
    assert slope(content, "--x", "t", "--dataset", "m", "--y", "3") == 6
    assert_array_equal(read_table(content, dataset="z").column(0), Y + 1j * X)


def test_mat_structures_cells_and_pages():
    cells = np.array([X, "text"], object)
    content = mat({"run": {"t": X, "inner": {"v": Y}}, "cells": cells, "pages": CUBE}, do_compression=True)
    assert slope(content, "--x", "run.t", "--y", "run.inner.v") == 3
    assert slope(content, "--x", "cells/1", "--y", "v") == 3
    pages = scipy.io.loadmat(io.BytesIO(content))["pages"]
    for each in content, mat73({"pages": CUBE * 1.0}):
        assert_array_equal(read_table(each, dataset="pages").array[4], pages[:, :, 4])


def test_mat_text_is_no_column_and_two_signals_are_not_fitted_against_each_other():
    assert read_table(mat73({"t": X, "y": Y, "name": np.ones(9, "u2")})).names == ("t", "y")
    content = mat({"a": np.sin(X), "b": np.cos(X)})
    assert "--x index" in refusal(content)
    assert slope(content, "--x", "index") != 0


@pytest.mark.parametrize(
    "content",
    [
        tiff(CUBE),
        tiff(*CUBE),
        tiff(*CUBE, metadata=None),
        tiff(CUBE, imagej=True),
        tiff(CUBE, compression="lzw", predictor=True),
        tiff(CUBE, compression="zlib", tile=(16, 16)),
    ],
    ids=["whole", "singly", "bare", "imagej", "lzw", "tiles"],
)
def test_a_tiff_stack_is_a_batch_of_images(content):
    assert_array_equal(read_table(content).array, CUBE)
    found = as_json("fit", "-", "--model", "a*x + b*y + c", input=content)["params"]
    assert_allclose([found[name] for name in "abc"], [[1, 1], [6, 6], [0, 30]], atol=1e-6)


def test_tiff_colours_series_and_calibration():
    colours = np.arange(90, dtype=np.uint8).reshape(5, 6, 3)
    assert_array_equal(read_table(tiff(colours, photometric="rgb")).array[1], colours[..., 1])
    content = tiff(CUBE[0], CUBE[1, :4])
    assert "--dataset from 1 (5, 6) and 2 (4, 6)" in refusal(content)
    assert_array_equal(read_table(content, dataset="2").array, CUBE[1, :4])
    signed = tiff(CUBE, imagej=True, metadata={"cf": 0, "c0": -32768.0, "c1": 1.0})
    assert_array_equal(read_table(signed).array, CUBE - 32768.0)
    content = tiff(np.repeat(CUBE, 2, 0))
    assert "give --x frame" in refusal(content)
    assert slope(content, "--x", "frame") == [12] * 30


def test_fits_images_are_scaled_and_have_blanks():
    image = PrimaryHDU(CUBE.astype("i2"))
    image.header.update(BSCALE=0.1, BZERO=1e9, BLANK=7)
    table = read_table(fits(image, ImageHDU(CUBE + 1.0, name="ERR")))
    assert_array_equal(table.array, np.where(CUBE == 7, np.nan, CUBE * 0.1 + 1e9))
    assert_array_equal(table.errors, CUBE + 1)
    assert_array_equal(read_table(fits(PrimaryHDU(), CompImageHDU(CUBE))).array, CUBE)


@pytest.mark.parametrize(
    "cards",
    [
        {"CTYPE1": "WAVE", "CDELT1": 2e-9},
        {"CTYPE1": "WAVE", "CD1_1": 2e-9, "CDELT1": 1.0},
        {"CTYPE1": "WAVE", "PC1_1": 2.0, "CDELT1": 1e-9},
        {"CTYPE1": "WAVE-LOG", "CDELT1": 2e-8},
    ],
)
@pytest.mark.filterwarnings("ignore:cdelt will be ignored")
def test_a_fits_spectrum_has_the_axis_that_wcslib_gives(cards):
    unit = PrimaryHDU(Y, Header(cards | {"CRVAL1": 5e-7, "CRPIX1": 3.0, "CUNIT1": "m"}))
    table = read_table(fits(unit))
    assert table.title(table.x) == "WAVE (m)"
    assert_allclose(table.column(table.x), WCS(unit.header).wcs_pix2world(np.arange(9), 0)[0], rtol=1e-12)


def test_a_fits_axis_that_is_not_understood_is_not_invented():
    content = fits(PrimaryHDU(Y, Header({"CTYPE1": "WAVE-F2W", "CRVAL1": 1.0, "CDELT1": 1.0})))
    assert "no axis" in refusal(content)
    assert slope(content, "--x", "index") == 1.5


def test_a_wrong_fits_checksum_is_noted():
    content = written(lambda file: PrimaryHDU(Y).writeto(file, checksum=True))
    assert not read_table(content).notes
    assert "DATASUM" in read_table(content[:2881] + b"\1" + content[2882:]).notes[-1]


def test_fits_tables_by_rows_and_in_one_row():
    columns = [Column("FLUX", "J", null=-1, array=[2, -1, 6]), Column("TIME", "D", "s", array=[1, 2, 3])]
    rows = BinTableHDU.from_columns(columns, name="A")
    rows.header.update(TSCAL1=0.5, TZERO1=10)
    cells = BinTableHDU.from_columns([Column("FLUX", "9D", array=[Y]), Column("WAVE", "9D", array=[X])], name="B")
    content = fits(PrimaryHDU(), rows, cells)
    assert "1 (A table" in refusal(content)
    table = read_table(content, dataset="1")
    assert table.title(table.x) == "TIME (s)"
    assert_array_equal(table.column(table.y), [11, np.nan, 13])
    assert slope(content, "--dataset", "b") == 3


def test_tdms_channels_are_scaled_on_their_own_time():
    scale = {"NI_Scaling_Status": "unscaled", "NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear"}
    scale |= {"NI_Scale[0]_Linear_Slope": 2.0, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    fast = ("G", "Dev1/ai0", Y, WAVEFORM), ("G", "Dev1/ai1", Y, WAVEFORM | scale)
    table = read_table(tdms(*fast))
    assert (table.title(table.x), table.title(table.y)) == ("Time (s)", "Dev1/ai0 (V)")
    assert_allclose(table.matrix().T, [Y, 2 * Y + 1, X])
    content = tdms(*fast, ("G", "slow", Y, WAVEFORM | {"wf_increment": 1.5}))
    assert "'G/Dev1/ai0' and 'G/slow'" in refusal(content)
    assert slope(content, "--y", "Dev1/ai1") == 6
    assert slope(content, "--dataset", "G/Dev1/ai1") == 6
    assert slope(content, "--dataset", "G/slow") == 1
    assert "Unsupported scale" in refusal(tdms(("G", "a", Y, WAVEFORM | scale | {"NI_Scale[0]_Scale_Type": "New"})))
    assert "which array is x" in refusal(tdms(("G", "a", np.sin(X), {}), ("G", "b", np.cos(X), {})))


def test_xls_and_ods_are_read_as_xlsx_is():
    noon, later = datetime.datetime(2024, 1, 2, 12), datetime.datetime(2024, 1, 3)
    rows = ods_row(ods_cell(None, 1024), repeats=2) + ods_row(*(ods_cell(n, kind="string") for n in ("t", "a", "b")))
    rows += ods_row(ods_cell(noon.isoformat(), kind="date"), ods_cell(1.234, 2), ods_cell(None, 16000))
    rows += ods_row(ods_cell("2024-01-03", kind="date"), ods_cell(0), ods_cell(5), repeats=2)
    rows += ods_row(ods_cell(None, 16384), repeats=1_048_000)
    cells = [[None] * 3] * 2 + [["t", "a", "b"], [noon, 1.234, 1.234]] + [[later, 0, 5]] * 2
    for content in xls(cells), ods({"Cover": ods_row(ods_cell("Read me", kind="string")), "Data": rows}):
        table = read_table(content)
        assert (table.names, table.lines.tolist(), table.part) == (("t", "a", "b"), [4, 5, 6], "sheet Data")
        assert_array_equal(table.matrix(), [[0, 1.234, 1.234], [43200, 0, 5], [43200, 0, 5]])
        assert [part.flags for part, _ in contents(content)[1]] == ["--sheet Cover", "--sheet Data"]


SAMPLES = {
    **{f"mat {name}": save({"t": X, "y": Y}) for name, save in GENERATIONS.items() if name != "7.3"},
    "mat structure": mat({"run": {"t": X, "y": Y, "c": np.array(["a", 1.0], object)}}),
    "tiff": tiff(*CUBE, metadata=None, compression="zlib"),
    "fits": fits(PrimaryHDU(np.arange(720.0))),
    "tdms": tdms(("G", "a", Y, WAVEFORM)),
    "ods": ods({"Data": ods_row(ods_cell(1, 2), repeats=3)}),
    "xls": xls([[1, 2], [3, 4]]),
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("share", [0.45, 0.7, 0.99])
def test_a_file_that_is_cut_short_is_refused(name, share):
    with pytest.raises(InvalidRequest):
        read_table(SAMPLES[name][: int(len(SAMPLES[name]) * share)])


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(4, 4000), st.binary(min_size=1, max_size=4)), max_size=4), st.binary(max_size=40))
def test_any_damage_gives_a_table_or_a_refusal(name, changes, tail):
    content = bytearray(SAMPLES[name])
    for place, new in changes:
        start = place % len(content)
        content[start : start + len(new)] = new
    for each in content, content[:128] + tail:
        try:
            assert len(read_table(bytes(each), max_file_mb=16))
        except InvalidRequest as error:
            assert "\n" not in str(error)


def huge_claims():
    def header(file):
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)})

    def sparse(file):
        with h5py.File(file, "w") as root:
            root.create_dataset("y", (10**5, 10**5), "f8", chunks=(10, 10))

    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD20000"] = 1
    wide = tiff(np.zeros((77, 77), "u2"), metadata=None, compression="zlib")
    packed = fits(PrimaryHDU(), CompImageHDU(np.zeros((77, 77), "i2")))
    for axis in b"12":
        packed = packed.replace(b"ZNAXIS%c =%21d" % (axis, 77), b"ZNAXIS%c =%21d" % (axis, 10**5))
    small, large = struct.pack("<2i", 1, 9), struct.pack("<2i", 10**5, 10**5)
    with zipfile.ZipFile(bomb := io.BytesIO(), "w") as archive:
        archive.writestr("xl/sharedStrings.xml", " ")
        archive.filelist[0].file_size = 1 << 30
    return {
        "npy": written(header),
        "npz": zipped({"y.npy": written(header)}),
        "hdf5": written(sparse),
        "mat": mat({"y": Y}).replace(small, large),
        "mat cells": mat({"y": np.array([1.0] * 9, object)}).replace(small, large),
        "tiff": wide.replace(struct.pack("<II", 1, 77), struct.pack("<II", 1, 10**5)),
        "fits": packed,
        "ods": ods({"Data": ods_row(ods_cell(1, 10**4), repeats=10**6)}),
        "xlsx": written(book.save),
        "xlsx member": bomb.getvalue(),
    }


CAPPED = """
import resource, sys, psutil, astropy.io.fits, h5py, openpyxl, tifffile
from fitd.errors import LimitExceeded
from fitd.tables import read_table
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (300 << 20), -1))
for path in sys.argv[1:]:
    try:
        read_table(path)
    except LimitExceeded as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_a_huge_claim_is_refused_under_a_cap_on_memory(tmp_path):
    claims = huge_claims()
    for name, content in claims.items():
        (tmp_path / name).write_bytes(content)
    done = subprocess.run([sys.executable, "-c", CAPPED, *claims], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.count("--max-file-mb") == len(claims), done.stdout + done.stderr


def test_the_limit_can_be_raised():
    content = written(lambda file: np.savez_compressed(file, y=np.zeros(200_000)))
    with pytest.raises(InvalidRequest, match="--max-file-mb"):
        read_table(content, max_file_mb=1)
    assert len(read_table(content, max_file_mb=2)) == 200_000
