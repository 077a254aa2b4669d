"""Differential equations in formulas, against closed forms and SciPy's integrators."""

import time

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fitd
from benchmarks import kinetics
from fitd import Options
from tests.harness.fits import bits
from tests.harness.stepping import resumed, watched

T, RANDOM = np.linspace(0, 10, 60), np.random.default_rng(0)
NOISE = RANDOM.normal(0, 0.02, (8, 60))
CHAIN = "A' = -k*A; B' = k*A - m*B; A(0) = a0; B(0) = 0; B + c"
CLOSED = "a0*k/(m - k)*(exp(-k*x) - exp(-m*x)) + c"
START = {"k": 1.5, "m": 0.2, "a0": 2, "c": 0}
Y = 3 * 1.1 / (0.3 - 1.1) * (np.exp(-1.1 * T) - np.exp(-0.3 * T)) + 0.5 + NOISE[0]
ORDER = RANDOM.integers(0, 60, 90)


def assert_same(found, expected):
    assert found.ok and found.chi2 == pytest.approx(expected.chi2, rel=1e-5)
    for name, value in expected.params.items():
        assert abs(found.params[name] - value) <= 1e-3 * np.nan_to_num(expected.stderr[name]), name
    assert found.stderr == pytest.approx(expected.stderr, rel=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"x": T[ORDER], "y": Y[ORDER] + NOISE[1:3].ravel()[:90], "options": Options(check=False)},
        {"x": np.c_[T, T[::-1]], "y": np.c_[Y, Y[::-1] + NOISE[1]]},
        {"y": RANDOM.poisson(200 * Y), "estimator": "poisson", "start": START | {"a0": 500, "c": 90}},
        {"loss": "soft_l1"},
        {"sigma": 0.02, "sigma_x": 0.005},
        {"bin_width": 0.15},
        {"saturation": 2.2},
        {"tied": {"m": "k*0.273"}, "start": {"k": 1.5, "a0": 2}},
        {"fixed": ["k"], "start": START | {"k": 1.1}},
    ],
    ids=lambda changes: " ".join(changes),
)
def test_equations_give_what_their_solution_gives(changes):
    arguments = {"x": T, "y": Y, "start": START} | changes
    found, expected = fitd.fit(CHAIN, **arguments), fitd.fit(CLOSED, **arguments)
    assert_same(found, expected)
    at = np.array([7, -0.2, 0, 3, 14, 3])  # before the initial time too
    np.testing.assert_allclose(found.bands(at)[:2], expected.bands(at)[:2], rtol=2e-4)


@pytest.mark.parametrize("fast", [1, 1e3, 1e9])
def test_a_fast_equilibrium_needs_no_flag(fast):
    text = f"v = {fast}*(A - K*B); A' = -v; B' = v - k*B; A(0) = 3; B(0) = 0; A"
    matrix = lambda K, k: np.array([[-fast, fast * K], [fast, -fast * K - k]])  # noqa: E731
    exact = solve_ivp(
        lambda t, y: matrix(2, 0.9) @ y, (0, 10), [3, 0], "Radau", T, jac=matrix(2, 0.9), rtol=1e-9, atol=1e-12
    )
    result = fitd.fit(text, T, exact.y[0], start={"K": 1, "k": 0.5})
    assert result.converged and result.params == pytest.approx({"K": 2, "k": 0.9}, rel=2e-6)


def test_robertsons_kinetics_agree_with_scipy():
    arguments, peer = kinetics.robertson()
    result, expected = fitd.fit(**arguments), peer()
    assert result.ok and [result.params[name] for name in arguments["start"]] == pytest.approx(expected, rel=1e-4)


def test_alpha_pinene_reaches_the_best_known_minimum(reference_data):
    result = fitd.fit(**kinetics.pinene(reference_data)[0])
    assert result.converged and result.chi2 == pytest.approx(19.87216693, rel=1e-6)


def test_pc12_at_its_published_parameters(reference_data):
    arguments = kinetics.Pc12(reference_data).arguments
    held = list(arguments["start"])
    assert fitd.fit(**arguments | {"fixed": held, "priors": None}).chi2 == pytest.approx(79.509, abs=2e-3)


def test_conditions_share_rates():
    text = "S' = -v*S/(K + S); S(0) = s0; S"
    curves = {s0: kinetics.progress(T, 1.2, 2.0, s0) + NOISE[s0] for s0 in (1, 3, 7)}
    result = fitd.fit([fitd.data_set(text, T, y, constants={"s0": s0}) for s0, y in curves.items()])
    assert result.ok and result.params == pytest.approx({"v": 1.2, "K": 2}, rel=0.02)


