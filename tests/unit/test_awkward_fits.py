"""More trouble of the hard cases' kinds. A fit is right, or flagged with the cause."""

import functools

import numpy as np
import pytest

import fitd
from tests.harness.references import assert_agrees, by_mpmath, flags, function_of

T = 1.76e9
U = np.linspace(0, 1, 30)
DECAY, PEAK, SINE = "a*exp(-k*x) + c", "h*exp(-(x-m)**2/(2*w**2)) + c", "a*sin(w*x + p) + c"
LOGISTIC, LORENTZ = "a/(1 + exp(-(x-m)/w))", "h/(1 + ((x-m)/w)**2) + c"
NAMES = {DECAY: "a k c", PEAK: "h m w c", SINE: "a w p c", LOGISTIC: "a m w", LORENTZ: "h m w c"}
POSITIVE = {"bounds": dict.fromkeys("akc", (0, None))}


def case(formula, x, truth, noise, start, names=None, **keywords):
    names = (names or NAMES[formula]).split()
    y = function_of(formula, names)(x, *truth) + np.random.default_rng(5).normal(0, noise, len(x))
    return formula, x, y, dict(zip(names, truth, strict=True)), dict(zip(names, start, strict=True)), keywords


SOLVABLE = {
    "timestamp peak": case(PEAK, T + 60 * U, (5, T + 28, 6, 1), 0.05, (4, T + 25, 9, 0)),
    "timestamp step": case(LOGISTIC, T + 60 * U, (5, T + 28, 4), 0.05, (4, T + 20, 9)),
    "millisecond peak": case(PEAK, 1e3 * T + 600 * U, (5, 1e3 * T + 280, 60, 1), 0.05, (4, 1e3 * T + 250, 90, 0)),
    "timestamp parabola": case(
        "a + b*x + c*x**2", T + 9e4 * U, (T * T / 1e9, -2e-9 * T, 1e-9), 0.1, (0, 0, 0), "a b c"
    ),
    "millisecond line": case("a + b*x", 1e3 * T + 1e4 * U, (-T, 1e-3), 0.05, (1, 1), "a b"),
    "cubic in years": case("a + b*x + c*x**2 + d*x**3", 2e3 + 20 * U, (-8e6, 12e3, -6, 1e-3), 0.1, (1,) * 4, "a b c d"),
    "growth in years": case("a*exp(k*x)", 2000 + 20 * U, (2e-41, 0.05), 3, (1, 0.01), "a k"),
    "optical line": case(LORENTZ, 4.7e14 + 1e7 * U, (2, 4.7e14 + 4e6, 1e6, 1), 0.02, (1, 4.7e14 + 5e6, 2e6, 0)),
    "narrow line": case(PEAK, 6562 + 0.02 * U, (5, 6562.01, 0.002, 1), 0.05, (3, 6562.008, 0.004, 0)),
    "huge baseline": case(DECAY, 5 * U, (3, 1, 1e9), 0.02, (1, 2, 1e9)),
    "huge baseline from 0": case(PEAK, 10 * U, (3, 5, 1, 1e7), 0.02, (1, 4.5, 1.5, 0)),
    "nanoseconds": case(DECAY, 5e-9 * U, (3e-15, 1e9, 1e-15), 2e-17, (1e-15, 3e8, 0)),
    "tiny y from ones": case(DECAY, 5 * U, (3e-20, 0.7, 1e-20), 2e-22, (1, 1, 1)),
    "huge y from ones": case(DECAY, 5 * U, (3e20, 0.7, 1e20), 2e18, (1, 1, 1)),
    "y near 1e-120": case(DECAY, 5 * U, (3e-120, 0.7, 1e-120), 2e-122, (1e-120, 1, 0)),
    "y near 1e120": case(DECAY, 5 * U, (3e120, 0.7, 1e120), 2e118, (1e120, 1, 0)),
    "decay from zeros": case(DECAY, 5 * U, (3, 0.7, 1), 0.02, (0, 0, 0)),
    "nanoseconds from ones": case(DECAY, 5e-9 * U, (3, 1e9, 1), 0.02, (1, 1, 1)),
    "gigaseconds from ones": case(DECAY, 5e9 * U, (3, 1e-9, 1), 0.02, (1, 1, 1)),
    "lifetime from ones": case("a*exp(-x/tau) + c", 5e-9 * U, (90, 1e-9, 5), 0.1, (1, 1, 1), "a tau c"),
    "years from afar": case("a*exp(k*x)", 1950 + 60 * U, (3e-91, 0.11), 30, (1, -0.01), "a k"),
    "years on a baseline": case("a*exp(k*x) + c", 1990 + 30 * U, (3e-67, 0.08, 100), 3, (1, 0.1, 1), "a k c"),
    "steep fall from ones": case("a*x**n", 1e3 ** (1 + U), (1e9, -2.8), 0.02, (1, 1), "a n"),
    "power from zeros": case("a*x**n", 1 + 9 * U, (3, 1.7), 0.2, (0, 0), "a n"),
    "saturation from ones": case("v*x/(K + x)", 1e-6 * U, (2e-9, 2e-7), 2e-11, (1, 1), "v K"),
    "Arrhenius from ones": case("a*exp(-E/(8.314*x))", 300 + 50 * U, (1e9, 5e4), 0.05, (1, 1), "a E"),
    "rise from ones": case("a*(1 - exp(-k*x))", 100 + 900 * U, (200, 0.004), 1, (1, 1), "a k"),
    "start on all bounds": case(DECAY, 5 * U, (3, 0.7, 1), 0.02, (0, 0, 0), **POSITIVE),
    "start on upper bound": case(DECAY, 5 * U, (3, 0.7, 1), 0.02, (9, 2, 0), bounds={"a": (0, 9), "k": (0, 2)}),
    "infinite slope at bound": case("sqrt(D*x) + c", 5 * U, (3, 1), 0.02, (0, 0), "D c", bounds={"D": (0, None)}),
    "narrow bounds": case(DECAY, 5 * U, (3, 0.7, 1), 1e-9, (1, 0.7 - 1e-7, 0), bounds={"k": (0.7 - 1e-7, 0.7 + 1e-7)}),
    "centre at 0": case(PEAK, 10 * U - 5, (5, 0, 1, 0), 1e-7, (4, 1e-12, 2, 1e-12)),
    "nearly exact": case(DECAY, 5 * U, (3, 0.7, 1), 1e-10, (1, 1, 0)),
    "duplicates": case(DECAY, np.repeat([0.0, 1, 4], 10), (3, 0.7, 1), 0.02, (1, 1, 0)),
    "kink": case("a*abs(x - m) + c", 10 * U, (2, 4.3, 1), 0.05, (1, 0, 0), "a m c"),
    "edge of the domain": case("a*log(x - s)", 1 + 9 * U, (2, 0.99), 0.02, (1, 0), "a s"),
    "root at the edge": case("a*sqrt(s - x)", 9 * U, (2, 9.01), 0.02, (1, 20), "a s"),
    "phase far from 0": case(SINE, 1e3 + 9 * U, (2, 1.3, 0.4, 1), 0.02, (1, 1.3, 0.1, 0)),
    "small wave on a large slope": case("a*x + b*sin(w*x)", 9 * U, (1e8, 1, 1.3), 0.02, (1e8, 0.5, 1.25), "a b w"),
    "nanosecond timestamps": case("a + b*x", 1e9 * T + 1e10 * U, (-T, 1e-9), 0.05, (0, 0), "a b"),
    "diode": case("s*(exp(x/v) - 1)", 0.3 + 0.4 * U, (1e-14, 0.026), 1e-5, (1e-12, 0.03), "s v"),
    "far line on a huge baseline": case(LORENTZ, 1e8 + 10 * U, (3, 1e8 + 5, 1, 1e6), 0.01, (2, 1e8 + 4.6, 1.3, 1e6)),
    "twenty decades": case("a*exp(k*x)", 46 * U, (2, 1), 1e17, (1, 0.9), "a k"),
}
# These have other minima, plateaus or symmetries between the start and the truth.
TREACHEROUS = {
    "tiny start": case(DECAY, 5 * U, (3, 0.7, 1), 0.02, (1e-30, 1e-30, 1e-30)),
    "peak from ones": case(PEAK, 400 + 300 * U, (5, 530, 30, 1), 0.05, (1, 1, 1, 1)),
    "step from ones": case(LOGISTIC, 1950 + 70 * U, (5, 1990, 6), 0.05, (1, 1, 1)),
    "Lorentzian from ones": case(LORENTZ, 400 + 300 * U, (5, 530, 30, 1), 0.05, (1, 1, 1, 1)),
    "sine from zeros": case(SINE, 9 * U, (2, 1.3, 0.4, 1), 0.02, (0, 0, 0, 0)),
    "saddle": case("a*b*x + b*x**2", 3 * U, (2, 1), 0.02, (0, 0), "a b"),
    "maximum": case("cos(w*x)", 3 * U, (1,), 0.02, (0,), "w"),
    "equal rates": case("a*exp(-k*x) + b*exp(-q*x)", 8 * U, (3, 3, 2, 0.3), 0.01, (1, 1, 1, 1), "a k b q"),
    "line between points": case(PEAK, 100 * U, (5, 50, 6, 1), 0.05, (5, 50, 0.01, 1)),
}
CAUSES = {"no_effect", "undetermined", "evaporated", "stopped_short"}


