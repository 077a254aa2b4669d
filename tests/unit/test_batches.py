"""A batch's row is the single fit of that row."""

import numpy as np
import pytest

import fitd
from tests.harness.fits import OPTS

FITS = 12
X = np.linspace(0, 4, 30)
RANDOM = np.random.default_rng(0)
TRUTH = 50 * np.exp(-RANDOM.uniform(0.5, 1.5, (FITS, 1)) * X) + 3
Y, COUNTS = TRUTH + RANDOM.normal(0, 1, TRUTH.shape), RANDOM.poisson(TRUTH)
EACH = RANDOM.uniform(0.7, 1.3, FITS)
MODEL, START = "a*exp(-k*x) + c", {"a": 40, "k": 1, "c": 1}
GRID = dict(zip("vu", np.indices((5, 5)), strict=True))
SPOTS = 500 * np.exp(-((GRID["u"] - 2 * EACH[:, None, None]) ** 2 + (GRID["v"] - 2) ** 2) / 2) + RANDOM.normal(
    30, 5, (FITS, 5, 5)
)
HOLED = np.where((np.arange(FITS)[:, None] % 3 == 0) & (X[4] == X), np.nan, Y)
OWN_X = X * EACH[:, None] + EACH[::-1, None] / 10
PULSE = np.exp(-5 * (X - 0.8) ** 2)
PULSED = RANDOM.poisson([20 * np.convolve(row - 3, PULSE / PULSE.sum())[:30] + 9 for row in TRUTH])

