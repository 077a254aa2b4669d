"""Each method as a ladder of strategies for the one loop, with its stopping rules."""

from __future__ import annotations

import ctypes
import functools
import math
from typing import Any, NamedTuple

from fitd.native.layout import c_type
from fitd.solver.structs import Origin, Refresh, Settings, Strategy
from fitd.values.options import DAMPINGS, SCALINGS, Options
from fitd.values.record import STRATEGIES

_UNLIMITED = 2**62

# Keys are the names of `Options`, and those of `Strategy` that no option sets.
_PLAIN: dict[str, Any] = {
    "name": "chosen",
    "origin": Origin.START,
    "damping": "trust_region",
    "scaling": "more",
    "initial_damping": 1e-3,
    "initial_radius": 1.0,
    "scaling_floor": 1e-6,
    "min_gain": 0.0,
    "acceleration": False,
    "acceleration_limit": 0.75,
    "bold": "off",
    "projection": False,
    "differences": False,
    "broyden": False,
    "broyden_rank": 1,
    "broyden_refresh": 1,
    "optimistic": False,
    "careful_differences": False,
    "patience": 0,
    "least_progress": 0.0,
    "iterations": _UNLIMITED,
}
_FACTORS = {  # up, down
    "gavin_1": (11, 9),
    "gavin_2": (11, 9),
    "gavin_3": (2, 3),
    "nielsen": (2, 3),
    "gain_ratio": (2, 3),
    "trial": (10, 10),
    "factors": (2, 3),  # Transtrum & Sethna's delayed gratification
    "step_bound": (3, 2),
    "gradient_descent": (3, 2),
}
_PAPERS: dict[str, dict[str, Any]] = {
    "nielsen": {"damping": "nielsen", "scaling": "identity"},
    "marquardt": {"damping": "trial", "scaling": "marquardt", "initial_damping": 1e-2},
    "more": {"initial_radius": 100.0, "min_gain": 1e-4},
    "transtrum": {"damping": "factors", "scaling": "more_floor", "acceleration": True},
    "tsegay": {"damping": "factors", "scaling": "marquardt", "damping_up": 10, "damping_down": 10},
    "gauss_newton": {"damping": "gauss_newton"},
    "gradient_descent": {"damping": "gradient_descent", "scaling": "marquardt", "initial_damping": 1.0},
}
_NIELSEN_STOPS = {"tolerance": 0.0, "gradient_tolerance": 1e-8, "step_tolerance": 1e-12}  # his example 3.1
_STOPS = ("tolerance", "angle_tolerance", "gradient_tolerance", "step_tolerance", "cost_tolerance", "cost_target")
# These say how to step. One of them puts a strategy of the user's own at the head of the default ladder.
_STEPPING = {"damping", "scaling", "initial_damping", "damping_up", "damping_down", "scaling_floor", "min_gain", "bold"}
_EVERYWHERE = ("acceleration", "acceleration_limit", "projection", "differences")

_DESCENT = {"scaling": "relative", "initial_radius": 0.3, "min_gain": 1e-4, "projection": True, "extrapolate": True}
_DESCENT |= {"patience": 12, "least_progress": 0.02, "iterations": 250, "sceptical": True}
# Plain steps for as long as they succeed. Trials bring their Jacobian, so an easy fit has one pass an iteration.
_OPTIMISTIC = {"name": "gauss_newton", "optimistic": True, "min_gain": 0.25, "iterations": 50, "initial_radius": 0.3}
_OPTIMISTIC |= {"project_start": True, "extrapolate": True}
_GEODESIC = _DESCENT | {"name": "geodesic", "acceleration": True, "acceleration_limit": 1.5, "stretch": True}
# For differences, where a Jacobian takes a call for each parameter.
_ECONOMICAL = _DESCENT | {"name": "gauss_newton", "broyden": True, "sceptical": False, "initial_radius": 0.2}
_DISPLACED = _GEODESIC | {"name": "displaced", "origin": Origin.DISPLACED}
_PATIENT = {"patience": 50, "least_progress": 1e-3, "iterations": _UNLIMITED}
_RETRIES = (
    *(_DISPLACED | {"scatter": scatter} for scatter in (0.5, 0.8)),
    _GEODESIC | {"name": "rescaled", "scaling": "more"},
    _GEODESIC | {"name": "cautious", "initial_radius": 0.1, "projection": False, "stretch": False},
    *(_DISPLACED | {"scatter": scatter} for scatter in (1.0, 1.0, 1.0, 1.5, 2.0, 4.0, 8.0, 16.0)),
    _GEODESIC | {"name": "scanned", "origin": Origin.SCANNED},
    _GEODESIC | _PATIENT | {"name": "polish", "origin": Origin.BEST, "scaling": "more", "careful_differences": True},
)


class Ladder(NamedTuple):
    settings: Any  # a `Settings` struct
    strategies: Any  # the array that it points to


def _strategy(choices: dict[str, Any]) -> Any:
    choice = _PLAIN | choices
    strategy = c_type(Strategy)()
    for name, _ in strategy._fields_:
        if name in choice and not isinstance(choice[name], str):
            setattr(strategy, name, choice[name])
    up, down = _FACTORS.get(choice["damping"], (2, 3))
    strategy.name = STRATEGIES.index(choice["name"])
    strategy.damping, strategy.scaling = DAMPINGS.index(choice["damping"]), SCALINGS.index(choice["scaling"])
    strategy.up, strategy.down = choice.get("damping_up", up), choice.get("damping_down", down)
    strategy.accelerate, strategy.project = choice["acceleration"], choice["projection"]
    strategy.bold_power = 0 if choice["bold"] == "off" else int(choice["bold"][-1])
    strategy.bold_against_best = choice["bold"].startswith("best")
    strategy.broyden_rank = choice["broyden_rank"] if choice["broyden"] else 0
    strategy.max_iterations = choice["iterations"]
    return strategy


