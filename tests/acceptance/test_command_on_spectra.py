"""Public SPEC, JCAMP-DX, Touchstone and Gamry files give their reference fits."""

import json

import pytest

from tests.harness.command import as_json, pairs

FLAGS = {
    "spec_APS.dat": ["--scan", 1],
    "ms_118-96-7.jdx": [],
    "ir_ethanol2.jdx": [],
    "nmr_o06.jdx": [],
    "Agilent_E5071B.s4p": ["--y", "S21_dB"],
    "eis_gamry.DTA": [],
}


@pytest.mark.parametrize("name", FLAGS)
def test_a_public_file_gives_its_reference_fit(reference_data, name):
    folder = reference_data / "formats"
    (case,) = [case for case in json.loads((folder / "cases.json").read_text()) if case["file"] == name]
    span = ["--range={}:{}".format(*case["select"]["range"])] if "range" in case["select"] else []
    found = as_json(
        "fit", folder / name, "--model", case["model"], "--start", pairs(case["start"]), *span, *FLAGS[name]
    )
    assert found["n_points"] == case["points"]
    for parameter, value in case["expected"].items():
        assert found["params"][parameter] == pytest.approx(value, abs=0.05 * case["expected_stderr"][parameter])
