"""The solver's options. Each is declared here once; the wire, the flags and the docs follow these fields."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, suggest

METHODS = ("auto", "nielsen", "marquardt", "more", "transtrum", "tsegay", "gauss_newton", "gradient_descent")
DAMPINGS = (
    "gavin_1",
    "gavin_2",
    "gavin_3",
    "nielsen",
    "gain_ratio",
    "trial",
    "factors",
    "step_bound",
    "trust_region",
    "gauss_newton",
    "gradient_descent",
)
SCALINGS = ("identity", "marquardt", "more", "more_floor", "relative")
BOLD_RULES = ("off", "last_1", "last_2", "best_1", "best_2")


def _option(kind: type, meaning: str, choices: tuple[str, ...] = (), least: float = 0, most: float = math.inf) -> Any:
    metadata = {"type": kind, "help": meaning, "choices": choices, "least": least, "most": most}
    return field(default=None, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to solve. `None` leaves the choice to `method`."""

    method: str | None = _option(str, "A paper's method as a whole; other options override its parts.", METHODS)
    damping: str | None = _option(str, "How λ is chosen and updated.", DAMPINGS)
    initial_damping: float | None = _option(float, "λ at the start, relative to the largest scaled curvature (τ).")
    damping_up: float | None = _option(float, "Factor on λ after a rejected step.", least=1.01)
    damping_down: float | None = _option(float, "Divisor of λ after an accepted step.", least=1)
    scaling: str | None = _option(str, "The diagonal matrix that λ multiplies.", SCALINGS)
    scaling_floor: float | None = _option(float, "The least diagonal entry under scaling more_floor.")
    min_gain: float | None = _option(float, "A step is accepted when its gain ratio is above this.", most=0.99)
    acceleration: bool | None = _option(bool, "Correct each step by geodesic acceleration.")
    acceleration_limit: float | None = _option(float, "Reject steps with acceleration/velocity above α.", least=1e-6)
    bold: str | None = _option(str, "Accept uphill steps, against the last or best χ², with b = 1 or 2.", BOLD_RULES)
    projection: bool | None = _option(bool, "Solve for a formula's linear parameters at every step.")
    retry: bool | None = _option(bool, "Try other strategies when a fit stalls or loses a parameter.")
    differences: bool | None = _option(bool, "Use finite differences even where exact derivatives exist.")
    broyden: bool | None = _option(bool, "Update a difference Jacobian between refreshes.")
    broyden_rank: int | None = _option(int, "Rank of the update; 2 uses the acceleration as well.", least=1, most=2)
    broyden_refresh: int | None = _option(int, "Poor steps after which the Jacobian is refreshed.", least=1, most=1000)
    tolerance: float | None = _option(float, "Converge within this many standard errors; 0 goes on to rounding.")
    angle_tolerance: float | None = _option(float, "Converge when the Bates-Watts cosine is below this.")
    gradient_tolerance: float | None = _option(float, "Converge when every entry of Jᵀr is below this.")
    step_tolerance: float | None = _option(float, "Converge when the relative step is below this.")
    cost_tolerance: float | None = _option(float, "Converge when χ² changes by less than this fraction.")
    cost_target: float | None = _option(float, "Stop when χ² is below this.")
    max_iterations: int | None = _option(int, "Give up after this many steps, rejected ones included.", most=2**31 - 1)
    max_evaluations: int | None = _option(int, "Give up after this many model calls.", least=1, most=2**31 - 1)
    max_jacobians: int | None = _option(int, "Give up after this many true Jacobians.", least=1, most=2**31 - 1)
    max_damping: float | None = _option(float, "Give up when λ is above this.")
    max_seconds: float | None = _option(float, "Give up after this much solving time.")
    search: int | None = _option(int, "Also fit from this many scattered starts, and keep the best.", most=2**31 - 1)
    seed: int | None = _option(int, "Seed of the search.", most=2**31 - 1)
    check: bool | None = _option(bool, "Check each fit, and look for a better minimum on suspicion. On unless false.")

    def __hash__(self) -> int:
        return (
            0
            if self is DEFAULT_OPTIONS
            else hash(tuple(value for value in vars(self).values() if value is not None) or 0)
        )

    @property
    def is_default(self) -> bool:
        """In how a fit is solved; it may or may not be checked."""
        return self is DEFAULT_OPTIONS or all(value is None or name == "check" for name, value in vars(self).items())

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None:
                object.__setattr__(self, option.name, _checked(option.name, value, option.metadata))


def _checked(name: str, value: Any, rules: Any) -> Any:
    where = f"options.{name}"
    kind = rules["type"]
    if kind is str:
        if value not in rules["choices"]:
            raise InvalidRequest(f"{where}: {value!r} is unknown; {suggest(str(value), rules['choices'])}", where)
        return value
    if kind is bool:
        if not isinstance(value, bool | np.bool_):
            raise InvalidRequest(f"{where} must be True or False, not {value!r}", where)
        return bool(value)
    least, most = rules["least"], rules["most"]
    is_number = isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most and value < math.inf):
        span = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:,}"
        raise InvalidRequest(f"{where} must be a {'whole ' * (kind is int)}number {span}, not {value!r}", where)
    return kind(value)


DEFAULT_OPTIONS = Options()
