"""The ways of making residuals, against SciPy and closed forms."""

import numpy as np
import pytest

import fitd
from tests.harness.references import Reference, assert_agrees, bump, by_scipy, flags, function_of

X = np.linspace(0.1, 4, 40)
NOISE = np.random.default_rng(1).normal(0, 0.02, (2, 40))
Y = 3 * np.exp(-0.7 * X) + 1 + NOISE[0]
DECAY, START = "a*exp(-k*x) + c", {"a": 2.0, "k": 1.0, "c": 0.5}
decay = function_of(DECAY, START)
either = pytest.mark.parametrize("model", [DECAY, decay], ids=["formula", "function"])


def misfit(p):
    return decay(X, *p) - Y


@pytest.mark.parametrize("model", ["a*exp(-k*t) + c*u", lambda t, u, a, k, c: a * np.exp(-k * t) + c * u])
def test_several_variables(model):
    u = np.cos(7 * X)
    result = fitd.fit(model, {"u": u, "t": X}, Y - 1 + 2 * u, start=START)
    assert_agrees(result, by_scipy(lambda p: decay(X, *p[:2], p[2] * u) - (Y - 1 + 2 * u), [3, 1, 2]), START)


@either
@pytest.mark.parametrize("kinds", ["rrr", "crr", "rcr", "ccc"])
@pytest.mark.parametrize("x", [X + 0j, X * (1 + 0.5j)], ids=["real line", "complex plane"])
def test_complex_data_variables_and_parameters(model, kinds, x):
    is_complex = np.array([kind == "c" for kind in kinds])
    y = decay(x, *np.array([3, 0.7, 1]) + 0.3j * is_complex) + NOISE[0] + 1j * NOISE[1]

    def joined(p):
        values = p[:3].astype(complex)
        values[is_complex] += 1j * p[3:]
        return values

    expected = by_scipy(lambda p: (decay(x, *joined(p)) - y).view(float), [3, 0.7, 1, *[0.3] * is_complex.sum()])
    start = {name: value + 0j if c else value for (name, value), c in zip(START.items(), is_complex, strict=True)}
    result = fitd.fit(model, x, y, start=start)
    assert result.converged and result.dof == 80 - len(expected.params)
    assert [result.params[name] for name in START] == pytest.approx(joined(expected.params), abs=1e-5)
    assert [result.stderr[name] for name in START] == pytest.approx(joined(expected.stderr), rel=1e-3)


@either
def test_priors(model):
    result = fitd.fit(model, X, Y, sigma=0.02, start=START, priors={"k": (0.72, 0.01), "c": (1, 0.02)})
    expected = by_scipy(lambda p: [*misfit(p) / 0.02, (p[1] - 0.72) / 0.01, (p[2] - 1) / 0.02], [3, 1, 1], False)
    assert_agrees(result, expected, START)
    assert result.chi2 == pytest.approx(expected.chi2) and result.dof == 39


def test_a_prior_determines_a_redundant_parameter():
    result = fitd.fit("a + b + 0*x", X, NOISE[0], sigma=0.02, priors={"b": (5, 0.1)}, start={"a": 0, "b": 0})
    errors = np.array([np.hypot(0.1, 0.02 / 40**0.5), 0.1])
    assert_agrees(result, Reference(np.array([NOISE[0].mean() - 5, 5]), errors, 0), "ab")


@either
@pytest.mark.parametrize("missing", [[], [3, 20]])
def test_data_covariance(model, missing):
    covariance = 4e-4 * 0.6 ** abs(np.subtract.outer(range(40), range(40)))
    y, kept = Y.copy(), np.delete(np.arange(40), missing)
    y[missing] = np.nan
    root = np.linalg.cholesky(covariance[np.ix_(kept, kept)])
    result = fitd.fit(model, X, y, data_covariance=covariance, start=START, nan_policy="omit")
    assert_agrees(result, by_scipy(lambda p: np.linalg.solve(root, misfit(p)[kept]), [3, 1, 1], False), START)


def test_a_function_that_returns_residuals():
    expected = by_scipy(misfit, [3, 1, 1])
    assert_agrees(fitd.fit(lambda a, k, c: misfit([a, k, c]), start=START), expected)
    assert_agrees(fitd.fit(lambda x, a, k, c: decay(x, a, k, c) - Y, X, start=START), expected)