def test_a_short_dose_is_not_missed_and_its_time_can_be_fitted():
    text = "A' = r*(t0 < x < t0 + 0.01) - k*A; A(0) = 0; A"
    closed = "where(x < t0, 0, r/k*expm1(0.01*k)*exp(-k*(x - t0)))"
    y, keywords = np.where(T < 3.3, 0, 2 * np.exp(-0.5 * (T - 3.3))) + NOISE[0], {"fixed": ["r"]}
    keywords["start"] = {"r": 200, "t0": 3.28, "k": 0.4}
    assert_same(fitd.fit(text, T, y, **keywords), fitd.fit(closed, T, y, **keywords))


def test_a_measured_input_and_another_initial_time():
    text, tables = "A' = k*(inflow(t) - A); A(2) = a; A", {"inflow": ([0, 10], [0, 10])}
    y, start = T - 2 + 3 * np.exp(-0.5 * (T - 2)) + NOISE[0], {"k": 0.6, "a": 2}
    expected = fitd.fit("x - 1/k + (a - 2 + 1/k)*exp(-k*(x - 2))", T, y, start=start)
    assert_same(fitd.fit(text, T, y, tables=tables, start=start), expected)


def test_a_step_into_a_blow_up_is_rejected_and_a_start_there_is_refused():
    text, y = "A' = k*A**2; A(0) = 1; A", 1 / (1 - 0.095 * T) + NOISE[0]
    assert fitd.fit(text, T, y, start={"k": 0.01}).params["k"] == pytest.approx(0.095, rel=1e-3)
    with pytest.raises(fitd.InvalidRequest, match=r"cannot be integrated.* in rows 30-59"):
        fitd.fit(text, T, y, start={"k": 0.2})


def test_work_is_bounded_and_a_limit_of_time_is_obeyed():
    text, began = "A' = w*B; B' = -w*A; A(0) = 1; B(0) = 0; A", time.monotonic()
    with pytest.raises(fitd.InvalidRequest, match="100,000 steps"):
        fitd.fit(text, T, Y, start={"w": 1e9})
    stopped = fitd.fit(text, T, Y, start={"w": 500}, options=Options(max_seconds=0.01))
    assert not stopped.ok and stopped.n_evaluations < 20 and time.monotonic() - began < 60


def test_a_batch_and_a_resumed_fit_have_the_bits_of_one_alone():
    arguments = {"model": CHAIN, "x": T, "y": Y, "start": START}
    whole, checkpoints = watched(arguments)
    assert all(bits(resumed(arguments, each)) == bits(whole) for each in checkpoints)
    batch = fitd.fit_batch(CHAIN, np.array([2 * T, T, T[::-1]]), np.array([Y, Y, Y[::-1]]), start=START)
    assert batch.values[1].tolist() == batch.values[2].tolist() == list(whole.params.values())


def test_no_start_is_needed_and_noise_is_no_signal():
    assert fitd.fit(CHAIN, 1e3 * T, 1e-6 * Y).chi2 == pytest.approx(
        1e-12 * fitd.fit(CLOSED, T, Y, start=START).chi2, rel=1e-5
    )
    assert not fitd.fit_batch(CHAIN, T, NOISE, start=START).ok.any()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A' = -k*A; A", "an initial value is missing for A"),
        ("A(0) = 1; k*A*x", "an equation is missing for A"),
        ("A'' = -k*A; A(0) = 1; A", "of the first order"),
        ("A' = -k*A; A(0) = 1", "the last part must be the model"),
        ("A' = B; B' = -k*A; A(0) = 1; B(1) = 0; A", "at the same time"),
        ("A' = B; B' = -k*A; A(0) = B; B(0) = 0; A", "cannot depend on the state B"),
        ("A' = 1j*k*A; A(0) = 1; A", "must be real"),
        ("A' = -k*u*A; A(0) = 1; A", "u, which differs from point to point"),
        ("".join(f"A{k}' = -k; A{k}(0) = 0;" for k in range(201)) + "A0", "max_states"),
    ],
    ids=lambda text: text[:30],
)
def test_faulty_equations_are_refused(text, words):
    with pytest.raises(fitd.InvalidRequest, match=words):
        fitd.fit(text, T, Y, constants={"u": T} if "u*" in text else None)
