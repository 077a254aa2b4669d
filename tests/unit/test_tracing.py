"""In a batch, numpy arithmetic becomes a formula. Any other function is called."""

import functools
import math
import random
import types

import numpy as np
import pytest
from scipy import special

import fitd
from fitd.fitting import batches
from fitd.fitting.plan.batch import make_batch_plan
from fitd.fitting.plan.traced import traced
from fitd.values.batch_arguments import batch_request

X = np.linspace(0.1, 4, 40)
Y = 3 * np.exp(-0.8 * X) + np.random.default_rng(0).normal(0, 0.02, (5, 40))
CALLS, NOTHING = np.zeros(1), set()
START = {"a": 2.5, "k": 1.0}
SETTINGS, TABLE, SEEN, COUNT = {"unit": 2.0}, np.array([1.0, 0.01]), [], 0


def decay(x, a, k):
    return a * np.exp(-k * x)


def in_steps(x, a, k):
    x = np.asarray(x, dtype=float)
    total = np.zeros_like(x)
    for share in 0.25, 0.75:
        total += share * decay(x, a, k)
    with np.errstate(over="ignore"):
        return np.where((x > 0) & ~(x > 9), total, 0.0)


def with_its_own_import(x, a, k):
    from numpy import exp

    return a * exp(-k * x)


def changes_an_alias(x, a, k):
    y = np.exp(-k * x)
    alias = y
    alias *= a
    return y


class Instrument:
    gain = 1.5

    def __call__(self, x, a, k):
        return self.gain * self.shape(x, k) * a

    def shape(self, x, k):
        return np.exp(-np.abs(k) * x)


TRACED = {
    "plain": decay,
    "helpers, loops and conditions": in_steps,
    "a change through an alias": changes_an_alias,
    "its own import": with_its_own_import,
    "math on parameters": lambda x, a, k: a / math.sqrt(2 * math.pi * k) * np.e ** (-k * x),
    "settings": lambda x, a, k, kind="decay": (
        TABLE[0] * a * np.exp(-k * x / SETTINGS["unit"]) if kind == "decay" else x
    ),
    "special functions": lambda x, a, k: (
        a * special.erfc(k * x / 2) + special.voigt_profile(x, k, 1) * special.expit(x)
    ),
    "numpy's sinc": lambda x, a, k: a * np.sinc(k * x / 5) ** 2 + np.polyval(TABLE / 9, x).clip(0, 0.2),
    "arrays like x": lambda x, a, k: (
        np.sum([np.zeros(len(x)), np.ones(x.shape) * decay(x, a, k)], axis=0) + np.finfo(float).eps
    ),
    "an object": Instrument(),
    "a partial": functools.partial(lambda base, x, a, k: a * base ** (-k * x), 2),
}


def counts_in_a_global(x, a, k):
    global COUNT
    COUNT += 1
    return decay(x, a, k)


def counts_in_a_closure():
    calls = 0

    def model(x, a, k):
        nonlocal calls
        calls += 1
        return decay(x, a, k)

    return model


def counts_in_a_default(x, a, k, calls=[]):  # noqa: B006
    calls += (1,)
    return decay(x, a, k)


def extends_a_list(x, a, k):
    seen = SEEN
    seen += [a]
    return decay(x, a, k)


def writes_an_attribute(x, a, k, box=types.SimpleNamespace()):  # noqa: B008
    box.last = a
    return decay(x, a, k)


def assigns_to_a_mask(x, a, k):
    y = decay(x, a, k)
    y[x > 3.9] = 0.1
    return y


def is_strict(x, a, k):
    with np.errstate(over="raise"):
        return decay(x, a, k)


def catches_everything(x, a, k):
    try:
        return decay(x, a, float(k).real.hex() and k)
    except Exception:
        return 0 * x


