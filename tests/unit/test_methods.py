"""Every choice of the solver reaches the same minimum, and every stop is told as it is."""

import itertools

import numpy as np
import pytest

import fitd
from fitd.values.options import BOLD_RULES, DAMPINGS, METHODS, SCALINGS
from tests.harness.references import assert_agrees, bump, by_mpmath, flags

GRID = [{"method": method} for method in METHODS]
GRID += [{"damping": d, "scaling": s} for d, s in itertools.product(DAMPINGS, SCALINGS)]
GRID += [{"damping": d, "acceleration": True} for d in DAMPINGS]
GRID += [{"damping": "factors", "bold": b, "acceleration": a} for b in BOLD_RULES for a in (False, True)]
GRID += [
    {"broyden_rank": r, "acceleration": a, "broyden_refresh": n} for r, a in ((1, False), (2, True)) for n in (1, 3)
]
GRID += [{name: value} for name in ("projection", "differences", "broyden", "acceleration") for value in (False, True)]
GRID += [{"damping_up": 2, "damping_down": 10}, {"scaling": "more_floor", "scaling_floor": 10}, {"min_gain": 0.5}]
NEAR = {"h": 2, "m": 4.6, "w": 1.3, "c": 0.8}  # undamped steps converge from here too


@pytest.fixture(scope="module")
def reference():
    return by_mpmath(*bump(start=NEAR).values())


@pytest.fixture(params=[False, True], ids=["formula", "function"])
def fit(request):
    return lambda start=NEAR, **options: fitd.fit(**bump(request.param, start=start), options=fitd.Options(**options))


@pytest.mark.parametrize("options", GRID, ids=lambda options: ",".join(f"{k}={v}" for k, v in options.items()))
def test_reaches_the_minimum_unaided(fit, reference, options):
    result = fit(**options, retry=False)
    assert_agrees(result, reference, NEAR)
    assert not result.warnings
    assert result.chi2 <= min(step.chi2 for step in result.history) * (1 + 1e-12)


# Marquardt's trials with ν = 10 are Tsegay's tenfold rule.
@pytest.mark.parametrize(
    ("option", "choices"), [("method", set(METHODS) - {"tsegay"}), ("scaling", ("identity", "more", "relative"))]
)
def test_choices_take_different_paths(fit, option, choices):
    options = {"method": "nielsen"} if option == "scaling" else {}
    paths = {fit(bump()["start"], **options | {option: choice}).history.table.tobytes() for choice in choices}
    assert len(paths) == len(choices)


def test_tsegays_rule_is_tenfold(fit):
    dampings = np.array([step.damping for step in fit(bump()["start"], method="tsegay").history])
    assert abs(np.diff(np.log10(dampings[:5]))) == pytest.approx(1)


def valley(**options):
    """Rosenbrock's, made narrow."""
    options = fitd.Options(method="transtrum", **options)
    return fitd.fit(lambda u, v: np.array([100 * (v - u * u), 1 - u, 0.1]), start=[-1.2, 1], options=options)


def test_acceleration_saves_jacobians_in_a_curved_valley():
    assert valley().n_jacobians < 0.5 * valley(acceleration=False).n_jacobians


@pytest.mark.parametrize("bold", BOLD_RULES)
def test_only_bold_rules_go_uphill_and_the_best_point_is_returned(bold):
    costs = [step.chi2 for step in valley(bold=bold, acceleration=False).history]
    uphill = np.flatnonzero(np.diff(costs) > 1e-9)
    assert (len(uphill) > 0) == (bold != "off")
    for index in uphill[:3]:
        stopped = valley(bold=bold, acceleration=False, max_iterations=int(index) + 2)
        assert stopped.chi2 == min(step.chi2 for step in stopped.history)


@pytest.mark.parametrize("rank", [1, 2])
def test_broyden_updates_are_counted_and_so_is_every_call(rank):
    arguments, calls = bump(True), []

    def counted(x, h, m, w, c):
        calls.append(h)
        return arguments["model"](x, h, m, w, c)

    result = fitd.fit(**bump(model=counted), options=fitd.Options(method="transtrum", broyden=True, broyden_rank=rank))
    assert result.n_broyden_updates > 0 and "broyden" in {step.jacobian for step in result.history}
    assert result.n_evaluations == len(calls)


@pytest.mark.parametrize("method", ["auto", "transtrum"])
@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ({"tolerance": 1e-3}, "offset"),
        ({"tolerance": 0}, "precision"),
        ({"angle_tolerance": 1e-3}, "angle"),
        ({"gradient_tolerance": 1e-3}, "gradient"),
        ({"step_tolerance": 1e-4}, "step"),
        ({"cost_tolerance": 1e-4}, "cost_change"),
    ],
)
def test_each_stopping_rule_converges(fit, reference, method, rule, reason):
    result = fit(method=method, **rule)
    assert result.stop_reason == reason
    assert_agrees(result, reference, NEAR, within=0.05, stderr_rtol=0.01)


@pytest.mark.parametrize("rule", ["cost_target", "gradient_tolerance", "step_tolerance", "cost_tolerance"])
def test_a_rule_met_far_from_the_minimum_is_flagged(fit, reference, rule):
    result = fit(bump()["start"], method="gradient_descent", **{rule: 20})
    assert result.chi2 > 2 * reference.chi2 and "stopped_short" in flags(result)


@pytest.mark.parametrize("method", ["auto", "transtrum"])
@pytest.mark.parametrize(
    ("limit", "value", "reason"),
    [
        ("max_iterations", 0, "max_iterations"),
        ("max_iterations", 2, "max_iterations"),
        ("max_evaluations", 3, "max_evaluations"),
        ("max_jacobians", 1, "max_jacobians"),
    ],
)
def test_each_limit_gives_up(fit, method, limit, value, reason):
    result = fit(bump()["start"], method=method, **{limit: value})
    assert (result.converged, result.stop_reason) == (False, reason) and "stopped_short" in flags(result)
    assert limit != "max_iterations" or result.n_iterations == value
    arguments = bump(True)
    assert result.chi2 == pytest.approx(
        np.sum((arguments["model"](arguments["x"], **result.params) - arguments["y"]) ** 2)
    )


def test_the_limit_on_damping_gives_up(fit):
    result = fit(bump()["start"], method="nielsen", initial_damping=1e3, max_damping=1e-9)
    assert (result.converged, result.stop_reason) == (False, "max_damping")


def test_the_limit_on_time_gives_up():
    result = fitd.fit(**bump(True), options=fitd.Options(max_seconds=0))
    assert (result.converged, result.stop_reason) == (False, "time_limit") and "stopped_short" in flags(result)


def test_a_retry_shows_in_the_history():
    result = fitd.fit(**bump(start={"h": 1, "m": 40, "w": 0.5, "c": 0}))
    assert result.history[-1].attempt > result.history[0].attempt
    assert len({step.strategy for step in result.history}) > 1
