"""Other people's files go through `fitd fit` as they are. No flag says how to read them."""

import json

import pytest

from tests.harness.command import as_json, pairs

COLUMNS_AND_ROWS = {
    "muon": "--sigma 3 --range 0.1:15",
    "raman": "--x 4 --y 8 --range 450:590",
    "tcspc": "--sigma sqrt(y) --range 1060:3000",
    "eis_battery": "--imag 3 --where col3<0",
    "eis_Circuit1": "--y 5 --imag 6",
    "s21": "--y col2+1j*col3",
    "rabi": "--sigma 3",
    "confocal": "--image --range x1=40:56,x2=41:53",
    "decay_silver": "--sigma 3",
    "density": "--sigma 5",
    "soundvel": "--x x=1,branch=where(line<48,-1,1)",
    "osl": "--sigma sqrt(y)",
}
NIST = [
    *("Bennett5", "BoxBOD", "Chwirut1", "Chwirut2", "DanWood", "ENSO", "Eckerle4", "Gauss1", "Gauss2", "Gauss3"),
    *("Hahn1", "Kirby2", "Lanczos1", "Lanczos2", "Lanczos3", "MGH09", "MGH10", "MGH17", "Misra1a", "Misra1b"),
    *("Misra1c", "Misra1d", "Nelson", "Rat42", "Rat43", "Roszman1", "Thurber"),
]


@pytest.mark.parametrize("name", COLUMNS_AND_ROWS)
def test_an_instruments_file_gives_the_reference(reference_data, name):
    folder = reference_data / "instruments"
    (case,) = (case for case in json.loads((folder / "cases.json").read_text())["cases"] if case["id"].startswith(name))
    start = case["alternative_start" if name == "eis_battery" else "start"]  # the other leads to a higher minimum
    model = "--model", case["model"], "--start", pairs(start), "--absolute-sigma=no"
    result, reference = (
        as_json("fit", folder / case["file"], *model, *COLUMNS_AND_ROWS[name].split()),
        case["reference"],
    )
    assert result["dof"] == reference["dof"]
    assert result["chi2"] == pytest.approx(reference["rss"], rel=1e-7)
    for parameter, error in reference["standard_errors"].items():
        assert abs(result["params"][parameter] - reference["parameters"][parameter]) < 0.01 * error
        assert result["stderr"][parameter] == pytest.approx(error, rel=0.01, abs=0)


@pytest.mark.parametrize("name", NIST)
def test_a_nist_file_gives_the_certified_values(reference_data, name):
    case = json.loads((reference_data / "nist" / "index.json").read_text())[name]
    model = "--model", case["model"], "--start", pairs(zip(case["parameters"], case["start2"], strict=True))
    response = ("--y", case["response"]) if case["response"] != "y" else ()
    result = as_json("fit", reference_data / "nist" / case["file"], *model, *response)
    assert result["source"]["lines"] == [[case["first_data_line"], case["last_data_line"]]]
    assert [result["params"][name] for name in case["parameters"]] == pytest.approx(case["certified"], rel=1e-4, abs=0)
    if name != "Lanczos1":  # its residuals are rounding errors
        errors = [result["stderr"][name] for name in case["parameters"]]
        assert errors == pytest.approx(case["certified_sd"], rel=1e-3, abs=0)