@functools.cache
def reference(name):
    return by_mpmath(*(SOLVABLE | TREACHEROUS)[name][:4])


@pytest.fixture(params=["formula", "function"])
def fit(request):
    def run(formula, x, y, start, **keywords):
        model = formula if request.param == "formula" else function_of(formula, start)
        return fitd.fit(model, x, y, start=start, **keywords)

    return run


@pytest.mark.parametrize("name", SOLVABLE)
def test_solved(fit, name):
    formula, x, y, truth, start, keywords = SOLVABLE[name]
    result = fit(formula, x, y, start, **keywords)
    if formula in (PEAK, LORENTZ):
        result.params["w"] = abs(result.params["w"])
    assert_agrees(result, reference(name), truth)
    assert not result.warnings


@pytest.mark.parametrize("name", TREACHEROUS)
def test_solved_or_flagged(fit, name):
    formula, x, y, _, start, keywords = TREACHEROUS[name]
    result = fit(formula, x, y, start, **keywords)
    is_right = result.chi2 == pytest.approx(reference(name).chi2, rel=1e-6)
    assert is_right or flags(result).keys() & (CAUSES | {"residual_structure"}), str(result)


@pytest.mark.parametrize(
    ("formula", "x", "truth", "start"),
    [
        (DECAY, 5 * U, (3, 0.7, 1), (1, 1, 0)),
        (DECAY, 5 * U, (3, 0.7, 0), (1, 1, 1)),
        (DECAY, 5 * U, (3, 0.7, 1), (3, 0.7, 1)),
        (PEAK, 10 * U - 5, (5, 0, 1, 0), (4, 0.5, 1.5, 1)),
        (PEAK, T + 60 * U, (5, T + 28, 6, 1), (4, T + 25, 9, 0)),
    ],
)
def test_exact_data_converge_without_a_warning(fit, formula, x, truth, start):
    formula, x, y, truth, start, _ = case(formula, x, truth, 0, start)
    result = fit(formula, x, y, start)
    assert result.converged and not result.warnings, str(result)
    assert result.params == pytest.approx(truth, rel=1e-9, abs=1e-9)
    assert all(error < 1e-6 for error in result.stderr.values())


