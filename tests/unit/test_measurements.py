"""Errors of x, bins, saturation and earlier pulses, against odrpack, closed forms and SciPy's likelihoods."""

import numpy as np
import odrpack
import pytest
from scipy import optimize, special, stats

import fitd
from benchmarks import measurements
from fitd.values.options import METHODS
from tests.harness.fits import bits
from tests.harness.stepping import resumed, watched

X, RANDOM = np.linspace(0, 10, 60), np.random.default_rng(0)
PEAK, START = "a*exp(-(x - c)**2/(2*s**2)) + b", {"a": 90, "c": 5.2, "s": 1.2, "b": 8}
PEARSON = [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4], [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5]
YORK = [1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1], [1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500]


def peak(x, a, c, s, b):
    return a * np.exp(-((x - c) ** 2) / (2 * s**2)) + b


def untraceable(x, a, c, s, b):
    return np.vectorize(peak)(x, a, c, s, b)


def assert_agrees(result, values, errors):
    assert result.converged and (abs(np.array(list(result.params.values())) - values) < 0.01 * errors).all()
    assert list(result.stderr.values()) == pytest.approx(errors, rel=0.01)


def by_odrpack(function, x, y, start, sigma_x, sigma):
    weights = {"weight_x": np.asarray(sigma_x, float) ** -2, "weight_y": np.asarray(sigma, float) ** -2}
    found = odrpack.odr_fit(
        function, x, y, start, **weights, sstol=1e-14, partol=1e-14, maxit=500, diff_scheme="central"
    )
    return found.beta, np.diag(found.cov_beta) ** 0.5


def test_pearsons_data_with_yorks_weights():
    (x, y), (sigma_x, sigma) = np.array(PEARSON), np.array(YORK) ** -0.5
    result = fitd.fit("a + b*x", x, y, sigma=sigma, sigma_x=sigma_x)
    assert_agrees(result, *by_odrpack(lambda x, p: p[0] + p[1] * x, x, y, [5, -0.5], sigma_x, sigma))
    assert [*result.params.values(), result.chi2] == pytest.approx([5.47991, -0.480533, 11.8664], rel=1e-5)


@pytest.mark.parametrize("model", [PEAK, peak, untraceable])
def test_a_curved_model_with_errors_of_x_in_any_order(model):
    random = np.random.default_rng(1)
    sigma_x, true = random.uniform(0.02, 0.15, 60), random.permutation(X)
    x, y = random.normal(true, sigma_x), random.normal(peak(true, 100, 5, 1, 10), 1)
    expected = by_odrpack(lambda x, p: peak(x, *p), x, y, list(START.values()), sigma_x, np.ones(60))
    assert_agrees(fitd.fit(model, x, y, sigma=1, sigma_x=sigma_x, start=START), *expected)


def test_errors_in_two_variables():
    random = np.random.default_rng(2)
    true, errors = random.uniform(1, 3, (2, 80)), np.array([[0.05], [0.1]]) * np.ones(80)
    x, y = random.normal(true, errors), random.normal(2 * true[0] ** 1.5 / true[1], 0.05)
    result = fitd.fit("a*u**n/v", {"u": x[0], "v": x[1]}, y, sigma=0.05, sigma_x={"u": 0.05, "v": errors[1]})
    assert_agrees(
        result, *by_odrpack(lambda x, p: p[0] * x[0] ** p[1] / x[1], x, y, [2, 1.5], errors, np.full(80, 0.05))
    )


def test_errors_of_x_leave_a_slope_unbiased():
    true = np.linspace(0, 10, 400)
    result = fitd.fit("linear", RANDOM.normal(true, 1), RANDOM.normal(2 * true + 1, 0.1), sigma=0.1, sigma_x=1.0)
    assert result.ok and abs(result.params["slope"] - 2) < 3 * result.stderr["slope"]


@pytest.mark.parametrize("model", [PEAK, untraceable])
def test_uneven_bins_hold_the_models_mean(model):
    edges = np.cumsum(np.tile([0.7, 1.5, 1.1], 4)) - 1
    x, widths = edges[1:] - np.diff(edges) / 2, np.diff(edges)
    y = 100 * 0.6 * np.sqrt(2 * np.pi) * np.diff(special.ndtr((edges - 5) / 0.6)) / widths + 10
    result = fitd.fit(model, x[::-1], y[::-1], bin_width=widths[::-1], start=START)
    assert list(result.params.values()) == pytest.approx([100, 5, 0.6, 10], rel=1e-7)
    np.testing.assert_allclose(result.bands(x).y, y, rtol=1e-7)


def test_pixels_hold_the_models_mean():
    a = np.arange(7.0)
    across, down = (np.diff(special.ndtr((np.arange(8) - 0.5 - centre) / 0.6)) for centre in (3.2, 2.7))
    y = RANDOM.poisson(1e5 * np.outer(down, across) + 10, (20, 7, 7))
    batch = fitd.fit_batch("gaussian_2d + constant", {"x": a, "y": a[:, None]}, y, bin_width=1, estimator="poisson")
    assert batch.ok.all() and batch.params["sigma"].mean() == pytest.approx(0.6, abs=1e-3)