def _ladder(rungs: list[dict[str, Any]], **stops: Any) -> Ladder:
    strategies = (c_type(Strategy) * len(rungs))(*map(_strategy, rungs))
    stops = {"max_evaluations": _UNLIMITED, "max_jacobians": _UNLIMITED, "max_damping": math.inf} | stops
    settings = c_type(Settings)(strategies=ctypes.addressof(strategies), n_strategies=len(rungs), **stops)
    return Ladder(settings, strategies)


def _rungs(given: dict[str, Any], exact: bool) -> list[dict[str, Any]]:
    method = given.get("method", "auto")
    own = {name: value for name, value in given.items() if name in _PLAIN or name in _STEPPING}
    everywhere = {name: given[name] for name in _EVERYWHERE if name in given}
    if method != "auto":
        first = [_PAPERS[method] | own]
    elif _STEPPING & given.keys():
        by_factors = "damping" not in given and given.keys() & {"initial_damping", "damping_up", "damping_down"}
        first = [{"projection": True, "broyden": True} | ({"damping": "factors"} if by_factors else {}) | own]
    elif not exact:
        first = [_ECONOMICAL | own]
    elif given.get("acceleration"):
        first = [_GEODESIC | own]
    else:
        optimistic = _OPTIMISTIC | {"project_start": given.get("projection", True)}
        first = [optimistic, _GEODESIC | {"origin": Origin.ONWARD} | own]
    if not given.get("retry", method == "auto"):
        return [*first[:-1], first[-1] | {"patience": 0, "iterations": _UNLIMITED}]
    first[-1] = _PATIENT | first[-1]
    afresh = [] if first[-1].get("name") == "geodesic" else [_GEODESIC]
    return first + [rung | everywhere for rung in (*afresh, *_RETRIES)]


@functools.lru_cache(maxsize=256)
def ladder_for(options: Options, n: int, has_derivatives: bool) -> Ladder:
    given = {name: value for name, value in vars(options).items() if value is not None}
    if given.get("broyden") or "broyden_rank" in given or "broyden_refresh" in given:
        given.setdefault("differences", given.get("broyden", True))  # there is nothing else to update
    exact = has_derivatives and not given.get("differences")
    # By differences, a further digit costs a call for each parameter.
    stops: dict[str, Any] = {"tolerance": 1e-5 if exact else 1e-4, "max_iterations": max(2000, 100 * n)}
    if given.get("method") == "nielsen":
        stops |= _NIELSEN_STOPS
    elif any(given.get(name) for name in _STOPS):  # the user's own rule is not pre-empted by the default one
        stops["tolerance"] = 0.0
    stops |= {name: given[name] for name, _ in c_type(Settings)._fields_ if name in given}
    return _ladder(_rungs(given, exact), **stops)


@functools.lru_cache(maxsize=256)
def scouting_ladder(options: Options, n: int) -> Ladder:
    """For the scattered starts of a search: one short, rough descent each."""
    everywhere = {name: getattr(options, name) for name in _EVERYWHERE if getattr(options, name) is not None}
    return _ladder([_GEODESIC | everywhere], tolerance=1e-3, max_iterations=250 + 10 * n)


@functools.cache
def guessing_ladder() -> Ladder:
    """For the candidates of a guess: a descent just far enough to compare them."""
    return _ladder([_DESCENT | {"name": "geodesic", "patience": 0}], tolerance=0.02, max_iterations=50)


@functools.lru_cache(maxsize=64)
def trial_ladder(iterations: int, tolerance: float, evaluations: int, jacobians: int) -> Ladder:
    """For the checks: a descent that is over soon."""
    limits = {"max_iterations": iterations, "max_evaluations": evaluations, "max_jacobians": jacobians}
    rung = _GEODESIC if iterations > 50 else _DESCENT | {"name": "geodesic", "patience": 0}
    return _ladder([rung], tolerance=tolerance, **limits)


def gavin_ladder(opts: dict[str, float], weighted: bool) -> Ladder:
    """Gavin, section 4.1. Without weights χ²ν has the data's units, so ε₃ cannot be compared with it."""
    kind = int(opts["Update_Type"])
    rung = {
        "damping": f"gavin_{kind}",
        "scaling": "marquardt" if kind == 1 else "identity",
        "initial_damping": opts["lambda_0"],
        "min_gain": opts["epsilon_4"],
        "differences": True,
        "broyden": True,
        "refresh": Refresh.ON_SCHEDULE,
        "plain_secant": True,
        "trusts_steps": True,
    }
    if kind != 3:
        rung |= {"damping_up": opts["lambda_UP_fac"], "damping_down": opts["lambda_DN_fac"]}
    stops = {"gradient_tolerance": opts["epsilon_1"], "step_tolerance": opts["epsilon_2"]}
    stops |= {"least_iterations": 3, "trusts_estimates": True, "extra_dof": 1, "max_iterations": int(opts["MaxIter"])}
    return _ladder([rung], cost_target=opts["epsilon_3"] * weighted, reduced_target=True, **stops)
