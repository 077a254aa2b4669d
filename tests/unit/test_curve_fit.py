"""`fitd.curve_fit` against SciPy's."""

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, OptimizeWarning

import fitd

pytestmark = pytest.mark.filterwarnings("error")
RANDOM = np.random.default_rng(3)
X = RANDOM.permutation(np.linspace(0, 4, 40))
SIGMA = np.linspace(0.05, 0.15, 40)
Y = 2.5 * np.exp(-1.3 * X) + 0.5 + RANDOM.normal(0, SIGMA)
COVARIANCE = np.outer(SIGMA, SIGMA) * 0.1 ** abs(np.subtract.outer(range(40), range(40)))
HOLED = np.where(np.arange(40) == 7, np.nan, Y)
PLANE = np.array([X, RANDOM.uniform(0, 1, 40)])


def decay(x, a, k, c=0.0):
    return a * np.exp(-k * x) + c


def slopes(x, a, k, c):
    return np.column_stack([np.exp(-k * x), -a * x * np.exp(-k * x), np.ones_like(x)])


CASES = {
    "ones": {},
    "short p0 leaves a default": {"p0": [2, 1], "ydata": Y - 0.5},
    "scalar p0": {"f": lambda x, k: decay(x, 2.5, k, 0.5), "p0": 2},
    "star": {"f": lambda x, *p: decay(x, *p), "p0": [1, 1, 0]},
    "lists": {"xdata": X.tolist(), "ydata": Y.tolist()},
    "two variables": {"f": lambda x, a, k, c, d: decay(x[0], a, k, c) + d * x[1], "xdata": PLANE},
    "any object as x": {"f": lambda x, a, k, c: decay(x["t"], a, k, c), "xdata": {"t": X, "name": "run 1"}},
    "scalar sigma": {"sigma": 0.1, "absolute_sigma": True},
    "relative sigma": {"sigma": 7 * SIGMA},
    "absolute sigma": {"sigma": SIGMA, "absolute_sigma": True},
    "covariance": {"sigma": COVARIANCE},
    "absolute covariance": {"sigma": COVARIANCE, "absolute_sigma": True},
    "scalar bounds": {"bounds": (0, 10)},
    "bounds without ones": {"bounds": ([2, 1.1, -np.inf], [np.inf, 3, 0.9])},
    "Bounds": {"bounds": Bounds(0, [5, 5, 5]), "method": "dogbox", "max_nfev": 40},
    "jac": {"jac": slopes, "sigma": SIGMA},
    "jac and covariance": {"jac": slopes, "sigma": COVARIANCE},
    "named differences": {"jac": "3-point", "method": "trf", "ftol": 1e-14, "x_scale": "jac"},
    "omit": {"ydata": HOLED, "nan_policy": "omit", "sigma": SIGMA},
    "omit in x": {"xdata": X + 0 * HOLED, "nan_policy": "omit", "sigma": COVARIANCE},
    "unchecked": {"check_finite": False, "maxfev": 5000},
}


def assert_same(ours, theirs):
    errors = np.sqrt(np.diag(theirs[1]))
    np.testing.assert_allclose(ours[0] / errors, theirs[0] / errors, atol=2e-3, rtol=0)
    np.testing.assert_allclose(*(each[1] / np.outer(errors, errors) for each in (ours, theirs)), atol=1e-3, rtol=0)


@pytest.mark.parametrize("case", CASES)
def test_gives_what_scipy_gives(case):
    arguments = {"f": decay, "xdata": X, "ydata": Y, "full_output": True} | CASES[case]
    ours, theirs = fitd.curve_fit(**arguments), scipy.optimize.curve_fit(**arguments)
    assert_same(ours, theirs)
    np.testing.assert_allclose(ours[2]["fvec"], theirs[2]["fvec"], atol=1e-3)


def test_bounds_are_the_seventh_argument_and_an_active_one_warns():
    def fenced(x, a, k, c):
        assert c >= 0.55
        return decay(x, a, k, c)

    bounds = [0, 0, 0.55], np.inf
    with pytest.warns(OptimizeWarning, match="on_bound: c ended on a bound") as caught:
        popt, pcov = fitd.curve_fit(fenced, X, Y, [1, 1, 1], SIGMA, False, bounds)
    assert caught[0].filename == __file__
    assert_same((popt, pcov), scipy.optimize.curve_fit(fenced, X, Y, [1, 1, 1], SIGMA, False, bounds=bounds))


def test_a_robust_loss_finds_scipys_minimum():
    arguments = {"method": "trf", "loss": "soft_l1", "f_scale": 0.2, "ftol": 1e-14}
    y = Y + 3 * (np.arange(40) == 3)
    ours, theirs = (fit(decay, X, y, **arguments)[0] for fit in (fitd.curve_fit, scipy.optimize.curve_fit))
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


@pytest.mark.parametrize("fit", [fitd.curve_fit, scipy.optimize.curve_fit])
def test_failures_have_scipys_types(fit):
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        fit(decay, X, Y, maxfev=5)
    with pytest.raises(ZeroDivisionError):
        fit(lambda x, a: 1 // 0, X, Y)
    with pytest.warns(OptimizeWarning) as caught:
        popt, pcov = fit(lambda x, a, b: a + b * x, [0, 1], [1, 3])
    assert "Covariance of the parameters could not be estimated" in str(caught[0].message)
    assert popt == pytest.approx([1, 2]) and np.isposinf(pcov).all()


def test_only_the_undetermined_parameters_lose_their_errors():
    with pytest.warns(OptimizeWarning) as caught:
        _, pcov = fitd.curve_fit(lambda x, a, b, k, c: decay(x, a * b, k, c), X, Y)
    assert "undetermined: the data determine only a combination of a and b" in str(caught[1].message)
    assert np.isposinf(np.diag(pcov)[:2]).all()
    np.testing.assert_allclose(pcov[2:, 2:], scipy.optimize.curve_fit(decay, X, Y)[1][1:, 1:], rtol=1e-3)


def test_a_poor_model_warns():
    with pytest.warns(OptimizeWarning, match="residual_structure"):
        fitd.curve_fit(lambda x, a, b: a + b * x, np.sort(X), Y[np.argsort(X)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ydata": HOLED}, "ydata has infs or NaNs in row 7"),
        ({"xdata": X + 0 * HOLED, "nan_policy": "raise"}, "xdata has infs or NaNs in row 7"),
        ({"ydata": Y + 1j}, "ydata is complex"),
        ({"ydata": [], "xdata": []}, "empty"),
        ({"nan_policy": "propagate"}, "nan_policy must be"),
        ({"f": lambda x, *p: x}, "number of fit parameters"),
        ({"f": "a*x"}, "use fitd.fit"),
        ({"sigma": SIGMA[1:]}, "sigma has the shape"),
        ({"sigma": np.ones((40, 40))}, "not positive definite"),
        ({"bounds": True}, "check_finite goes by name"),
        ({"bounds": ([0, 0], 5)}, "3 numbers"),
        ({"bounds": (2, 5), "p0": [1, 3, 3]}, "outside its bounds"),
        ({"method": "newton"}, "method: 'newton' is unknown"),
        ({"jac": "exact"}, "jac must be"),
    ],
)
def test_bad_input_is_a_value_error(arguments, message):
    with pytest.raises(ValueError, match=message):
        fitd.curve_fit(**{"f": decay, "xdata": X, "ydata": Y} | arguments)


def test_a_keyword_that_cannot_be_honoured_is_refused():
    with pytest.raises(TypeError, match="does not take 'epsfcn'"):
        fitd.curve_fit(decay, X, Y, epsfcn=1e-3)
