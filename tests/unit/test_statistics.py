"""Bands, profiles, derived quantities and criteria, beside lmfit, SciPy and closed forms."""

import pickle

import lmfit
import numpy as np
import pytest
from scipy import stats

import fitd
from tests.harness.references import flags

X = np.linspace(0, 4, 25)
Y = 3 * np.exp(-X / 1.5) + 0.5 + np.random.default_rng(3).normal(0, 0.15, 25)
START = {"a": 2.0, "tau": 1.0, "c": 0.3}


def decay(x, a, tau, c):
    return a * np.exp(-x / tau) + c


@pytest.fixture(scope="module")
def peer():
    return lmfit.Model(decay).fit(Y, x=X, **START, fit_kws={"xtol": 1e-14, "ftol": 1e-14})


@pytest.fixture(params=["a*exp(-x/tau) + c", decay], ids=["formula", "function"])
def model(request):
    return request.param


@pytest.mark.parametrize("sigmas", [1, 2])
def test_bands_agree_with_lmfit(model, peer, sigmas):
    x, level = np.array([-0.5, 0.3, 7.0]), 2 * stats.norm.cdf(sigmas) - 1
    width = peer.eval_uncertainty(x=x, sigma=sigmas)
    for curve in (
        fitd.fit(model, X, Y, start=START, curve_x=x, level=level).curve,
        fitd.fit(model, X, Y, start=START).bands(x, level),
    ):
        np.testing.assert_allclose(curve.confidence_band, [peer.eval(x=x) - width, peer.eval(x=x) + width], rtol=2e-4)
        np.testing.assert_allclose(curve.factor * curve.prediction_error, peer.dely_predicted, rtol=2e-4)


def test_bands_keep_their_digits_far_from_the_origin():
    x = 1.76e9 + X
    curve = fitd.fit("a + b*x", x, Y, sigma=0.1).bands()
    centred = x - x.mean()
    np.testing.assert_allclose(curve.stderr, 0.1 * np.sqrt(1 / 25 + centred**2 / (centred @ centred)), rtol=1e-5)
    assert curve.factor == pytest.approx(1)


def test_prediction_error_follows_each_rows_sigma_in_the_order_given():
    order, sigma = np.random.default_rng(0).permutation(25), 0.1 + X / 10
    curve = fitd.fit("a*exp(-x/tau) + c", X[order], Y[order], sigma=sigma[order], start=START, curve=True).curve
    np.testing.assert_allclose(curve.prediction_error**2 - curve.stderr**2, sigma[order] ** 2)


@pytest.mark.parametrize("sigmas", [1, 2])
def test_profile_agrees_with_lmfit(model, peer, sigmas):
    result = fitd.fit(model, X, Y, start=START, profile=True, level=2 * stats.norm.cdf(sigmas) - 1)
    assert not result.warnings
    for name, (low, _, high) in lmfit.conf_interval(peer, peer, sigmas=[sigmas]).items():
        assert result.intervals[name] == pytest.approx((low[1], high[1]), abs=2e-3 * result.stderr[name])


def test_profile_of_a_linear_model_is_its_standard_error():
    result = fitd.fit("a + b*x", X, Y, sigma=0.3, profile=["b"])
    assert list(result.intervals) == ["b"]
    assert np.subtract(result.intervals["b"], result.params["b"]) == pytest.approx(
        np.array([-1, 1]) * result.stderr["b"], rel=1e-4
    )


def test_open_profile_is_flagged():
    y = 1 - 0.02 * X + np.random.default_rng(1).normal(0, 0.1, 25)
    result = fitd.fit("a*exp(-x/tau)", X, y, start={"tau": 9}, bounds={"tau": (0, None)}, profile="tau", level=0.99)
    assert result.intervals["tau"][1] == np.inf and flags(result)["profile_open"] == {"tau"}


def test_profile_from_a_bound():
    result = fitd.fit("c + 0*x", X, 0 * X - 0.1, sigma=1, bounds={"c": (0, None)}, start=[1], profile=True)
    assert result.intervals["c"] == pytest.approx((0, np.sqrt(0.01 + 1 / 25) - 0.1), abs=1e-5)


def test_criteria(model, peer):
    result, weighted = fitd.fit(model, X, Y, start=START), fitd.fit(model, X, Y, start=START, sigma=0.15)
    assert (result.aic, result.bic, result.r_squared) == pytest.approx((peer.aic, peer.bic, peer.rsquared))
    assert (weighted.aic, weighted.bic) == pytest.approx((weighted.chi2 + 6, weighted.chi2 + 3 * np.log(25)))
    assert np.isnan(result.chi2_probability) and weighted.chi2_probability == pytest.approx(
        stats.chi2.sf(weighted.chi2, 22)
    )


def test_ties_and_derived_quantities_agree_with_lmfit(model):
    parameters = lmfit.create_params(a=2.0, tau=1.0, c={"expr": "a/6"}, area={"expr": "a*tau"})
    peer = lmfit.Model(decay).fit(Y, parameters, x=X, fit_kws={"xtol": 1e-14, "ftol": 1e-14})
    result = fitd.fit(model, X, Y, start={"a": 2, "tau": 1}, tied={"c": "a/6"}, derived={"area": "a*tau"})
    values, errors = result.params | result.derived, result.stderr | result.derived_stderr
    assert values == pytest.approx({name: each.value for name, each in peer.params.items()}, rel=1e-5)
    assert errors == pytest.approx({name: each.stderr for name, each in peer.params.items()}, rel=1e-3)
    assert result.dof == 23 and result.correlation[0, 2] == pytest.approx(1)


def test_a_tie_may_bring_a_parameter_of_its_own(model):
    result = fitd.fit(model, X, Y, start={"a": 2, "c": 0, "rate": 1}, tied={"tau": "1/rate"})
    plain = fitd.fit(model, X, Y, start=START)
    assert result.stderr["tau"] == pytest.approx(plain.stderr["tau"], rel=1e-4)


def test_what_rests_on_a_lost_parameter_has_no_error():
    result = fitd.fit("a*b*exp(-k*x)", X, Y, start=[1, 1, 1], derived={"half": "a/2", "life": "1/k"})
    assert np.isnan(result.derived_stderr["half"]) and result.derived_stderr["life"] > 0


def test_everything_fixed_gives_chi2(model):
    result = fitd.fit(model, X, Y, start=START, fixed=list(START))
    assert result.dof == 25 and result.chi2 == pytest.approx(np.sum((decay(X, **START) - Y) ** 2))


def test_every_call_of_a_function_is_counted():
    calls = []
    counted = lambda x, a, tau, c: calls.append(a) or decay(x, a, tau, c)  # noqa: E731
    result = fitd.fit(counted, X, Y, start=START, curve=True, loss="huber", profile="a")
    assert result.n_evaluations == len(calls)


def test_results_pass_between_processes(model):
    result = fitd.fit(model, X, Y, start=START)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_bands_refuse_data_that_have_changed_since_the_fit(model):
    y = Y.copy()
    result = fitd.fit(model, X, y, start=START)
    y *= 2
    with pytest.raises(fitd.InvalidRequest, match="changed since the fit"):
        result.bands()


@pytest.mark.parametrize("arguments", [{"level": "95 %"}, {"level": 95}, {"data_set": 1}])
def test_bands_name_a_bad_argument(model, arguments):
    with pytest.raises(fitd.InvalidRequest, match=next(iter(arguments))):
        fitd.fit(model, X, Y, start=START).bands(**arguments)