@pytest.mark.parametrize("model", [PEAK, untraceable])
@pytest.mark.parametrize("is_counts", [False, True])
def test_saturation_maximises_the_censored_likelihood(model, is_counts):
    random, rates = np.random.default_rng(3), peak(X, 100, 5, 1, 10)
    y = np.minimum(random.poisson(rates) if is_counts else random.normal(rates, 4), 80)

    def cost(p):
        law = stats.poisson(peak(X, *p)) if is_counts else stats.norm(peak(X, *p), 4)
        return -2 * np.where(y < 80, (law.logpmf if is_counts else law.logpdf)(y), law.logsf(80 - is_counts)).sum()

    result = fitd.fit(
        model, X, y, saturation=80, start=START, **{"estimator": "poisson"} if is_counts else {"sigma": 4}
    )
    best = optimize.minimize(cost, list(START.values()), method="Nelder-Mead", tol=1e-9, options={"maxfev": 5000}).x
    assert (
        result.ok and (abs(best - list(result.params.values())) < 0.01 * np.array(list(result.stderr.values()))).all()
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_same_censored_minimum(method):
    y = np.minimum(np.random.default_rng(3).normal(peak(X, 100, 5, 1, 10), 4), 80)
    usual = fitd.fit(PEAK, X, y, saturation=80, sigma=4, start=START)
    other = fitd.fit(untraceable, X, y, saturation=80, sigma=4, start=START, options=fitd.Options(method=method))
    assert other.chi2 == pytest.approx(usual.chi2, abs=0.01) and other.stderr == pytest.approx(usual.stderr, rel=0.02)


@pytest.mark.parametrize(
    "model", ["a*exp(-x/t) + b*exp(-x/u)", lambda x, a, t, b, u: a * np.exp(-x / t) + b * np.exp(-x / u)]
)
def test_light_from_earlier_pulses(model):
    x, truth = np.arange(250) * 0.05, {"a": 900, "t": 1.0, "b": 300, "u": 20.0}
    y = measurements.pulsed(x, 900, 1.0) + measurements.pulsed(x, 300, 20.0)
    keywords = {"response": stats.norm.pdf(x, 2, 0.15), "period": 12.5, "fixed": ["shift"]}
    result = fitd.fit(model, x, y, start={"a": 800, "t": 1.3, "b": 250, "u": 15}, **keywords)
    assert result.params == pytest.approx(truth | {"shift": 0}, rel=1e-5)


@pytest.mark.parametrize("name", measurements.CASES)
def test_bias_and_coverage_and_the_bits_of_a_row(name):
    arguments, truth = measurements.CASES[name](np.random.default_rng(5), 400)
    batch = fitd.fit_batch(**arguments)
    biases, covered = measurements.pulls(batch, truth)
    assert batch.ok.mean() > 0.97 and max(biases) < 0.25 and min(covered) > 0.6 and max(covered) < 0.76
    one = arguments | {key: arguments[key][7] for key in ("x", "y", "sigma_x") if np.ndim(arguments.get(key)) == 2}
    whole, checkpoints = watched(one)
    assert list(whole.params.values()) == batch.values[7].tolist() and whole.dof == batch.dof[7]
    assert bits(resumed(one, checkpoints[len(checkpoints) // 2])) == bits(whole)
    figure = whole.plot()
    assert not any("changed since" in text.get_text() for each in figure.subfigs for text in each.texts)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"sigma_x": 0.1}, "sigma_x needs sigma"),
        ({"sigma_x": -0.1, "sigma": 1}, "sigma_x must be finite and not negative"),
        ({"sigma_x": {"u": 1}, "sigma": 1}, "'u' is not a variable"),
        ({"sigma_x": 0.1, "estimator": "poisson"}, "sigma_x cannot be combined with the Poisson estimator"),
        ({"sigma_x": 0.1, "sigma": 1, "bin_width": 1}, "sigma_x cannot be combined with bin_width"),
        ({"bin_width": np.ones(59)}, "bin_width has 59 values but y has 60"),
        ({"bin_width": np.where(X > 9.9, np.nan, 1)}, "bin_width is NaN in row 59"),
        ({"bin_width": 1, "response": np.exp(-X)}, "bin_width cannot be combined with response"),
        ({"saturation": 50, "loss": "huber"}, "saturation cannot be combined with a robust loss"),
        ({"saturation": 1}, "every y is at that level"),
        ({"saturation": np.nan}, "saturation must be a number"),
        ({"period": 12}, "period needs response"),
        ({"period": 5, "response": np.exp(-X)}, "period is 5, but x spans 10"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(keywords, words):
    with pytest.raises(fitd.InvalidRequest, match=words):
        fitd.fit(PEAK, X, peak(X, 100, 5, 1, 10), start=START, **keywords)