BATCHES = {
    "plain": {},
    "no linear start": {"start": {"k": 1}},
    "shared sigma": {"sigma": 0.5 + X / 4},
    "sigma by point": {"sigma": 0.3 + abs(Y) / 20},
    "sigma by fit": {"sigma": EACH[:, None] * 0.8},
    "weight": {"weight": 4},
    "starts by name": {"start": START | {"k": EACH}},
    "starts listed": {"start": [40, EACH, 1]},
    "bounds": {"start": START | {"k": 0.6}, "bounds": {"k": (0, EACH), "c": (0, None)}},
    "equal bounds": {"start": START | {"k": EACH}, "bounds": {"k": (EACH, EACH)}},
    "fixed by fit": {"start": START | {"c": 3 * EACH}, "fixed": ["c"]},
    "ties": {"start": {"a": 40, "k": 1}, "tied": {"c": "a/17"}, "derived": {"area": "a/k"}},
    "ties that leave the bounds in some rows": {
        "model": "exponential + gaussian + constant",
        "start": {"exponential_decay": 1.2, "gaussian_amplitude": 0, "gaussian_center": 2},
        "fixed": ["gaussian_amplitude", "gaussian_center"],
        "tied": {"gaussian_sigma": "exponential_decay - 1"},
    },
    "undetermined": {
        "model": "a*b*exp(-k*x) + c",
        "start": START | {"b": 1},
        "derived": {"half": "a/2", "life": "1/k"},
    },
    "poisson": {"y": COUNTS.astype(np.uint16), "estimator": "poisson"},
    "not counts": {"y": 4 * COUNTS, "estimator": "poisson"},
    "float32": {"y": Y.astype(np.float32)},
    "unsorted": {"x": X[::-1], "y": Y[:, ::-1], "exclude": (1, 2)},
    "omit": {"y": HOLED, "nan_policy": "omit"},
    "complex": {"y": Y * (1 + 0.3j), "start": {"a": (40 + 9j) * EACH, "k": 1, "c": 1 + 0j}},
    "complex and unsorted": {
        "x": X[::-1],
        "y": Y[:, ::-1] * (1 + 0.3j),
        "sigma": 0.5 + Y / 50,
        "start": {"a": 40 + 9j, "k": 1, "c": 1 + 0j},
    },
    "stored by column": {"y": np.asfortranarray(Y * (1 + 0.3j)), "start": {"a": 40 + 9j, "k": 1, "c": 1 + 0j}},
    "all fixed": {"fixed": list(START), "derived": {"area": "a/k"}},
    "far from the origin": {"model": "a + b*x", "x": X + 1e8, "start": None, "derived": {"mid": "a + b*100000002"}},
    "gavin": {"opts": OPTS, "dp": -0.01},
    "guessed": {"model": "exponential + constant", "start": None},
    "partly guessed": {"model": "exponential + constant", "start": {"decay": EACH}},
    "function": {"model": lambda x, a, k, c: a * np.exp(-k * x) + c if k < 1e9 else 0 * x},
    "own x": {"x": OWN_X},
    "own unsorted x, with ranges": {"x": OWN_X[:, ::-1], "y": Y[:, ::-1], "include": (0.3, 3.5)},
    "own x with gaps": {"x": np.where(np.isnan(HOLED), np.nan, OWN_X), "nan_policy": "omit"},
    "own x for a function": {"x": OWN_X, "model": lambda x, a, k, c: np.array([a * np.exp(-k * t) + c for t in x])},
    "one variable of its own": {"model": "a*exp(-k*t) + c + 0.01*u", "x": {"t": OWN_X, "u": X}},
    "prior": {"sigma": 1, "priors": {"c": (3, 0.2)}},
    "prior beside scaled errors": {"sigma": 7, "absolute_sigma": False, "priors": {"c": (3, 0.2)}},
    "covariance with gaps": {"y": HOLED, "nan_policy": "omit", "data_covariance": 0.4 ** abs(7 * (X - X[:, None]))},
    "response": {"y": PULSED, "response": PULSE, "estimator": "poisson"},
    "response, own x and gaps": {"x": OWN_X, "y": PULSED + 0 * HOLED, "response": PULSE, "nan_policy": "omit"},
    "search": {"options": fitd.Options(search=5)},
    "a time limit": {"options": fitd.Options(max_seconds=60)},
    "complex with gaps, robust": {"y": HOLED * (1 + 0.3j), "nan_policy": "omit", "loss": "soft_l1"}
    | {"start": {"a": 40 + 9j, "k": 1, "c": 1 + 0j}},
    "everything, guessed": {"model": "exponential + constant", "x": OWN_X, "y": HOLED, "start": None, "loss": "cauchy"}
    | {"nan_policy": "omit", "sigma": 0.5 + abs(Y) / 40, "priors": {"c": (3, 1)}, "bounds": {"c": (0, 4 * EACH)}},
    "a guessed sum with gaps": {"model": "exponential + gaussian + constant", "start": None, "nan_policy": "omit"}
    | {"y": HOLED + 30 * np.exp(-8 * (X - 2.5) ** 2)},
    "a bounded tie": {"start": {"a": 40, "k": 1}, "tied": {"c": "a*k/17"}, "bounds": {"c": (None, 2.5 * EACH)}},
    "robust": {"loss": "huber"},
    "images": {
        "model": "a*exp(-((u-u0)**2 + (v-v0)**2)/(2*s**2)) + b",
        "x": GRID,
        "y": SPOTS,
        "start": [450, 2, 2, 1, 20],
    },
    "images with a sigma each": {
        "model": "a*exp(-((u-u0)**2 + (v-v0)**2)/2) + b",
        "x": GRID,
        "y": SPOTS,
        "sigma": 5 * EACH[:, None],
        "start": [450, 2, 2, 20],
    },
    "guessed images": {
        "model": "gaussian_2d + constant",
        "x": {"x": GRID["u"], "y": GRID["v"]},
        "y": SPOTS,
        "start": None,
    },
}


