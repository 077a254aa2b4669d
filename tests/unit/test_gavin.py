"""Gavin's method, and the faults of lm.m that it must not have."""

import logging

import numpy as np
import pytest

import fitd
from tests.harness.fits import EXAMPLES, OPTS

STARTS = {1: [5, 2, 0.2, 10], 2: [4, -5, 6, 10], 3: [10, 50, 5, 5.7]}


def example(number, **changes):
    t, y = np.loadtxt(EXAMPLES / f"example{number}.csv", delimiter=",", skiprows=1, unpack=True)
    reach = 10 * np.abs(STARTS[number])
    keywords = {"start": STARTS[number], "weight": 4, "dp": -0.01, "bounds": (-reach, reach), "opts": OPTS}
    return {"model": f"gavin_{number}", "x": t, "y": y} | keywords | changes


def exact(number):
    return fitd.fit(**example(number, opts=None, dp=None))


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("update_type", [1, 2, 3])
@pytest.mark.parametrize("number", [1, 2, 3])
def test_each_update_type_solves_each_example(number, update_type):
    result, best = fitd.fit(**example(number, opts=[*OPTS[:9], update_type])), exact(number)
    assert result.converged and not result.warnings
    assert result.dof == 97 and result.errors_scaled
    assert result.n_broyden_updates > 0 and result.n_difference_jacobians > 0
    for name, value in result.params.items():
        assert abs(value - best.params[name]) < 0.3 * best.stderr[name]  # his coarse dp shifts the minimum
        assert result.stderr[name] == pytest.approx(best.stderr[name], rel=0.02)


def test_first_steps_are_those_of_lm_m():
    history = fitd.fit(**example(1)).history
    assert [step.accepted for step in history[1:5]] == [False, False, False, True]
    assert [step.damping for step in history[1:5]] == pytest.approx([0.11, 1.21, 13.31, 13.31 / 9])
    assert history[3].reduced_chi2 == pytest.approx(1141.5161664969867)
    assert list(history[4].params.values()) == pytest.approx([7.458962, 3.482080, 0.606517, 24.625188], rel=0.02)


def test_dp_zero_fixes_a_parameter():
    result = fitd.fit(**example(1, start=[5, 10, 0.2, 10], dp=[-0.01, 0, 0.01, -0.01]))
    assert result.converged and result.fixed == ("p2",) and result.params["p2"] == 10 and result.dof == 98
    assert np.isnan(result.stderr["p2"]) and result.stderr["p1"] > 0


def test_start_at_the_optimum_stays_there():
    best = exact(1)
    result = fitd.fit(**example(1, start=best.params))
    assert result.converged and result.chi2 == pytest.approx(best.chi2, rel=1e-6)


def test_chi2_belongs_to_the_parameters_in_every_row():
    arguments = example(1)
    for step in fitd.fit(**arguments).history:
        p1, p2, p3, p4 = step.params.values()
        t = arguments["x"]
        assert step.chi2 == pytest.approx(
            4 * np.sum((p1 * np.exp(-t / p2) + p3 * t * np.exp(-t / p4) - arguments["y"]) ** 2)
        )


def test_trial_that_is_not_finite_is_a_rejected_step():
    x = np.linspace(1, 5, 30)
    y = np.log(x - 0.95) + np.random.default_rng(0).normal(0, 0.01, 30)
    result = fitd.fit("log(x - a)", x, y, start=[-3], weight=1e4, dp=-1e-5, opts=OPTS)
    assert any(step.gain == -np.inf for step in result.history)
    assert result.converged and result.params["a"] == pytest.approx(0.95, abs=0.002)


def test_zero_start_and_default_weight_do_not_stop_the_fit():
    x = np.linspace(0, 1, 20)
    y = 0.01 * x + 0.02 + np.random.default_rng(0).normal(0, 1e-3, 20)
    result = fitd.fit("a*x + b", x, y, start=[0, 0], opts=[])
    assert list(result.params.values()) == pytest.approx(np.polyfit(x, y, 1), abs=1e-4)


def test_loose_test_far_from_a_minimum_is_warned_of():
    result = fitd.fit(**example(1, opts=[0, 100, 1e-3, 1e-3, 500]))
    assert result.stop_reason == "cost_target" and not result.converged and "stopped_short" in codes(result)


def test_max_iter_counts_rejected_steps():
    result = fitd.fit(**example(1, opts=[0, 3]))
    assert (result.stop_reason, result.n_iterations, result.converged) == ("max_iterations", 3, False)
    assert list(result.params.values()) == STARTS[1]


def test_short_opts_and_nan_take_the_defaults():
    results = [fitd.fit(**example(2, opts=opts)) for opts in ([0], [0, np.nan, np.nan], [0, 40, *OPTS[2:]])]
    assert results[0].history == results[1].history == results[2].history


def test_unequal_weights_are_absolute():
    weights = np.linspace(1, 2, 100)
    result, reference = fitd.fit(**example(2, weight=weights)), fitd.fit(**example(2, weight=None, sigma=weights**-0.5))
    assert not result.errors_scaled and result.stderr == pytest.approx(reference.stderr)


@pytest.mark.parametrize("transpose", [False, True])
def test_several_experiments_as_a_matrix(transpose):
    t = np.arange(1.0, 31)
    y = 20 * np.exp(-t / 10)[:, None] + np.random.default_rng(0).normal(0, 0.5, (30, 3))
    result = fitd.fit("a*exp(-t/b)", t, y.T if transpose else y, start=[5, 5], curve=True)
    stacked = fitd.fit("a*exp(-t/b)", np.repeat(t, 3), y.ravel(), start=[5, 5])
    assert (
        result.dof == 88
        and result.params == pytest.approx(stacked.params)
        and result.stderr == pytest.approx(stacked.stderr)
    )
    assert result.curve.y.shape == (y.T if transpose else y).shape


def test_constants_reach_formulas_and_functions():
    x = np.linspace(0, 1, 9)
    for model in "a*x + c", lambda x, a, c: a * x + c:
        result = fitd.fit(model, x, 2 * x + 5, constants={"c": 5}, start=[1])
        assert result.params == pytest.approx({"a": 2})


def test_curve_errors_follow_the_equations():
    arguments = example(2, curve=True)
    result = fitd.fit(**arguments)
    basis = (arguments["x"][:, None] / 100) ** np.arange(1, 5)
    covariance = result.reduced_chi2 / 4 * np.linalg.inv(basis.T @ basis)
    error = np.sqrt(np.einsum("ij,jk,ik->i", basis, covariance, basis))
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-7)
    np.testing.assert_allclose(result.curve.stderr, error, rtol=1e-7)
    np.testing.assert_allclose(result.curve.prediction_error, np.sqrt(error**2 + result.reduced_chi2 / 4), rtol=1e-7)
    assert result.squared_correlation == pytest.approx(0.989, abs=1e-3)


def test_prnt_sets_how_much_is_logged(caplog):
    counts = []
    for prnt in 0, 1, 2:
        caplog.clear()
        with caplog.at_level(logging.INFO, "fitd.engine"):
            result = fitd.fit(**example(2, opts=[prnt, *OPTS[1:]]))
        counts.append(len(caplog.records))
    assert counts == [0, 1, 1 + len(result.history)]
