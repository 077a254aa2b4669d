"""The papers' own examples. Gavin's are in test_gavin.py."""

import json

import numpy as np
import pytest
from scipy.optimize import least_squares

import fitd
from benchmarks import minpack2, nist
from fitd import Options


def himmelblau(u, v):
    return np.array([u**2 + v - 11, v**2 + u - 7, 0.2 * (2 - v)])


@pytest.mark.parametrize(
    ("start", "minimum", "iterations"),
    [
        ((5, 5), (3, 2), 5),
        ((-1, -5), (-3.778, -3.278), 9),
        ((1, -5), (3.584, -1.837), 10),
        ((-1, 1), (-2.805, 3.13), 10),
    ],
)
def test_nielsens_four_minima(start, minimum, iterations):
    formula = "i*(u**2 + v - 11) + j*(v**2 + u - 7) + k*0.2*(2 - v)"
    rows, start = dict(zip("ijk", np.eye(3), strict=True)), dict(zip("uv", start, strict=True))
    result = fitd.fit(formula, rows, np.zeros(3), start=start, options=Options(method="nielsen"))
    assert result.converged and result.n_iterations == iterations
    assert [result.params[name] for name in "uv"] == pytest.approx(minimum, abs=5e-4)
    by_differences = fitd.fit(himmelblau, start=start, options=Options(method="nielsen"))
    assert by_differences.params == pytest.approx(result.params, abs=1e-6)


@pytest.mark.parametrize("options", [Options(method="nielsen", initial_damping=1e-2, max_iterations=100), Options()])
def test_nielsens_exponential_fit(reference_data, options):
    entry = json.loads((reference_data / "minpack2/problems.json").read_text())["nielsen_efit1"]
    x, y = np.loadtxt(reference_data / "minpack2" / entry["file"], comments="%", unpack=True)
    start = {f"b{k + 1}": value for k, value in enumerate(entry["start_in_paper"])}
    result = fitd.fit(entry["model"], x, y, start=start, options=options)
    assert result.converged and result.chi2 == pytest.approx(entry["best_known"]["rss"], rel=1e-9)
    assert sorted(result.params.values()) == pytest.approx([-5, -4, -4, 4], abs=1e-3)


@pytest.fixture(params=["tsegay", "auto"])
def options(request):
    return Options(method=request.param)


def test_tsegays_surface(options):
    u, v = (axis.ravel() for axis in np.meshgrid(np.r_[-7:0, 1:8], np.r_[-7:8]))
    z = 7 * np.sin(11 * u) / (v**2 + 1) - 54 * np.cos(v) / u - 11 * np.sin(v) * np.cos(u)
    formula = "a*sin(c*u)/(v**2 + 1) - b*cos(v)/u - c*sin(v)*cos(u)"
    result = fitd.fit(formula, {"u": u, "v": v}, z, start={"a": 2, "b": 20, "c": 10.8}, options=options)
    assert result.converged and result.params == pytest.approx({"a": 7, "b": 54, "c": 11}, rel=1e-9)


def test_tsegays_ellipsometry(options):
    rho = [-0.11726 - 0.00134j, -0.06301 - 0.00135j, -0.03577 - 0.00135j, -0.00847 - 0.00143j]
    formula = "(sin(x)**2 - cos(x)*sqrt(n**2 - sin(x)**2))**2/(sin(x)**2 - n**2*cos(x)**2)"
    result = fitd.fit(formula, np.radians([52, 54, 55, 56]), rho, start={"n": 3 + 0.3j}, options=options)
    assert result.converged and result.params["n"] == pytest.approx(1.50009497 + 0.00291518j, abs=1e-8)


@pytest.mark.parametrize("model", ["u**a + v**b + c*u*v + d", lambda u, v, a, b, c, d: u**a + v**b + c * u * v + d])
def test_tsegays_complex_powers(options, model):
    u = np.array([6 + 2j, 5 + 8j, -3 - 0.5j, -4 + 2j, -5 + 5j, -6 - 1j])
    v = np.array([-1 - 6j, 29, -7 + 1j, 5j, -9.9 - 3j, -4 + 1j])
    truth = {"a": 1 - 0.6j, "b": 2, "c": -0.05 + 5j, "d": -9 + 3j}
    z = u ** truth["a"] + v**2 + truth["c"] * u * v + truth["d"]
    start = {"a": 2 - 0.5j, "b": 2 + 0.5j, "c": 2 + 0.5j, "d": 2 + 0.5j}
    result = fitd.fit(model, {"u": u, "v": v}, z, start=start, options=options)
    assert result.converged and result.params == pytest.approx(truth, abs=1e-8)


def test_wikipedias_example_needs_a_close_start_or_a_search():
    x = np.linspace(0, 2, 400)
    data = "a*cos(b*x) + b*sin(a*x)", x, 100 * np.cos(102 * x) + 102 * np.sin(100 * x)
    truth, far = pytest.approx({"a": 100, "b": 102}, rel=1e-9), {"a": 90, "b": 110}
    for method in "marquardt", "auto":
        assert fitd.fit(*data, start={"a": 100.3, "b": 101.7}, options=Options(method=method)).params == truth
    astray = fitd.fit(*data, start=far, options=Options(method="marquardt"))
    assert astray.params != truth and "residual_structure" in [warning.code for warning in astray.warnings]
    assert (
        fitd.fit(*data, start=far, bounds=dict.fromkeys("ab", (85, 115)), options=Options(search=300)).params == truth
    )


@pytest.mark.parametrize("letter", "ABCDEH")
def test_transtrum_and_sethnas_minpack_problems(reference_data, letter):
    case = minpack2.cases(reference_data)[letter]
    start = {f"b{k + 1}": value for k, value in enumerate(case.start)} if case.formula else case.start
    result = fitd.fit(**case.arguments(), start=start)
    assert result.converged and result.chi2 == pytest.approx(case.rss, rel=1e-6), str(result)


@pytest.mark.parametrize("method", ["auto", "transtrum"])
def test_transtrum_and_sethnas_nist_problems(reference_data, method):
    problems = nist.problems(reference_data)
    for letter, name in minpack2.FROM_NIST.items():
        result = problems[name].fit(problems[name].starts[1], method=method)
        assert result.converged and problems[name].is_solved(result.chi2), letter


def test_transtrum_and_sethnas_network_beside_scipy(reference_data):
    """There are many minima and the descent is long, so both get the same number of Jacobians."""
    arguments, residuals, jacobian = minpack2.network(reference_data)
    start = {f"w{k}": value for k, value in enumerate(arguments["start"])}
    peer = least_squares(residuals, arguments["start"], jacobian, method="lm", max_nfev=50)
    result = fitd.fit(**arguments | {"start": start}, options=Options(max_jacobians=peer.njev))
    assert result.chi2 == pytest.approx(np.sum(residuals(np.array([result.params[name] for name in start])) ** 2))
    assert result.chi2 < 1.15 * 2 * peer.cost
