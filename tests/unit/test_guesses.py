"""Fits with no start, or with part of one."""

import json

import numpy as np
import pytest
from lmfit.lineshapes import gaussian

import fitd
from benchmarks.guesses import CASES, by_fitd, curve, trials
from fitd.fitting.plan import make_plan
from fitd.models.builtin import BUILTINS, backgrounds, peaks
from fitd.models.definition import python_model
from fitd.models.registry import Registry
from fitd.values.arguments import fit_request
from tests.harness import guesses

X = np.linspace(0, 20, 301)
NOISE = np.random.default_rng(3).normal(0, 0.01, X.shape)
TWO = gaussian(X, 1, 5, 0.4) + gaussian(X, 8, 13, 1.2) + 0.05 * X + 2 + NOISE


def plan_of(model, x=X, y=TWO, **keywords):
    return make_plan(fit_request(model, x, y, **keywords))


def candidates(plan, data=None):
    given = plan.request.data[0]
    return (
        guesses.candidates_of(plan) if data is None else guesses.candidates(given.model, given.x, data, plan.registry)
    )


def assert_near(result, **expected):
    assert {name: result.params[name] for name in expected} == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("model", CASES)
def test_random_problems_reach_the_true_minimum(model):
    assert sum(by_fitd(model, trial) for trial in trials(model, 5, seed=11)) >= 4


@pytest.mark.parametrize(
    "model",
    ["gaussian", "fano + linear", "voigt + quadratic", "gaussian + gaussian + linear", "exponential * sine"],
)
def test_a_fits_candidates_owe_nothing_to_the_other_fits(model):
    plan, data = plan_of(model), TWO + np.random.default_rng(0).normal(0, 0.3, (7, len(X)))
    data[3] = 0
    together = candidates(plan, data)
    assert together.shape[1:] == (7, len(plan.parameters.vector)) and len(together) <= 8
    for row in 0, 4, 6:
        np.testing.assert_array_equal(together[:, row], candidates(plan, data[row : row + 1])[:, 0])


@pytest.mark.parametrize("name", [name for name in (*peaks.MODELS, *backgrounds.MODELS) if name != "constant"])
def test_any_data_give_finite_candidates(name):
    size = len(BUILTINS[name].parameters)
    for x in X, X[:size], np.ones(30), -X[::-1]:
        plan = plan_of(name, x, 0 * x)
        found = candidates(plan, np.array([0 * x, 0 * x + 5, np.sin(x)]))
        assert (np.isfinite(found) == [each not in plan.parameters.linear for each in plan.parameters.vector]).all()


@pytest.mark.parametrize("model", ["gaussian + gaussian + linear", "gaussian * linear", "gaussian / exponential"])
@pytest.mark.parametrize("y", [0 * X, 0 * X + 1, TWO])
def test_only_linear_parameters_are_left_open(model, y):
    plan = plan_of(model, y=y)
    is_linear = [name in plan.parameters.linear for name in plan.parameters.vector]
    assert (np.isnan(candidates(plan)) == is_linear).all()


def test_equal_peaks_are_numbered_by_center():
    assert_near(fitd.fit("gaussian + gaussian + linear", X, TWO), gaussian1_center=5, gaussian2_center=13, slope=0.05)


def test_a_dip_within_a_peak():
    result = fitd.fit("gaussian + gaussian + constant", X, gaussian(X, 9, 10, 2) - gaussian(X, 1, 10.5, 0.4) + NOISE)
    assert_near(result, gaussian1_amplitude=9, gaussian2_amplitude=-1)


@pytest.mark.parametrize(
    "keywords",
    [
        {"start": {"gaussian1_center": 12.5}},
        {"start": {"gaussian2_center": 5.2}},
        {"start": {"gaussian1_center": 12.5, "gaussian2_center": 5.2}},
        {"start": {"gaussian2_sigma": 0.4}, "fixed": ["gaussian2_sigma"]},
        {"bounds": {"gaussian2_center": (0, 8)}},
        {"tied": {"gaussian1_center": "gaussian2_center + 8"}},
        {"tied": {"gaussian2_sigma": "gaussian1_sigma/3"}},
        {"tied": {"gaussian1_amplitude": "8*gaussian2_amplitude"}},
    ],
)
def test_what_is_given_says_which_peak_is_which(keywords):
    result = fitd.fit("gaussian + gaussian + linear", X, TWO, **keywords)
    assert_near(result, gaussian1_center=13, gaussian1_sigma=1.2, gaussian2_center=5, gaussian2_sigma=0.4)


def test_a_given_center_picks_the_lesser_peak():
    plan = plan_of("gaussian + linear", start={"center": 5.1}, bounds={"sigma": (0.1, 1)})
    starts = dict(zip(plan.parameters.vector, candidates(plan)[:, 0].T, strict=True))
    assert (starts["center"] == 5.1).all() and ((starts["sigma"] >= 0.1) & (starts["sigma"] <= 1)).all()
    assert 0.2 < starts["sigma"][0] < 0.8


def test_a_center_given_as_a_constant():
    assert_near(fitd.fit("gaussian + constant", X, gaussian(X, 1, 5, 0.4) + NOISE, constants={"center": 5}), sigma=0.4)


