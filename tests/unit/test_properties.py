"""Units, the order of rows and a batch around them change no answer, and the errors mean what they say."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fitd
from tests.harness.references import Reference, assert_agrees, function_of

X = np.linspace(0.2, 10, 40)
# Truth, start, and each parameter's powers of the units of x and of y.
MODELS = {
    "a*exp(-k*x) + c": {"a": (3, 1, 0, 1), "k": (0.7, 2, -1, 0), "c": (1, 0, 0, 1)},
    "h*exp(-(x-m)**2/(2*w**2)) + c": {"h": (3, 2, 0, 1), "m": (5, 4.5, 1, 0), "w": (1, 1.4, 1, 0), "c": (1, 0, 0, 1)},
    "v*x/(K + x)": {"v": (3, 1, 0, 1), "K": (2, 7, 1, 0)},
    "a*sin(w*x + p)": {"a": (3, 1, 0, 1), "w": (1.3, 1.35, -1, 0), "p": (0.3, 0, 0, 0)},
}
quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)
formulas, seeds = st.sampled_from(list(MODELS)), st.integers(0, 1000)
factors = st.sampled_from([1, 1e-12, 1e12]) | st.floats(-12, 12).map(lambda power: 10**power)


def simulated(formula, seed):
    truth, start, *powers = np.array(list(MODELS[formula].values())).T
    y = function_of(formula, MODELS[formula])(X, *truth) + np.random.default_rng(seed).normal(0, 0.05, len(X))
    return y, start, powers


def fit(formula, model, x, y, start, **keywords):
    return fitd.fit(model, x, y, start=dict(zip(MODELS[formula], start, strict=True)), **keywords)


def assert_same(result, plain, formula, units=1):
    params, errors = (np.array([values[name] for name in MODELS[formula]]) for values in (plain.params, plain.stderr))
    assert_agrees(result, Reference(params * units, errors * units, 0), MODELS[formula], within=1e-3)
    assert [warning.code for warning in result.warnings] == [warning.code for warning in plain.warnings]


@quick
@given(formulas, seeds, factors, factors, st.booleans(), st.booleans())
def test_rescaling_x_and_y(formula, seed, x_unit, y_unit, python, weighted):
    y, start, powers = simulated(formula, seed)
    units = x_unit ** powers[0] * y_unit ** powers[1]
    model = function_of(formula, MODELS[formula]) if python else formula
    plain = fit(formula, formula, X, y, start, sigma=0.05 if weighted else None)
    result = fit(formula, model, X * x_unit, y * y_unit, start * units, sigma=0.05 * y_unit if weighted else None)
    assert_same(result, plain, formula, units)


@quick
@given(formulas, seeds, st.lists(factors, min_size=4, max_size=4), st.booleans())
def test_rescaling_parameters(formula, seed, units, python):
    y, start, _ = simulated(formula, seed)
    names, units = list(MODELS[formula]), np.array(units[: len(start)])
    text = "".join(f"({letter}/unit_{letter})" if letter in names else letter for letter in formula.replace("exp", "E"))
    text = text.replace("E", "exp")
    constants = {f"unit_{name}": unit for name, unit in zip(names, units, strict=True)}
    model = function_of(text, [*names, *constants]) if python else text
    result = fit(formula, model, X, y, start * units, constants=constants)
    assert_same(result, fit(formula, formula, X, y, start), formula, units)


@quick
@given(formulas, seeds, st.permutations(range(len(X))))
def test_reordering_rows(formula, seed, order):
    y, start, _ = simulated(formula, seed)
    sigma = 0.04 + X / 500
    result = fit(formula, formula, X[order], y[order], start, sigma=sigma[order])
    assert_same(result, fit(formula, formula, X, y, start, sigma=sigma), formula)


@pytest.mark.parametrize("sigma", [0.05, None])
def test_intervals_hold_the_truth_as_often_as_they_claim(sigma):
    formula, count = next(iter(MODELS)), 2000
    results = [fit(formula, formula, X, *simulated(formula, seed)[:2], sigma=sigma) for seed in range(count)]
    assert all(result.converged for result in results)
    assert sum(bool(result.warnings) for result in results) < 0.005 * count
    pulls = np.array([[(r.params[n] - v[0]) / r.stderr[n] for n, v in MODELS[formula].items()] for r in results])
    for level in 0.6827, 0.95:
        factor = (stats.norm if sigma else stats.t(len(X) - 3)).ppf(0.5 + level / 2)
        assert np.mean(abs(pulls) < factor, axis=0) == pytest.approx(
            level, abs=3 * (level * (1 - level) / count) ** 0.5
        )


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 2**32),
    points=st.integers(8, 70),
    cost=st.sampled_from([{}, {"estimator": "poisson"}, {"loss": "huber"}, {"loss": "cauchy", "sigma": 3}]),
    features=st.sets(st.sampled_from(["own x", "gaps", "guess", "prior", "tie", "ranges"])),
)
def test_any_mix_of_features_gives_a_row_the_bits_of_its_single_fit(seed, points, cost, features):
    random = np.random.default_rng(seed)
    x = random.uniform(0, 5, (4, points)) if "own x" in features else np.tile(random.uniform(0, 5, points), (4, 1))
    y = random.poisson(90 * np.exp(-x) + 9).astype(float)
    keywords = {"start": None if "guess" in features else {"decay": 1.3, "amplitude": 70}, "nan_policy": "omit"} | cost
    if "gaps" in features:
        y[random.random(y.shape) < 0.3] = np.nan
    if "prior" in features:
        keywords |= {"priors": {"decay": (1, 0.2)}, "absolute_sigma": bool(seed % 2)}
    if "tie" in features:
        keywords |= {"tied": {"c": "amplitude*decay/10"}, "bounds": {"c": (0, 9)}}
    if "ranges" in features:
        keywords["exclude"] = (2, 2.5)
    batch = fitd.fit_batch("exponential + constant", x if "own x" in features else x[0], y, **keywords)
    for row in range(4):
        try:
            alone = fitd.fit("exponential + constant", x[row], y[row], **keywords)
        except fitd.InvalidRequest:
            assert batch.warnings[row][0].code == "not_fitted"
        else:
            np.testing.assert_array_equal(batch.values[row], [*alone.params.values()])
            np.testing.assert_allclose(batch.errors[row], [*alone.stderr.values()], rtol=1e-9)
            assert {each.code for each in batch.warnings[row]} == {each.code for each in alone.warnings}
