"""Bounds on ties against SciPy's constrained minimum, and priors beside scaled errors against the closed form."""

import numpy as np
import pytest
from scipy import optimize

import fitd
from tests.harness.fits import bits
from tests.harness.references import flags
from tests.harness.stepping import resumed, watched

X = np.linspace(0, 4, 50)
Y = 3 * np.exp(-0.8 * X) + 0.5 + np.random.default_rng(1).normal(0, 0.05, 50)
MODEL = "a*exp(-k*x) + c"


@pytest.mark.parametrize("sigma", [None, 0.05])
@pytest.mark.parametrize(
    ("text", "tie", "ends"),
    [
        ("a/5 - k/8", lambda a, k: a / 5 - k / 8, (0.55, None)),
        ("a*k/4.8", lambda a, k: a * k / 4.8, (0, 0.42)),
        ("sqrt(a*a + k)/6.2", lambda a, k: np.sqrt(a * a + k) / 6.2, (0.1, 0.2)),
    ],
)
def test_a_tie_ends_on_its_bound_at_the_constrained_minimum(text, tie, ends, sigma):
    result = fitd.fit(MODEL, X, Y, start={"a": 1, "k": 1}, tied={"c": text}, bounds={"c": ends}, sigma=sigma)
    limit = optimize.NonlinearConstraint(lambda p: tie(*p), ends[0], ends[1] or np.inf)
    squares = lambda p: np.sum((p[0] * np.exp(-p[1] * X) + tie(*p) - Y) ** 2)  # noqa: E731
    with np.errstate(over="ignore"):
        peer = optimize.minimize(squares, [1, 1], method="SLSQP", constraints=limit, tol=1e-14)
    assert result.converged and [result.params["a"], result.params["k"]] == pytest.approx(peer.x, rel=1e-5)
    assert result.params["c"] in ends and tie(result.params["a"], result.params["k"]) == pytest.approx(
        result.params["c"], rel=1e-12
    )
    assert result.chi2 == pytest.approx(peer.fun / (sigma or 1) ** 2, rel=1e-6) and result.dof == 49
    assert flags(result)["on_bound"] == {"c"} and np.isnan(result.stderr["c"])


def test_its_errors_and_bands_are_those_of_the_fit_along_the_bound():
    held = fitd.fit(MODEL, X, Y, start={"a": 1, "k": 1}, tied={"c": "a*k/4.8"}, bounds={"c": (0, 0.42)})
    along = fitd.fit("0.42*4.8/k*exp(-k*x) + 0.42", X, Y, start={"k": 1})
    assert held.stderr["k"] == pytest.approx(along.stderr["k"], rel=1e-4)
    np.testing.assert_allclose(held.bands().stderr, along.bands().stderr, rtol=1e-2, atol=1e-5)


def test_a_parameter_that_a_tie_pins_is_on_a_bound_too():
    held = fitd.fit(MODEL, X, Y, start={"a": 1, "k": 1}, tied={"c": "k - 0.3"}, bounds={"c": (0, 0.4)})
    fixed = fitd.fit(MODEL, X, Y, start={"a": 1, "k": 0.7, "c": 0.4}, fixed=["k", "c"])
    assert flags(held)["on_bound"] == {"k", "c"} and held.dof == fixed.dof
    assert held.params == pytest.approx(fixed.params, rel=1e-7)
    assert held.stderr == pytest.approx(fixed.stderr, rel=1e-4, nan_ok=True)


def test_a_bound_that_is_not_touched_changes_no_bit():
    arguments = {"model": MODEL, "x": X, "y": Y, "start": {"a": 1, "k": 1}, "tied": {"c": "a/6"}}
    assert bits(fitd.fit(**arguments, bounds={"c": (0, 9)})) == bits(fitd.fit(**arguments))


@pytest.mark.parametrize(
    "changes",
    [
        {"tied": {"c": "a*k/4.8"}, "bounds": {"c": (0, 0.42)}, "start": {"a": 1, "k": 1}},
        {"priors": {"c": (0.4, 0.02)}, "absolute_sigma": False, "loss": "huber"},
        {"model": "exponential + constant", "start": None, "loss": "soft_l1"},
    ],
    ids=["held tie", "weighed prior", "guessed"],
)
def test_fits_of_several_runs_resume_to_the_same_bits(changes):
    arguments = {"model": MODEL, "x": X, "y": Y, "start": [1, 1, 1]} | changes
    whole, saved = watched(arguments)
    assert bits(whole) == bits(fitd.fit(**arguments))
    for checkpoint in saved:
        assert bits(resumed(arguments, checkpoint)) == bits(whole)


@pytest.mark.parametrize("sigma", [None, 1e-3, 40.0])
def test_scaled_errors_leave_a_prior_its_width(sigma):
    y, width = 1 + 2 * X + np.random.default_rng(2).normal(0, 0.3, 50), 0.03
    result = fitd.fit("a + b*x", X, y, sigma=sigma, priors={"b": (2.1, width)}, absolute_sigma=False)
    design, prior, variance = np.c_[np.ones(50), X], np.diag([0, width**-2]), 1.0
    for _ in range(100):  # the posterior, with the data's variance from its own residuals
        covariance = np.linalg.inv(design.T @ design / variance + prior)
        mean = covariance @ (design.T @ y / variance + prior @ [0, 2.1])
        variance = np.sum((design @ mean - y) ** 2) / (48 + covariance[1, 1] / width**2)
    assert [*result.params.values()] == pytest.approx(mean, rel=1e-5) and result.errors_scaled
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-4)
    np.testing.assert_allclose(result.bands().stderr, np.sqrt(np.sum(design @ covariance * design, axis=1)), rtol=1e-4)


def test_a_parameter_that_only_a_prior_determines_has_that_priors_error():
    result = fitd.fit("a*b*x", X, 9 * Y, start=[1, 1], sigma=1e-3, priors={"b": (2, 0.1)}, absolute_sigma=False)
    assert (result.params["b"], result.stderr["b"]) == pytest.approx((2, 0.1), rel=1e-4)


@pytest.mark.parametrize("most", [0.45, 0.498])
@pytest.mark.parametrize("changes", [{"profile": True}, {"absolute_sigma": False, "priors": {"k": (0.85, 0.01)}}])
def test_a_bound_on_a_tie_is_the_bound_on_what_it_follows_from(most, changes):
    arguments = {
        "model": MODEL,
        "x": X,
        "y": Y,
        "start": {"a": 2, "k": 1},
        "tied": {"c": "a/6"},
        "sigma": 0.05,
    } | changes
    tie, plain = fitd.fit(**arguments, bounds={"c": (0, most)}), fitd.fit(**arguments, bounds={"a": (0, 6 * most)})
    assert tie.params == pytest.approx(plain.params, rel=1e-5) and flags(tie).get("profile_open") == flags(plain).get(
        "profile_open"
    )
    assert tie.stderr == pytest.approx(plain.stderr, rel=1e-3, nan_ok=True)
    np.testing.assert_allclose([*tie.intervals.values()], [*plain.intervals.values()], rtol=2e-5)


def test_data_that_show_no_scatter_beside_a_prior_are_flagged():
    result = fitd.fit(MODEL, X[::20], Y[::20], start=[3, 1, 1], sigma=1, absolute_sigma=False, priors={"k": (0.8, 0.5)})
    assert "no_degrees_of_freedom" in flags(result) and np.isnan([*result.stderr.values()]).all()