def of_row(value, row):
    if isinstance(value, dict):
        return {key: of_row(item, row) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(of_row(item, row) for item in value)
    return value[row] if np.ndim(value) and len(value) == FITS else value


@pytest.mark.parametrize("name", BATCHES)
def test_each_row_equals_its_single_fit(name):
    arguments = {"model": MODEL, "x": X, "y": Y, "start": START} | BATCHES[name]
    batch = fitd.fit_batch(**arguments, covariance=True)
    assert len(batch) == FITS and batch.converged.all()
    assert (batch.estimator, batch.loss) == (
        arguments.get("estimator", "least_squares"),
        arguments.get("loss", "linear"),
    )
    for row in range(FITS):
        alone = fitd.fit(**of_row(arguments, row))
        assert of_row(batch.params, row) == alone.params
        for field in "chi2", "dof", "converged", "stop_reason", "n_iterations", "n_evaluations", "n_jacobians":
            assert getattr(batch, field)[row] == getattr(alone, field), field
        for field in "stderr", "derived", "derived_stderr", "r_squared", "reduced_chi2":
            assert of_row(getattr(batch, field), row) == pytest.approx(getattr(alone, field), rel=1e-9, nan_ok=True), (
                field
            )
        np.testing.assert_allclose(batch.covariance[row], alone.covariance, rtol=1e-9)
        assert {(w.code, w.parameters) for w in batch.warnings[row]} == {(w.code, w.parameters) for w in alone.warnings}


def test_a_bad_row_marks_itself_alone():
    y, sigma, k = Y.copy(), np.ones(Y.shape), np.ones(FITS)
    y[1], y[2, 5], y[3], sigma[4, 0], k[5], k[6], k[7] = np.nan, np.inf, 1e200, 0, np.nan, 99, -500
    batch = fitd.fit_batch(
        MODEL, X, y, sigma=sigma, start=START | {"k": k}, bounds={"k": (None, 9)}, derived={"z": "1/k"}
    )
    good = fitd.fit_batch(MODEL, X, Y, sigma=1, start=START, bounds={"k": (None, 9)})
    assert list(batch.stop_reason[1:8]) == ["invalid_data"] * 6 + ["not_finite"] and not batch.converged[1:8].any()
    assert np.isnan([batch.params["a"][1:8], batch.stderr["k"][1:8], batch.chi2[1:8], batch.derived["z"][1:8]]).all()
    assert all(found[0].code == "not_fitted" for found in batch.warnings[1:8])
    assert np.array_equal(batch.values[[0, 8, 9, 10, 11]], good.values[[0, 8, 9, 10, 11]])


def test_a_function_that_raises_marks_its_row():
    def model(x, a, k, c):
        assert k != 7, "unlucky"
        return a * np.exp(-k * x) + c

    batch = fitd.fit_batch(model, X, Y[:3], start=START | {"k": [1, 7, 1]})
    assert list(batch.converged) == [True, False, True] and batch.stop_reason[1] == "model_error"


@pytest.mark.parametrize(
    "model", ["h*exp(-(x - m)**2/0.02)", lambda x, h, m: h * np.exp(-((x - m) ** 2) / 0.02) + 0 * x[0]]
)
def test_a_chain_follows_a_drifting_line(model):
    x, places = np.linspace(0, 10, 400), np.linspace(1, 9, 300)
    y = np.exp(-((x - places[:, None]) ** 2) / 0.02) + np.random.default_rng(0).normal(0, 0.01, (300, 400))
    y[100] = np.nan
    batch = fitd.fit_batch(model, x, y, start=[1, 1], chain=True)
    assert np.delete(batch.params["m"], 100) == pytest.approx(np.delete(places, 100), abs=0.01)
    assert batch.params["m"][101] == fitd.fit(model, x, y[101], start=batch.values[99]).params["m"]


def test_starts_as_a_matrix():
    starts = np.outer(EACH, [40, 1, 1])
    by_matrix, by_name = (
        fitd.fit_batch(MODEL, X, Y, start=s) for s in (starts, dict(zip("akc", starts.T, strict=True)))
    )
    assert np.array_equal(by_matrix.values, by_name.values) and by_matrix.covariance is None
    assert np.array_equal(fitd.fit_batch(MODEL, X, Y, start=starts.tolist()).values, by_name.values)


def test_results_do_not_depend_on_how_the_rows_are_cut():
    y = np.tile(Y, (700, 1))
    batch = fitd.fit_batch(MODEL, X, y, start=START)
    assert np.array_equal(batch.values, np.tile(batch.values[:FITS], (700, 1)))
    assert "8,400 fits, of which 8,400 converged" in str(batch)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"y": Y[0]}, "a row of points for each fit"),
        ({"y": Y[:, :-1]}, "x has 30 values but y has 29"),
        ({"sigma": np.ones((5, 30))}, "sigma has the shape (5, 30)"),
        ({"start": START | {"k": EACH[:5]}}, "there are 12 fits"),
        ({"start": {"kk": EACH}}, "did you mean 'k'"),
        ({"start": np.ones((FITS, 2))}, "there are 3 parameters"),
        ({"x": OWN_X[:5]}, "x has the shape (5, 30)"),
        ({"workers": 0}, "workers must be a whole number of at least 1"),
        ({"profile": True}, "fit that row alone"),
        ({"weight": np.ones(Y.shape)}, "use sigma"),
    ],
)
def test_what_is_wrong_for_all_rows_is_refused(changes, words):
    with pytest.raises(fitd.InvalidRequest) as refusal:
        fitd.fit_batch(**{"model": MODEL, "x": X, "y": Y, "start": START} | changes)
    assert words in str(refusal.value)