def test_linear_parameters_need_no_start():
    assert_agrees(fitd.fit(DECAY, X, Y, start={"k": 3}), by_scipy(misfit, [3, 1, 1]), START)
    line, covariance = np.polyfit(X, Y, 1, cov=True)
    assert_agrees(fitd.fit("a*x + b", X, Y), Reference(line, np.diag(covariance) ** 0.5, 0), "ab")


def test_a_functions_parameter_needs_a_start():
    with pytest.raises(fitd.InvalidRequest, match=r"\bk\b"):
        fitd.fit(lambda x, a, k: a * np.exp(-k * x), X, Y, start={"a": 1})


@either
@pytest.mark.parametrize("method", ["auto", "transtrum", "more"])
def test_bounds_agree_with_scipy(model, method):
    random = np.random.default_rng(3)
    for _ in range(20):
        low, high = np.sort(np.array([3, 0.7, 1]) * random.uniform(0.5, 1.6, (2, 3)), axis=0)
        start = dict(zip(START, np.choose(random.integers(3, size=3), [low, high, (low + high) / 2]), strict=True))
        bounds = dict(zip(START, zip(low, high, strict=True), strict=True))
        result = fitd.fit(model, X, Y, start=start, bounds=bounds, options=fitd.Options(method=method))
        expected = by_scipy(misfit, (low + high) / 2, bounds=(low, high), method="dogbox")
        assert_agrees(result, expected, START)
        held = {name for name, error in zip(START, expected.stderr, strict=True) if np.isnan(error)}
        assert flags(result).get("on_bound", set()) == held


@pytest.mark.parametrize("options", [{}, {"method": "transtrum"}, {"search": 10}])
def test_the_model_is_never_called_outside_the_bounds(options):
    seen = []
    arguments = {"start": START, "bounds": {"k": (0.8, 1)}, "options": fitd.Options(**options)}
    fitd.fit(lambda x, a, k, c: seen.append(k) or decay(x, a, k, c), X, Y, **arguments)
    assert min(seen) == 0.8 and max(seen) == 1


@pytest.mark.parametrize("column", ["x", "y", "sigma"])
def test_nan_is_refused_or_left_out(column):
    data = {"x": X.copy(), "y": Y.copy(), "sigma": 0.02 + X / 100}
    expected = by_scipy(lambda p: np.delete(misfit(p) / data["sigma"], 7), [3, 1, 1], False)
    data[column][7] = np.nan
    with pytest.raises(fitd.InvalidRequest, match=rf"{column}.*7"):
        fitd.fit(DECAY, **data, start=START)
    result = fitd.fit(DECAY, **data, start=START, nan_policy="omit")
    assert_agrees(result, expected, START)
    assert (result.omitted_rows, result.dof) == ((7,), 36)


def test_a_search_reports_nielsens_four_minima():
    def run(seed):
        return fitd.fit(
            lambda u, v: np.array([u**2 + v - 11, v**2 + u - 7, 0.2 * (2 - v)]),
            start=[-1, -5],
            bounds={"u": (-6, 6), "v": (-6, 6)},
            options=fitd.Options(search=40, seed=seed),
        )

    result = run(1)
    found = np.array([list(minimum.params.values()) for minimum in result.minima])
    assert found == pytest.approx(np.array([(3, 2), (-2.805, 3.13), (3.584, -1.837), (-3.778, -3.278)]), abs=2e-3)
    assert result.params == pytest.approx({"u": 3, "v": 2})
    assert sum(minimum.hits for minimum in result.minima) <= 41
    assert run(1).minima == result.minima != run(2).minima


@pytest.mark.parametrize("python", [False, True])
def test_a_search_finds_a_peak_far_from_the_start(python):
    arguments = bump(python, start={"h": 1, "m": 0.2, "w": 0.1, "c": 0}, bounds={"m": (0, 10), "w": (0.05, 5)})
    peak = bump(True)["model"]
    expected = by_scipy(lambda p: peak(arguments["x"], *p) - arguments["y"], [3, 5, 1, 1])
    assert_agrees(fitd.fit(**arguments, options=fitd.Options(search=30)), expected, "hmwc")