def test_products_and_differences():
    y = 3 - gaussian(X, 2, 7, 0.8) + NOISE
    assert_near(fitd.fit("constant - gaussian", X, y), amplitude=2, center=7, c=3)
    y = gaussian(X, 2, 7, 2) * np.sin(5 * X + 1) + 0.5 + NOISE
    assert_near(
        fitd.fit("gaussian * sine + constant", X, y), gaussian_center=7, gaussian_sigma=2, sine_frequency=5, c=0.5
    )


def test_outliers_do_not_pass_for_the_peak_of_a_robust_fit():
    y = gaussian(X, 1, 5, 0.4) + NOISE + 100 * (np.arange(len(X)) % 90 == 20)
    assert_near(fitd.fit("gaussian + constant", X, y, loss="cauchy"), center=5, sigma=0.4)


def test_a_global_fit_guesses_each_data_set():
    sets = [
        fitd.data_set(
            "gaussian + constant", X, gaussian(X, 2, at, 0.5) + at + NOISE, rename={"center": f"at{at}", "c": f"c{at}"}
        )
        for at in (3, 16)
    ]
    assert_near(fitd.fit(sets), at3=3, at16=16, sigma=0.5, amplitude=2, c16=16)


def test_a_decay_behind_a_response():
    response = gaussian(X, 1, 3, 0.2)
    y = np.convolve(5 * np.exp(-X / 2), response / response.sum())[: len(X)] + 1 + NOISE
    assert_near(fitd.fit("exponential + constant", X + 1000, y, response=response), decay=2, c=1)


def python_plan(guess):
    def wave(x, k, phase=0.25):
        return np.sin(k * x + phase)

    registry = Registry()
    registry.add(python_model(wave, "wave", guess=guess))
    return make_plan(fit_request("wave + constant", X, TWO), registry)


def test_a_python_guess_is_called_for_each_fit_and_may_be_partial():
    found = candidates(python_plan(lambda x, y: {"k": y[0] + x[-1]}), np.array([0 * X, 0 * X + 1]))
    np.testing.assert_array_equal(found, [[[20, 0.25, np.nan], [21, 0.25, np.nan]]])


@pytest.mark.parametrize(
    ("guess", "error", "words"),
    [
        (lambda x, y: {}, fitd.InvalidRequest, "value for '?k"),
        (lambda x, y: {"kk": 1}, fitd.ModelError, "names 'kk'"),
        (lambda x, y: {"k": "1"}, fitd.ModelError, "not a real number"),
        (lambda x, y: [1, 2], fitd.ModelError, "name: number"),
        (lambda x, y: 1 / 0, fitd.ModelError, "ZeroDivisionError"),
    ],
)
def test_a_faulty_python_guess_is_named(guess, error, words):
    with pytest.raises(error, match=words):
        candidates(python_plan(guess))


def test_the_raman_line(reference_data):
    folder = reference_data / "instruments"
    (case,) = (case for case in json.loads((folder / "cases.json").read_text())["cases"] if "raman" in case["id"])
    lines = (folder / case["file"]).read_text("latin-1").splitlines()[case["first_data_line"] - 1 :]
    rows = [line.replace(",", ".").split(";") for line in lines if line.strip()]
    x, y = np.array([(row[3], row[7]) for row in rows if row[3].strip()], float).T
    result = fitd.fit("pseudo_voigt + linear", x, y, include=(450, 590))
    assert result.chi2 == pytest.approx(case["reference"]["rss"], rel=1e-7)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("gaussian + constant", {"amplitude": 1, "center": 5, "sigma": 0.4, "c": 2}),
        ("sine + constant", {"amplitude": 1, "frequency": 3, "shift": 1, "c": 2}),
        ("erf_step + constant", {"amplitude": 1, "center": 5, "sigma": 0.3, "c": 2}),
        ("exponential + gaussian", {"exponential_amplitude": 3, "exponential_decay": 4, "gaussian_amplitude": 1}
         | {"gaussian_center": 9, "gaussian_sigma": 0.4}),
    ],
)  # fmt: skip
def test_a_guess_is_not_led_by_points_without_weight(model, truth):
    is_bad = (X > 13) & (X < 17)
    y = curve(model, X, truth) + NOISE + is_bad * 50 * np.sin(1.5 * X) ** 2
    sigma = np.where(is_bad, 1e3, 0.01)
    assert_near(fitd.fit(model, X, y, sigma=sigma), **truth)
    batch = fitd.fit_batch(model, X, [y, y], sigma=[sigma, sigma])
    assert {name: batch.params[name][1] for name in truth} == pytest.approx(truth, rel=0.03)


def test_a_hot_pixel_without_weight_is_not_taken_for_the_spot():
    grid = dict(zip("yx", np.indices((15, 15)), strict=True))
    truth = {"amplitude": 900, "centerx": 10, "centery": 9, "sigma": 1.2, "c": 5}
    z, sigma = curve("gaussian_2d + constant", grid, truth) + NOISE[:225].reshape(15, 15), np.ones((15, 15))
    z[3, 3], sigma[3, 3] = 6e4, 1e6
    assert_near(fitd.fit("gaussian_2d + constant", grid, z, sigma=sigma), **truth)
