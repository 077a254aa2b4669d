"""Each warning names its parameters, and the others keep their errors."""

import numpy as np
import pytest
from scipy.stats import chi2, norm

import fitd
from tests.harness.references import assert_agrees, by_mpmath, flags, function_of

X = np.linspace(0, 4, 40)
Y = 3 * np.exp(-0.7 * X) + np.random.default_rng(1).normal(0, 0.01, 40)
DECAY, START = "a*exp(-k*x)", {"a": 2, "k": 1}


@pytest.fixture(params=["formula", "function"])
def fit(request):
    def run(formula=DECAY, extra=None, x=X, y=Y, **keywords):
        start = START | (extra or {})
        model = formula if request.param == "formula" else function_of(formula, start)
        return fitd.fit(model, x, y, start=start, **keywords)

    return run


def assert_only_lost(result, code, names, y=Y):
    assert flags(result) == {code: set(names)}, str(result)
    assert all(name in result.warnings[0].message and np.isnan(result.stderr[name]) for name in names)
    assert_agrees(result, by_mpmath(DECAY, X, y, {"a": 3, "k": 0.7}), "ak", stderr_rtol=0.015)  # one more or less dof


def test_a_good_fit_has_none(fit):
    assert fit(sigma=0.01).warnings == ()


@pytest.mark.parametrize(("sign", "bounds"), [("+", (0, None)), ("-", (None, 0))])
def test_on_bound(fit, sign, bounds):
    result = fit(f"{DECAY} {sign} c", {"c": 0}, y=Y - 0.01, bounds={"c": bounds})
    assert_only_lost(result, "on_bound", "c", Y - 0.01)


def test_no_effect(fit):
    assert_only_lost(fit(DECAY + " + exp(-(x - m)**2)*exp(-1000 - m**2)", {"m": 1}), "no_effect", "m")


def test_undetermined(fit):
    result = fit(DECAY + " + u + v", {"u": 1, "v": 0})
    assert flags(result) == {"undetermined": {"u", "v"}}
    assert np.isnan([result.stderr["u"], result.stderr["v"]]).all()
    expected = by_mpmath(DECAY + " + c", X, Y, {"a": 3, "k": 0.7, "c": 0})
    assert_agrees(result, expected._replace(params=expected.params[:2], stderr=expected.stderr[:2]), "ak")


def test_evaporated(fit):
    result = fit(DECAY + " + 1/s**2", {"s": 3}, y=Y - 0.01)
    assert flags(result)["evaporated"] == {"s"} and np.isnan(result.stderr["s"])
    expected = by_mpmath(DECAY, X, Y - 0.01, {"a": 3, "k": 0.7})
    assert [result.params[name] for name in "ak"] == pytest.approx(expected.params, rel=1e-5)
    assert [result.stderr[name] for name in "ak"] == pytest.approx(expected.stderr, rel=1e-3)


@pytest.mark.parametrize("sigma", [None, 0.01])
def test_no_degrees_of_freedom(fit, sigma):
    result = fit(x=X[::20], y=Y[::20], sigma=sigma)
    assert flags(result).keys() == {"no_degrees_of_freedom"}
    assert result.stderr["a"] == pytest.approx(sigma or np.nan, nan_ok=True)  # a is the first y


def test_stopped_short(fit):
    result = fit(options=fitd.Options(max_iterations=1))
    assert "stopped_short" in flags(result) and not result.converged


@pytest.mark.parametrize(("sigma", "cause"), [(0.003, "too small"), (0.1, "too large")])
def test_chi2_implausible(fit, sigma, cause):
    result = fit(sigma=sigma)
    assert flags(result).keys() == {"chi2_implausible"} and cause in result.warnings[0].message
    assert result.chi2_probability == pytest.approx(chi2.sf(result.chi2, 38))


def test_residual_structure(fit):
    assert flags(fit(y=Y + 0.1 * np.sin(4 * X))).keys() == {"residual_structure"}


def test_residual_structure_is_seen_in_shuffled_rows(fit):
    order = np.random.default_rng(0).permutation(40)
    assert flags(fit(x=X[order], y=(Y + 0.1 * np.sin(4 * X))[order])).keys() == {"residual_structure"}


def test_rows_omitted(fit):
    result = fit(y=np.where(np.arange(40) == 17, np.nan, Y), nan_policy="omit")
    assert flags(result).keys() == {"rows_omitted"} and "17" in result.warnings[0].message


def test_several_minima(fit):
    result = fit("a*exp(-(k - 2)**2*x) + 0.001*k", bounds={"k": (0, 4)}, options=fitd.Options(search=20))
    assert flags(result).keys() == {"several_minima"}
    assert sorted(minimum.params["k"] for minimum in result.minima) == pytest.approx([1.163, 2.837], abs=0.01)


@pytest.mark.parametrize("w", [1.7, 2.3])
def test_a_tie_is_kept_from_a_mirror_image_outside_the_models_bounds(w):
    """A Gaussian of negative width and area is the same curve."""
    y = 3 * norm.pdf(X, 2, 0.4) + np.random.default_rng(2).normal(0, 0.01, 40)
    keywords = {"tied": {"sigma": "w - 2"}, "start": {"w": w, "amplitude": w - 2, "center": 2}}
    result, batch = fitd.fit("gaussian", X, y, **keywords), fitd.fit_batch("gaussian", X, [y], **keywords)
    assert result.params == pytest.approx({"amplitude": 3, "center": 2, "sigma": 0.4, "w": 2.4}, rel=0.01)
    assert not result.warnings and not batch.warnings[0] and batch.params["w"][0] == result.params["w"]


def test_a_tie_that_no_free_parameter_can_bring_within_its_bounds():
    y = 3 * norm.pdf(X, 2, 0.4) + np.random.default_rng(2).normal(0, 0.01, 40)
    keywords = {"tied": {"sigma": "w - 2"}, "start": {"w": 1.6, "center": 2}, "fixed": ["w"]}
    result, batch = fitd.fit("gaussian", X, y, **keywords), fitd.fit_batch("gaussian", X, [y], **keywords)
    assert (
        flags(result) == {"out_of_bounds": {"sigma"}} == {each.code: set(each.parameters) for each in batch.warnings[0]}
    )