@pytest.mark.parametrize("chain", [False, True])
def test_a_derived_error_keeps_its_digits_far_from_the_origin(chain):
    batch = fitd.fit_batch("a + b*x", X + 1e9, Y, sigma=2, derived={"mid": "a + b*1000000002"}, chain=chain)
    assert batch.derived_stderr["mid"] == pytest.approx(2 / np.sqrt(len(X)), rel=1e-5)


def test_listed_rows_keep_their_masks():
    rows = [np.ma.masked_greater(np.where(X[4] == X, 1e6, y), 1e5) for y in Y]
    batch = fitd.fit_batch("constant", X, rows, nan_policy="omit")
    assert batch.params["c"] == pytest.approx(np.delete(Y, 4, axis=1).mean(axis=1))


@pytest.mark.parametrize(
    "model",
    ["gaussian_2d + constant", lambda xy, a, u, v, s, c: a * np.exp(-((xy[0] - u) ** 2 + (xy[1] - v) ** 2) / s) + c],
)
def test_two_rows_of_x_are_the_variables_of_a_model_that_has_two(model):
    x, y, start = np.array([GRID["u"].ravel(), GRID["v"].ravel()]), SPOTS.reshape(FITS, -1), [500, 2, 2, 1, 20]
    np.testing.assert_array_equal(
        fitd.fit_batch(model, x, y[:2], start=start).values, fitd.fit_batch(model, x, y, start=start).values[:2]
    )


@pytest.mark.parametrize("model", [MODEL, lambda x, a, k, c: a * np.exp(-k * x) + c])
def test_two_rows_of_x_are_the_axes_of_two_fits_of_one_variable(model):
    np.testing.assert_array_equal(
        fitd.fit_batch(model, OWN_X[:2], Y[:2], start=START).values,
        fitd.fit_batch(model, OWN_X, Y, start=START).values[:2],
    )


def test_every_named_variable_may_differ_between_fits():
    np.testing.assert_array_equal(
        fitd.fit_batch(MODEL, {"x": OWN_X}, Y, start=START).values, fitd.fit_batch(MODEL, OWN_X, Y, start=START).values
    )


def test_a_fault_in_a_rows_own_x_marks_that_row():
    x = OWN_X.copy()
    x[2, 3], x[5] = np.inf, 99
    batch = fitd.fit_batch(MODEL, x, Y, start=START, include=(0, 9))
    assert list(np.flatnonzero(batch.stop_reason == "invalid_data")) == [5] and batch.dof[2] == batch.dof[0] - 1
    assert list(np.flatnonzero(fitd.fit_batch(MODEL, x, Y, start=START).stop_reason == "invalid_data")) == [2]


@pytest.mark.parametrize("model", [MODEL, BATCHES["function"]["model"]])
def test_a_dead_row_does_not_lead_a_robust_chain_astray(model):
    batch = fitd.fit_batch(model, X, [Y[0], 0 * X, Y[0]], start=START, loss="huber", chain=True)
    assert batch.values[2] == pytest.approx(batch.values[0], rel=1e-3) and batch.warnings[1]
