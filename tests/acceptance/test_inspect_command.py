"""`fitd inspect`, and the line in which every run says what it took."""

import json
import shlex

import pytest

from tests.harness.command import as_json, command, complaint

LINE = "--model", "a*x + b"


def test_every_part_that_it_lists_can_be_fitted_with_its_flags(reference_data):
    folder = reference_data / "formats"
    for case in json.loads((folder / "cases.json").read_text()):
        [found] = as_json("inspect", folder / case["file"])
        assert found["format"] != "text"
        for part in [each for each in found["parts"] if "columns" in each][:3]:
            y = part["defaults"].get("y") or part["columns"][-1]["number"]
            flags = *shlex.split(part["flags"]), "--x", "index", "--y", y
            source = as_json("fit", folder / case["file"], *LINE, *flags)["source"]
            assert source["rows"] == part["rows"] and source["format"] in source["read"]


def test_a_run_says_in_one_line_what_it_took(reference_data):
    folder = reference_data / "formats"
    assert (
        "Read: SPEC, scan 1; x = mr; y = I0; 31 points\n"
        in command("fit", folder / "spec_APS.dat", "--scan=1", *LINE).stdout
    )
    detectors = as_json("fit", folder / "xrf_srm1832.mca", *LINE, "--batch=columns")["source"]
    assert detectors["read"].endswith("x = energy1 (keV); y = detector1 to detector4; 4 fits of 2,048 points")


def test_the_blocks_of_a_text_are_its_parts(tmp_path):
    (path := tmp_path / "two.txt").write_text("t a\n1 2\n2 4\n3 7\nSecond run\nt b\n1 1\n2 2\n3 4\n")
    shown = command("inspect", path).stdout
    assert (
        "there are several tables" in shown
        and "--block 2: lines 7-9\n  3 rows. Columns for --x and --y: 1 t, 2 b" in shown
    )


def test_a_table_of_only_y_is_refused_and_the_advice_works(tmp_path):
    rows = [f"{n * 37 % 11} {n * 53 % 13}" for n in range(40)]
    (path := tmp_path / "scope.txt").write_text("\n".join(["Sampling rate: 1000", "A1 A2", *rows]))
    assert "give --x index" in complaint("fit", path, *LINE)
    assert as_json("fit", path, *LINE, "--x", "index")["source"]["read"] == "text; x = index; y = A1; 40 points"


@pytest.mark.parametrize("content", [b"", b"%PDF-1.7\n"])
def test_a_file_that_cannot_be_read_is_named(tmp_path, content):
    (path := tmp_path / "other").write_bytes(content)
    assert "other" in complaint("inspect", path)
