"""The built-in models other than peaks and backgrounds: their values, derived quantities and guesses."""

import json

import lmfit
import numpy as np
import pytest
from scipy.integrate import quad

import fitd
from benchmarks.curve_cases import CASES
from fitd.formulas.complex_parts import split
from fitd.formulas.interpret import evaluate
from fitd.formulas.linearity import linear_parameters
from fitd.formulas.parser import parse
from fitd.models.builtin import BUILTINS
from tests.harness.guesses import candidates

NAMES = [name for name in CASES if name in BUILTINS]
X = np.linspace(-2, 6, 41)


def value(name, **values):
    return evaluate([parse(BUILTINS[name].formula).expr], values)[0]


def derived(name, quantity, params):
    return float(evaluate([parse(BUILTINS[name].derived[quantity]).expr], params)[0])


def problem(name, seed):
    """Sorted variables, the exact curve and the true parameters."""
    x, truth = CASES[name](np.random.default_rng(seed))
    variables = x if isinstance(x, dict) else {BUILTINS[name].variables[0]: np.sort(x)}
    return variables, value(name, **variables, **truth), truth


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("exponential", lmfit.models.ExponentialModel()),
        ("sine", lmfit.models.SineModel()),
        ("erf_step", lmfit.models.StepModel(form="erf")),
        ("arctan_step", lmfit.models.StepModel(form="arctan")),
        ("logistic_step", lmfit.models.StepModel(form="logistic")),
        ("gaussian_2d_elliptic", lmfit.models.Gaussian2dModel()),
    ],
)
def test_names_and_values_are_lmfits(name, theirs):
    model = BUILTINS[name]
    assert list(model.parameters) == theirs.param_names[: len(model.parameters)]
    variables = dict(zip(model.variables, (X, X[::-1] / 2), strict=False))
    for sign in (1, -1) if name != "gaussian_2d_elliptic" else (1,):
        params = dict(zip(model.parameters, sign * np.array([2.5, 1.3, 0.7, 1.9, 0.8]), strict=False))
        np.testing.assert_allclose(value(name, **variables, **params), theirs.eval(**variables, **params), atol=1e-14)


def test_spots_agree_with_lmfits_and_turn_from_x_towards_y():
    spot = {"amplitude": 3.0, "centerx": 1.0, "centery": 0.5, "sigmax": 2.0, "sigmay": 0.7}
    theirs = lmfit.models.Gaussian2dModel()
    for quantity in "height", "fwhmx", "fwhmy":
        expected = theirs.make_params(**spot)[quantity].value
        assert derived("gaussian_2d_rotated", quantity, spot) == pytest.approx(expected, rel=1e-6)
    turned = 1 + 0.5j + (X - 1 + 1j * (X / 3 - 0.5)) * np.exp(0.4j)
    rotated = value("gaussian_2d_rotated", x=turned.real, y=turned.imag, angle=0.4, **spot)
    np.testing.assert_allclose(rotated, theirs.eval(x=X, y=X / 3, **spot))
    round_spot = value("gaussian_2d", x=X, y=X / 3, sigma=2.0, **spot)
    np.testing.assert_allclose(round_spot, theirs.eval(x=X, y=X / 3, **spot | {"sigmay": 2.0}))


@pytest.mark.parametrize("name", ["exponential", "stretched_exponential"])
def test_half_is_left_after_the_half_life(name):
    params = {"amplitude": 4.0, "decay": 3.0, "beta": 0.6}
    assert value(name, x=derived(name, "half_life", params), **params) == pytest.approx(2)


@pytest.mark.parametrize("name", ["double_exponential", "stretched_exponential"])
def test_the_mean_decay_is_the_area_over_the_initial_value(name):
    params = dict(zip(BUILTINS[name].parameters, (4.0, 3.0, 0.6, 9.0), strict=False))
    area = quad(lambda x: float(value(name, x=x, **params)), 0, np.inf)[0]
    assert derived(name, "mean_decay", params) == pytest.approx(area / value(name, x=0, **params))


@pytest.mark.parametrize("name", ["erf_step", "arctan_step", "logistic_step"])
def test_the_rise_runs_from_a_tenth_to_nine_tenths(name):
    params = {"amplitude": 1.0, "center": 0.0, "sigma": -3e-9}
    ends = np.array([0.5, -0.5]) * derived(name, "rise", params)
    assert value(name, x=ends, **params) == pytest.approx([0.1, 0.9], rel=1e-12)


def test_half_power_is_at_the_cutoff_and_at_the_edges_of_a_resonance():
    circuit = {"R0": 0.0, "R1": 50.0, "C1": 1e-6}
    cutoff = derived("rc_impedance", "cutoff_frequency", circuit)
    assert value("rc_impedance", x=cutoff, **circuit) == pytest.approx(25 - 25j)
    line = dict(zip(BUILTINS["resonator"].parameters, (4e9, 7e3, 3.0, 4.0, 0.0, 0.0), strict=True))
    edge = value("resonator", x=4e9 + derived("resonator", "fwhm", line) / 2, **line)
    assert abs(edge) ** 2 == pytest.approx(derived("resonator", "diameter", line) ** 2 / 2)


