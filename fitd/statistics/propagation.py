"""Errors of everything that follows from the free parameters, to first order."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fitd.codes import LOST
from fitd.models.derivatives import gradient
from fitd.models.expression import Expr
from fitd.models.interpret import evaluate

if TYPE_CHECKING:
    from fitd.engine.solution import Solution
    from fitd.plan.parameters import Parameters


class Propagated(NamedTuple):
    values: dict[str, float]  # of components and derived quantities
    errors: dict[str, float]
    covariance: np.ndarray  # of `Parameters.names`


@functools.lru_cache(maxsize=128)
def _formulas(parameters: Parameters) -> list[Expr]:
    followers = (parameters.tied | parameters.derived).values()
    return [each for expr in followers for each in (expr, *gradient(expr, parameters.free))]


def followers_at(parameters: Parameters, p: Any) -> tuple[np.ndarray, np.ndarray]:
    """The tied components and the derived quantities, and their slopes. `p` may have a further axis of fits."""
    named = dict(zip(parameters.vector, p, strict=True))
    if outlines := [outline for binding in parameters.bindings for outline in binding.outlines]:
        tied = dict(zip(parameters.tied, evaluate(list(parameters.tied.values()), named), strict=True))
        with np.errstate(all="ignore"):
            for outline in outlines:
                named |= outline.landmarks(named | tied)
    results = evaluate(_formulas(parameters), named)
    table = np.empty((len(results), *np.shape(p)[1:]))
    for number, result in enumerate(results):
        table[number] = result
    table = table.reshape(-1, 1 + len(parameters.free), *table.shape[1:])
    return table[:, 0], table[:, 1:]


def propagate(parameters: Parameters, solution: Solution) -> Propagated:
    """What rests on a lost parameter has no error. One on a bound counts as fixed there, and has none itself."""
    n, size = len(parameters.free), len(parameters.vector)
    names = (*parameters.vector, *parameters.tied, *parameters.derived)
    covariance = np.zeros((len(names), len(names)))
    covariance[:n, :n] = solution.covariance
    doubts = solution.parameter_doubts.astype(int)
    unknown = np.zeros(len(names), bool)
    unknown[:n] = doubts != 0
    values = solution.p
    if len(names) > size:
        followers, slopes = followers_at(parameters, solution.p)
        values = np.concatenate([values, followers])
        unknown[size:] = (slopes[:, doubts & LOST != 0] != 0).any(axis=1)
        with np.errstate(all="ignore"):
            root = solution.root()
            moved = np.where(doubts == 0, slopes, 0.0) @ root
            covariance[size:, size:], covariance[size:, :n] = moved @ moved.T, moved @ root.T
        covariance[:n, size:] = covariance[size:, :n].T
    errors = np.sqrt(covariance.diagonal())
    errors[unknown | (errors == 0) & (solution.variance != 0) | np.isinf(errors)] = np.nan
    errors[n:size] = np.nan
    covariance[unknown], covariance[:, unknown] = np.nan, np.nan
    covariance[n:size], covariance[:, n:size] = 0.0, 0.0
    place = {name: index for index, name in enumerate(names)}
    order = [place[name] for name in parameters.names]
    named_values, named_errors = (dict(zip(names, numbers.tolist(), strict=True)) for numbers in (values, errors))
    return Propagated(named_values, named_errors, covariance[order][:, order])