NOT_TRACED = {
    "a branch on a parameter": lambda x, a, k: decay(x, a, k) if k > 0.1 else a + 0 * x,
    "a branch on a type": lambda x, a, k: decay(x, a, k) * (1 if isinstance(x, np.ndarray) else 2),
    "Python's max of arrays": lambda x, a, k: decay(x, a, k) / max(x),
    "a sum over the points": lambda x, a, k: a * np.exp(-k * x) / np.exp(-k * x).sum(),
    "a running sum": lambda x, a, k: a - np.cumsum(k * np.exp(-k * x)) / 3,
    "the first point": lambda x, a, k: decay(x - x[0], a, k),
    "the number of points": lambda x, a, k: decay(x, a, k) * len(x) / 40,
    "a foreign call": lambda x, a, k: a * np.interp(k * x, [0, 1, 9], [1, 0.4, 0]),
    "a function without a formula": lambda x, a, k: a * special.ber(k * x) ** 2,
    "an array beside x": lambda x, a, k: decay(x, a, k) + X / 100,
    "a list that grows": lambda x, a, k: SEEN.append(a) or decay(x, a, k),
    "a list that is extended": extends_a_list,
    "an output array": lambda x, a, k: decay(x, a, k) + 0 * np.add(CALLS, 1, CALLS)[0],
    "a test of an object": lambda x, a, k: decay(x, a, k) * (2 if NOTHING else 1),
    "strict arithmetic": is_strict,
    "a print": lambda x, a, k: print(end="") or decay(x, a, k),
    "random numbers": lambda x, a, k: decay(x, a, k) + 0 * random.random(),
    "a global": counts_in_a_global,
    "a closure": counts_in_a_closure(),
    "a default": counts_in_a_default,
    "an attribute": writes_an_attribute,
    "a mask": assigns_to_a_mask,
    "a handler": catches_everything,
    "single precision": lambda x, a, k: decay(x, a, k).astype(np.float32),
}


def is_traced(model):
    return traced(make_batch_plan(*batch_request(model, X, Y, start=START))) is not None


@pytest.mark.parametrize("name", TRACED)
def test_arithmetic_is_traced_and_gives_the_functions_answer(name):
    assert is_traced(TRACED[name])
    batch = fitd.fit_batch(TRACED[name], X, Y, start=START)
    for row, y in enumerate(Y):
        alone = fitd.fit(TRACED[name], X, y, start=START)
        assert (abs(batch.values[row] - [*alone.params.values()]) < 1e-3 * batch.errors[row]).all()
        assert batch.errors[row] == pytest.approx([*alone.stderr.values()], rel=1e-3)


@pytest.mark.parametrize("name", NOT_TRACED)
def test_anything_else_is_called(name):
    before = len(SEEN), COUNT
    assert not is_traced(NOT_TRACED[name]) and (len(SEEN), COUNT) == before
    batch = fitd.fit_batch(NOT_TRACED[name], X, Y, start=START)
    assert batch.values.tolist() == [[*fitd.fit(NOT_TRACED[name], X, y, start=START).params.values()] for y in Y]


def test_a_traced_function_has_the_bits_of_its_formula():
    assert np.array_equal(*(fitd.fit_batch(each, X, Y, start=START).values for each in (decay, "a*exp(-k*x)")))


def test_each_batch_sees_the_functions_settings_of_the_moment(monkeypatch):
    first = fitd.fit_batch(TRACED["settings"], X, Y, start=START)
    monkeypatch.setitem(SETTINGS, "unit", 4.0)
    assert fitd.fit_batch(TRACED["settings"], X, Y, start=START).params["k"] == pytest.approx(2 * first.params["k"])


def test_a_formula_that_disagrees_with_its_function_is_dropped(monkeypatch):
    other = make_batch_plan(*batch_request(lambda x, a, k: decay(x, a, 1.000001 * k), X, Y, start=START))
    monkeypatch.setattr(batches, "traced", lambda _: traced(other))
    batch = fitd.fit_batch(decay, X, Y, start=START)
    assert batch.values.tolist() == [[*fitd.fit(decay, X, y, start=START).params.values()] for y in Y]


def test_a_traced_function_under_a_response_is_convolved_whole():
    pulse = np.exp(-8 * (X - 1) ** 2)
    y = np.convolve(decay(X - X[0], 3, 0.8) + 1, pulse / pulse.sum())[:40] + Y[0] - decay(X, 3, 0.8)
    arguments = {"model": lambda x, a, k, c: decay(x, a, k) + c, "x": X, "start": [3, 1, 1, 0], "response": pulse}
    batch, alone = fitd.fit_batch(y=[y], **arguments), fitd.fit(y=y, **arguments)
    assert (abs(batch.values[0] - [*alone.params.values()]) < 1e-3 * batch.errors[0]).all()
