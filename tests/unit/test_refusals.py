import numpy as np
import pytest

import fitd
from tests.harness.fits import decay

X = decay()["x"]
Y = decay()["y"]


def spoiled(values, value, *rows):
    values = np.array(values, float)
    values[list(rows)] = value
    return values


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"y": Y[:-1]}, "x", "x has 40 values but y has 39"),
        ({"x": X[:1]}, "x", "x has 1 values but y has 40"),
        ({"sigma": np.ones(3)}, "sigma", "sigma has 3 values"),
        ({"y": spoiled(Y, np.nan, 4, 13)}, "y", "NaN in rows 4 and 13"),
        ({"y": np.ma.masked_greater(Y, 2.9)}, "y", "NaN in row 0"),
        ({"y": list(np.ma.masked_greater(Y, 2.9))}, "y", "NaN in row 0"),
        ({"x": 1_700_000_000 * 10**9 + 50 * np.arange(40)}, "x", "subtract the first"),
        ({"model": "a*x + k*v", "x": {"x": X, "v": X}, "y": np.outer(Y, Y), "start": None}, "x", "which is square"),
        ({"x": spoiled(X, np.inf, 7)}, "x", "infinite in row 7"),
        ({"y": spoiled(Y, np.inf, 7), "nan_policy": "omit"}, "y", "infinite in row 7"),
        ({"y": Y * np.nan, "nan_policy": "omit"}, "y", "no row is left"),
        (
            {"sigma": spoiled(Y * 0 + 1, 0, 0, 1, 2, 19)},
            "sigma",
            'rows 0-2 and 19; for counts, use estimator="poisson"',
        ),
        ({"sigma": spoiled(Y * 0 + 1, -1, 5)}, "sigma", "negative in row 5"),
        ({"sigma": 0}, "sigma", "above 0"),
        ({"sigma": 1, "weight": 1}, "weight", "give one of them"),
        ({"sigma": np.eye(40)}, "sigma", "data_covariance"),
        ({"data_covariance": np.ones((40, 40))}, "data_covariance", "not positive definite"),
        ({"x": X[:1], "y": Y[:1]}, "y", "1 points cannot determine 2"),
        ({"x": [], "y": []}, "y", "empty"),
        ({"y": None}, "y", "missing"),
        ({"x": None}, "x", "missing"),
        ({"y": ["a"] * 40}, "y", "text"),
        ({"y": Y * 1e200}, "y", "other units"),
        ({"y": Y * 1e-200}, "y", "other units"),
        ({"y": Y + 0j}, "y", "model is real"),
        ({"y": np.ones((40, 40))}, "x", "square"),
        ({"model": "gavn_1", "start": None}, "model", "did you mean 'gavin_1'"),
        ({"model": "gavin_1 + a*x", "start": None}, "model", "registered model"),
        ({"model": "a*exp(-k*z)"}, "model", "does not use x"),
        ({"model": "a*exp(-k*x)*1j"}, "model", "y is real"),
        ({"model": "__import__('os')"}, "model", "__import__"),
        ({"model": 3}, "model", "must be a name"),
        ({"start": {"a": 1, "K": 1}}, "start", "did you mean 'k'"),
        ({"start": {"a": 1}, "fixed": ["k"]}, "start", "give a value for k"),
        ({"start": [1, 2, 3]}, "start", "3 values, but there are 2 parameters: a, k"),
        ({"start": [1, np.nan]}, "start", "'k' is nan"),
        ({"start": [1, "2"]}, "start", "not a real number"),
        ({"start": [1, -500]}, "start", "exp(-k*x) is not finite in rows 14-39 at a=1, k=-500"),
        ({"bounds": {"k": (2, 3)}}, "start", "outside its bounds"),
        ({"bounds": {"k": (3, 2)}}, "bounds", "no value of 'k'"),
        ({"bounds": {"k": 3}}, "bounds", "(low, high)"),
        ({"bounds": {"kk": (0, 3)}}, "bounds", "did you mean 'k'"),
        ({"fixed": ["b"]}, "fixed", "not a parameter"),
        ({"fixed": ["a"], "start": {"k": 1}}, "start", "give a value for a"),
        ({"tied": {"a": "k", "k": "a"}}, "tied", "cannot follow from itself"),
        ({"tied": {"a": "2*q"}}, "tied", "'q' is not a parameter"),
        ({"derived": {"a": "k"}}, "derived", "new name"),
        ({"priors": {"a": (1, 1)}}, "priors", "need sigma"),
        ({"priors": {"a": (1, 0)}, "sigma": 1}, "priors", "above 0"),
        ({"include": (10, 20)}, "include", "no point"),
        ({"constants": {"c": 1}}, "constants", "not in the model"),
        ({"estimator": "poison"}, "estimator", "did you mean 'poisson'"),
        ({"estimator": "poisson", "y": spoiled(Y, -1, 3)}, "y", "negative in row 3"),
        ({"level": 95}, "level", "0.95"),
        ({"opts": [0] * 11}, "opts", "11 entries"),
        ({"opts": [0, 2.5]}, "opts", "opts[1] (MaxIter)"),
        ({"opts": [0, 9, 1, 1, 1, 0.1, 1, 2, 2, 4]}, "opts", "1, 2 or 3"),
        ({"opts": [], "options": fitd.Options(tolerance=0)}, "opts", "cannot be combined"),
        ({"options": {"tolerence": 0}}, "options", "did you mean 'tolerance'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, field, words):
    with pytest.raises(fitd.InvalidRequest) as refusal:
        fitd.fit(**decay() | changes)
    assert words in str(refusal.value) and refusal.value.field == field


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda x, a, k: {}["lamp"], "KeyError: 'lamp'"),
        (lambda x, a, k: None, "returned None"),
        (lambda x, a, k: x[:5], "shape (5,)"),
        (lambda x, a, k: x * 1j, "complex"),
    ],
)
def test_faulty_function_fails_with_its_message(model, words):
    with pytest.raises(fitd.ModelError) as failure:
        fitd.fit(**decay(model))
    assert words in str(failure.value)


def test_interrupt_passes_through_the_compiled_loop():
    def model(x, a, k):
        if a != 1:
            raise KeyboardInterrupt
        return a * np.exp(-k * x)

    with pytest.raises(KeyboardInterrupt):
        fitd.fit(**decay(model))


def test_function_cannot_change_the_data():
    def model(x, a, k):
        x *= k
        return a * np.exp(-x)

    assert fitd.fit(**decay(model)).params == pytest.approx(fitd.fit(**decay()).params, rel=1e-6)


def test_misspelt_keyword_names_the_right_one():
    with pytest.raises(TypeError, match="did you mean 'start'"):
        fitd.fit("a*x", X, Y, p0=[1])
