"""Peaks and backgrounds against lmfit, SciPy and their own curves."""

import numpy as np
import pytest
from lmfit import lineshapes, models
from scipy import optimize, stats

import fitd
from fitd.formulas.interpret import evaluate
from fitd.formulas.parser import parse
from fitd.models.builtin import BUILTINS, peaks

X = np.linspace(0.05, 9, 180)
PEAK = {"amplitude": 3.0, "center": 1.3, "sigma": 0.6}


def split_gaussian(x, amplitude, center, sigma, sigma_r):
    side = np.where(x < center, sigma, sigma_r)
    return amplitude * 2 * side / (sigma + sigma_r) * stats.norm.pdf(x, center, side)


REFERENCES = {
    "gaussian": (lineshapes.gaussian, PEAK),
    "lorentzian": (lineshapes.lorentzian, PEAK),
    "voigt": (lineshapes.voigt, PEAK | {"gamma": 0.4}),
    "pseudo_voigt": (lineshapes.pvoigt, PEAK | {"fraction": 0.3}),
    "pearson7": (lineshapes.pearson7, PEAK | {"expon": 2.2}),
    "moffat": (lineshapes.moffat, PEAK | {"beta": 1.7}),
    "split_lorentzian": (lineshapes.split_lorentzian, PEAK | {"sigma_r": 1.1}),
    "split_gaussian": (split_gaussian, PEAK | {"sigma_r": 1.1}),
    "skewed_gaussian": (lineshapes.skewed_gaussian, PEAK | {"gamma": 1.8}),
    "skewed_voigt": (lineshapes.skewed_voigt, PEAK | {"gamma": 0.4, "skew": 0.9}),
    "exponential_gaussian": (lineshapes.expgaussian, PEAK | {"gamma": 0.8}),
    "lognormal": (lineshapes.lognormal, PEAK),
    "fano": (lineshapes.breit_wigner, PEAK | {"q": 1.6}),
    "doniach": (lineshapes.doniach, PEAK | {"gamma": 0.2}),
    "constant": (models.ConstantModel().func, {"c": 2.0}),
    "linear": (lineshapes.linear, {"slope": 2.0, "intercept": 1.0}),
    "quadratic": (lineshapes.parabolic, {"a": 2.0, "b": 1.0, "c": 3.0}),
    "power_law": (lineshapes.powerlaw, {"amplitude": 2.0, "exponent": -1.3}),
    **{
        f"polynomial_{n}": (models.PolynomialModel(n).func, {f"c{k}": k + 1.0 for k in range(n + 1)})
        for n in range(3, 8)
    },
}


def value(formula, **values):
    return evaluate([parse(formula, "model").expr], values)[0]


@pytest.mark.parametrize("name", REFERENCES)
def test_parameters_and_values_are_lmfits(name):
    function, truth = REFERENCES[name]
    assert BUILTINS[name].parameters == tuple(truth)
    expected = function(X.copy(), *truth.values())
    np.testing.assert_allclose(value(BUILTINS[name].formula, x=X, **truth), expected, rtol=1e-11)
    np.testing.assert_allclose(function(X.copy(), **truth), expected)


@pytest.mark.parametrize("name", peaks.MODELS)
def test_exact_data_give_the_parameters_back(name):
    function, truth = REFERENCES[name]
    assert dict(fitd.fit(name, X, function(X.copy(), **truth)).params) == pytest.approx(truth, rel=1e-6)


def height_and_width(function, values):
    def at(x):
        return function(np.array([x], float), *values)[0]

    top = optimize.minimize_scalar(lambda x: -at(x), bounds=(0.5, 4), options={"xatol": 1e-10}).x
    left, right = (optimize.brentq(lambda x: at(x) - at(top) / 2, top, end) for end in (-30, 30))
    return np.array([at(top), right - left])


@pytest.mark.parametrize("name", [name for name in peaks.MODELS if name != "fano"])
def test_height_and_width_are_the_curves(name):
    function, truth = REFERENCES[name]
    derived = fitd.fit(name, X, X, start=truth, fixed=list(truth)).derived
    height, width = height_and_width(function, truth.values())
    assert derived["height"] == pytest.approx(height, rel=1e-10)
    assert derived["fwhm"] == pytest.approx(width, rel=3e-4 if name == "voigt" else 1e-9)


def test_a_fano_line_is_as_high_as_its_extreme():
    function, truth = REFERENCES["fano"]
    top = optimize.minimize_scalar(lambda x: -function(x, **truth), bounds=(1.3, 4), options={"xatol": 1e-10})
    assert value(BUILTINS["fano"].derived["height"], **truth) == pytest.approx(-top.fun, rel=1e-10)


@pytest.mark.parametrize("name", [name for name, model in peaks.MODELS.items() if model.measured])
def test_errors_of_a_height_and_a_width_found_on_the_curve(name):
    function, truth = REFERENCES[name]
    y = function(X.copy(), **truth) + np.random.default_rng(0).normal(0, 0.01, (2, len(X)))
    result, batch = fitd.fit(name, X, y[1], start=truth), fitd.fit_batch(name, X * 1e-9, y)
    p = np.array(list(result.params.values()))
    changes = [
        height_and_width(function, p + step) - height_and_width(function, p - step) for step in 1e-4 * np.eye(len(p))
    ]
    slopes = np.array(changes).T / 2e-4
    height, width = np.sqrt(np.diag(slopes @ result.covariance @ slopes.T))
    assert [result.derived_stderr["height"], result.derived_stderr["fwhm"]] == pytest.approx([height, width], rel=1e-4)
    assert batch.derived_stderr["fwhm"][1] * 1e9 == pytest.approx(width, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "law"),
    [("skewed_gaussian", stats.skewnorm(1.8, 1.3, 0.6)), ("exponential_gaussian", stats.exponnorm(1 / 0.48, 1.3, 0.6))],
)
def test_moments_are_scipys(name, law):
    moments = {own: value(formula, **REFERENCES[name][1]) for own, formula in BUILTINS[name].derived.items()}
    assert moments == pytest.approx({"mean": law.mean(), "standard_deviation": law.std()})


@pytest.mark.parametrize("unit", [1e-9, 1e-18])
def test_a_narrow_peak_is_right(unit):
    result = fitd.fit("gaussian", X * unit, stats.norm.pdf(X * unit, 4 * unit, unit))
    assert dict(result.params) == pytest.approx({"amplitude": 1, "center": 4 * unit, "sigma": unit}, rel=1e-8, abs=0)


def test_far_tails_do_not_overflow():
    x = np.linspace(-3000, 3000, 6001)
    y = stats.exponnorm.pdf(x, 0.5, 0, 4)
    result = fitd.fit("exponential_gaussian", x, y)
    assert dict(result.params) == pytest.approx({"amplitude": 1, "center": 0, "sigma": 4, "gamma": 0.5}, abs=1e-7)


def test_a_lognormal_is_zero_up_to_zero():
    x = np.linspace(-2, 10, 121)
    result = fitd.fit("lognormal", x, 3 * stats.lognorm.pdf(x, 0.6, scale=np.exp(1.3)))
    assert dict(result.params) == pytest.approx(PEAK)
