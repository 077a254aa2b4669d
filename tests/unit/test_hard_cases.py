"""The reference folder's hard cases, each as a formula and as a Python function."""

import json
import re

import numpy as np
import pytest

import fitd
from tests.harness.references import flags, function_of

RIGHT = ["timestamp-line", "picoamp-with-bounds", "float32-axis", "integer-data", "optimum-at-zero", "start-on-bound"]
RIGHT += ["exp-underflow-plateau", "power-at-x-zero", "absolute-sigma"]
REFUSED = {
    "nan-in-y": r"\by\b.*\b4\b.*\b13\b",
    "zero-sigma-empty-bin": r"sigma.*0-4, 19 and 20.*(?i:poisson)",
    "m-less-than-n": r"3 points.*4 free",
}
FLAGGED = {
    "optimum-on-bound": ("on_bound", {"c"}),
    "redundant-parameters": ("undetermined", {"a", "b"}),
    "m-equals-n": ("no_degrees_of_freedom", set()),
}


@pytest.fixture(scope="module")
def cases(reference_data):
    return {case["id"]: case for case in json.loads((reference_data / "hard_cases.json").read_text())["cases"]}


@pytest.fixture(params=["formula", "function"])
def fit(request):
    def run(case, **keywords):
        types = case.get("dtype", {})
        data = {k: np.array(case[k], float).astype(types.get(k, float)) for k in ("x", "y", "sigma") if k in case}
        model = case["expression"] if request.param == "formula" else function_of(case["expression"], case["start"])
        return fitd.fit(model, **data, start=case["start"], bounds=case.get("bounds"), **keywords)

    return run


def check(result, expected, params=None, errors="stderr"):
    assert result.converged
    for name, value in expected["params"].items():
        miss = abs((params or result.params)[name] - value)
        assert miss <= expected["rtol"] * abs(value) + expected.get("atol", {}).get(name, 0), name
        if name in expected.get("stderr", {}):
            assert miss <= expected["max_error_in_stderr"] * expected["stderr"][name], name
            if name in result.stderr:
                assert result.stderr[name] == pytest.approx(expected[errors][name], rel=expected["stderr_rtol"], abs=0)
    assert result.chi2 == pytest.approx(expected["chi2"], rel=1e-4, abs=0 if expected["chi2"] else 1e-20)
    assert result.dof == expected["dof"]


def test_no_case_is_left_out(cases):
    assert set(cases) == {*RIGHT, *REFUSED, *FLAGGED, "exp-overflow-at-start"}


@pytest.mark.parametrize("name", RIGHT)
def test_right(cases, fit, name):
    result = fit(cases[name])
    check(result, cases[name]["expect"])
    assert flags(result).keys() <= {"chi2_implausible"}


@pytest.mark.parametrize("name", REFUSED)
def test_refused(cases, fit, name):
    with pytest.raises(fitd.InvalidRequest, match=REFUSED[name]):
        fit(cases[name])


@pytest.mark.parametrize("name", FLAGGED)
def test_flagged(cases, fit, name):
    result, (code, named) = fit(cases[name]), FLAGGED[name]
    assert flags(result)[code] == named
    assert all(np.isnan(result.stderr[parameter]) for parameter in named or result.params)
    p = result.params
    check(result, cases[name]["expect"]["reference"], p | {"A": p["a"] * np.exp(p["b"])} if "b" in p else p)


@pytest.mark.parametrize(("absolute", "errors"), [(None, "stderr"), (False, "stderr_if_rescaled")])
def test_omitted_rows_take_their_sigma_along(cases, fit, absolute, errors):
    result = fit(cases["nan-in-y"], nan_policy="omit", absolute_sigma=absolute)
    check(result, cases["nan-in-y"]["expect"]["if_rows_omitted"], errors=errors)
    assert result.omitted_rows == (4, 13)


def test_overflow_at_the_start_is_explained_or_overcome(cases, fit):
    case = cases["exp-overflow-at-start"]
    try:
        result = fit(case)
    except fitd.InvalidRequest as error:
        assert re.search(r"\brows? \d", str(error)) and re.search(r"k ?= ?1", str(error))
    else:
        check(result, case["expect"]["reference"])