@pytest.mark.parametrize("level", [0, 7])
def test_constant_y_gives_a_flat_line(fit, level):
    result = fit("a + b*x", U, np.full(30, level), {"a": 1, "b": 1})
    assert result.converged and not result.warnings, str(result)
    assert result.params == pytest.approx({"a": level, "b": 0}, abs=1e-10)


@pytest.mark.parametrize("level", [0, 7])
@pytest.mark.parametrize("formula", [DECAY, PEAK])
def test_constant_y_leaves_the_shape_open(fit, formula, level):
    result = fit(formula, 5 * U, np.full(30, level), dict.fromkeys(NAMES[formula].split(), 1))
    assert result.chi2 < 1e-18 and flags(result).keys() & CAUSES, str(result)


def test_on_constant_y_no_term_hides_just_above_the_rounding():
    for points in range(8, 60):
        for level in 3, 0.1, 65535:
            result = fitd.fit("a*exp(-x/tau) + c", np.arange(1, points) / 2, [level] * (points - 1), start={"tau": 1})
            assert flags(result).keys() & CAUSES, str(result)


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        ("a*b*exp(-k*x)", "ab"),
        ("(a + b)*exp(-k*x)", "ab"),
        ("a*exp(-k*(x - b))", "ab"),
        ("k*exp(-a*x/b)", "ab"),
        ("k*exp(-a*x)*exp(-b*x)", "ab"),
    ],
)
def test_redundant_parameters_are_named(fit, formula, named):
    _, x, y, truth, _, _ = case("a*exp(-k*x)", 5 * U, (3, 0.7), 0.02, (1, 1), "a k")
    expected, place = by_mpmath("a*exp(-k*x)", x, y, truth), int(formula[0] != "k")
    result = fit(formula, x, y, {"a": 1, "b": 0.5, "k": 1})
    assert flags(result) == {"undetermined": set(named)}, str(result)
    assert abs(result.params["k"] - expected.params[place]) < 0.01 * expected.stderr[place]
    assert result.stderr["k"] == pytest.approx(expected.stderr[place], rel=1e-3)