@pytest.mark.parametrize("hill", [1.3, -0.7])
def test_a_dose_of_zero_is_fitted(hill):
    dose = np.array([0, 0, *np.logspace(-9, -4, 11)])
    share = dose ** abs(hill) / (dose ** abs(hill) + 2e-7 ** abs(hill))
    result = fitd.fit("dose_response", dose, 10 + 80 * (share if hill > 0 else 1 - share))
    assert result.converged
    assert result.params == pytest.approx({"bottom": 10, "top": 90, "ec50": 2e-7, "hill": hill}, rel=1e-7, abs=0)


def test_tsegays_glass_needs_no_start():
    rho = [-0.11726 - 0.00134j, -0.06301 - 0.00135j, -0.03577 - 0.00135j, -0.00847 - 0.00143j]
    result = fitd.fit("ellipsometry", [52, 54, 55, 56], rho)
    assert result.converged and result.params == pytest.approx({"n": 1.50009497, "k": 0.00291518}, abs=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_a_guess_does_not_depend_on_the_other_fits(name):
    variables, curve, _ = problem(name, 1)
    data = curve + np.std(curve) * np.random.default_rng(2).normal(size=(7, len(curve)))
    together = candidates(name, variables, data)
    for row in 0, 3, 6:
        np.testing.assert_array_equal(candidates(name, variables, data[row : row + 1])[:, 0], together[:, row])


@pytest.mark.parametrize("name", NAMES)
def test_poor_data_still_get_finite_candidates_within_bounds(name):
    model, counts = BUILTINS[name], set()
    kind = problem(name, 1)[1].dtype
    for x in [0.0] * 6, [2.0] * 6, [0.0, 1.0] * 3, [-3.0, 0.0, 0.0, 5.0] * 2, 1e9 + np.arange(9.0), np.arange(900.0):
        data = np.array([np.zeros(len(x)), np.full(len(x), -3.0), np.arange(len(x)) % 2], kind)
        found = candidates(name, dict.fromkeys(model.variables, np.array(x)), data)
        counts.add(len(found))
        for key, values in zip(model.parameters, np.moveaxis(found, 2, 0), strict=True):
            low, high = model.bounds.get(key, (-np.inf, np.inf))
            is_left_to_the_solver = key in linear_parameters(
                split(parse(model.formula, "model").expr), model.parameters
            )
            assert values.shape[1] == 3
            assert is_left_to_the_solver or np.all(np.isfinite(values) & (low <= values) & (values <= high)), key
    assert len(counts) == 1


def test_a_frequency_is_found_in_long_data_and_across_gaps():
    rng = np.random.default_rng(3)
    nights = (np.arange(12)[:, None] + rng.uniform(0, 0.3, (12, 15))).ravel()
    for x, frequency in (np.arange(50_000.0), 2.9), (nights, 47.0):
        result = fitd.fit("sine + constant", x, 100 + np.sin(frequency * x + 1) + rng.normal(0, 0.1, len(x)))
        assert abs(result.params["frequency"] - frequency) < 4 * result.stderr["frequency"] < 0.1


def weighted(path, low=-np.inf, high=np.inf):
    x, y, sigma = np.loadtxt(path, usecols=(0, 1, 2), encoding="latin-1", unpack=True)
    return {"x": x, "y": y, "sigma": sigma, "include": (low, high)}


def confocal(path):
    rows, columns = np.mgrid[41:54, 40:57].reshape(2, -1)
    return {"x": {"x": columns, "y": rows}, "y": np.loadtxt(path, encoding="latin-1")[rows, columns]}


def transmission(path):
    x, real, imaginary = np.loadtxt(path, comments="%", usecols=(0, 1, 2), encoding="latin-1", unpack=True)
    return {"x": x, "y": real + 1j * imaginary}


@pytest.mark.parametrize(
    ("name", "model", "read"),
    [
        ("muon_MUSR62260_fwd", "damped_sine + constant", lambda path: weighted(path, 0.1, 15)),
        ("rabi_nv_qudi", "damped_sine + constant", weighted),
        ("decay_silver", "double_exponential + constant", weighted),
        ("confocal_spot_qudi", "gaussian_2d_rotated + constant", confocal),
        ("s21_npl_Figure6b", "resonator", transmission),
    ],
)
def test_measurements_reach_their_reference_with_no_start(reference_data, name, model, read):
    folder = reference_data / "instruments"
    (case,) = (case for case in json.loads((folder / "cases.json").read_text())["cases"] if case["id"] == name)
    result = fitd.fit(model, **read(folder / case["file"]))
    assert result.converged and result.dof == case["reference"]["dof"]
    assert result.chi2 == pytest.approx(case["reference"]["rss"], rel=1e-7, abs=0)