@pytest.mark.parametrize("place", [0, 2, T])
def test_one_x_cannot_give_a_slope(fit, place):
    result = fit("a + b*x", np.full(30, place), np.cos(999 * U**2), {"a": 1, "b": 1})
    assert flags(result).keys() & CAUSES and np.isnan(result.stderr["b"]), str(result)


@pytest.mark.parametrize(
    ("formula", "y", "start"),
    [
        ("v*x/(K + x)", 2 * U, {"v": 1, "K": 1}),
        ("a*exp(-x/K)", 1 + 0.01 * (-1) ** np.arange(30) + 0.01 * U, {"a": 1, "K": 1}),
        ("a*exp(-K*x)", np.where(U == 0, 1, -0.01), {"a": 1, "K": 1}),
        ("a*tanh(K*(x - 0.5))", np.sign(U - 0.5) * (1 + 0.01 * np.cos(40 * (U - 0.5))), {"a": 1, "K": 1}),
        ("a*(1 - exp(-x/K))", 2 * U + 0.1 * U**2, {"a": 1, "K": 1}),
    ],
    ids=["saturation", "lifetime", "rate", "step", "rise"],
)
def test_a_minimum_at_infinity_is_flagged(fit, formula, y, start):
    result = fit(formula, U, y, start, bounds={"K": (0, None)})
    assert flags(result).keys() & CAUSES, str(result)


def test_a_minimum_at_a_kink_is_found(fit):
    x = np.arange(-10.0, 11)
    result = fit("a*abs(x - m)", x, abs(x) - (x == 0), {"a": 2, "m": 2.5})
    assert result.params == pytest.approx({"a": 1, "m": 0}, abs=1e-3), str(result)


def test_an_exact_optimum_on_a_bound(fit):
    result = fit(DECAY, 5 * U, 3 * np.exp(-3.5 * U), {"a": 1, "k": 1, "c": 1}, **POSITIVE)
    assert result.converged and flags(result).keys() <= {"on_bound"}, str(result)
    assert result.params == pytest.approx({"a": 3, "k": 0.7, "c": 0}, abs=1e-9)


@pytest.mark.parametrize(
    "rough",
    [
        lambda x, a, k, c: (a * np.exp(-k * x) + c).astype(np.float32),
        lambda x, a, k, c: np.float32(a) * np.exp(-np.float32(k) * x.astype(np.float32)) + np.float32(c),
        lambda x, a, k, c: (a * np.exp(-k * x) + c).astype(np.float32).astype(float),
        lambda x, a, k, c: np.round(a * np.exp(-k * x) + c, 6),
        lambda x, a, k, c: a * np.exp(-k * x) + c + 1e-8 * np.sin(1e13 * (a + k + c) * (1 + x)),
        lambda x, a, k, c: a * np.exp(-k * x) + c + 1e-5 * np.sin(1e13 * (a + k + c) * (1 + x)),
    ],
    ids=["float32 result", "float32 inside", "float32 hidden", "six decimals", "noise 1e-8", "noise 1e-5"],
)
def test_a_rough_python_model_is_solved_or_flagged(rough):
    formula, x, y, truth, start, _ = case(DECAY, 5 * U, (3, 0.7, 1), 0.02, (1, 1, 0))
    result = fitd.fit(rough, x, y, start=start)
    if not flags(result).keys() & CAUSES:
        assert_agrees(result, by_mpmath(formula, x, y, truth), within=0.1, stderr_rtol=0.02)


def test_exact_data_converge_on_a_parameter_of_zero():
    x = np.linspace(0, 8, 21)
    for a in np.geomspace(1e-8, 1e8, 40):
        result = fitd.fit("a*sqrt(x) + c", x, a * np.sqrt(x), start=[0, 0], bounds={"a": (0, None)})
        assert result.converged and result.params == pytest.approx({"a": a, "c": 0}, abs=1e-14 * a)


def test_a_profile_that_ends_with_the_models_domain_is_not_closed():
    y = 0.01 + U + 0.1 * (-1) ** np.arange(30)
    result = fitd.fit("sqrt(c) + b*x", U, y, start={"c": 1}, profile=["c"])
    assert result.intervals["c"][0] == pytest.approx(0, abs=1e-6) and "profile_open" in flags(result)
