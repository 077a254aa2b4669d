"""Everything that follows from the free parameters, with its errors to first order."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from fitd.fitting.plan.parameters import Parameters
from fitd.formulas.derivatives import gradient
from fitd.formulas.expression import Expr
from fitd.formulas.interpret import evaluate
from fitd.solver.solutions import Solutions
from fitd.values.codes import LOST


@functools.cache
def special() -> Any:
    """SciPy's special functions, which take a while to load."""
    import scipy.special

    return scipy.special


class Estimates(NamedTuple):
    """Each has a row for each fit, and a column for each of `Parameters.names` and then each derived quantity."""

    values: np.ndarray
    errors: np.ndarray
    covariance: Any  # of the names, if it was asked for


@functools.lru_cache(maxsize=128)
def _formulas(parameters: Parameters, with_derived: bool) -> list[Expr]:
    followers = (parameters.tied | parameters.derived if with_derived else parameters.tied).values()
    return [each for expr in followers for each in (expr, *gradient(expr, parameters.free))]


@functools.lru_cache(maxsize=128)
def _order(parameters: Parameters) -> list[int]:
    own = (*parameters.vector, *parameters.tied)
    return [*map(own.index, parameters.names), *range(len(own), len(own) + len(parameters.derived))]


def followers_at(parameters: Parameters, p: np.ndarray, with_derived: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """For each row of `p`: the tied components and the derived quantities, and their slopes."""
    named = dict(zip(parameters.vector, np.ascontiguousarray(p.T), strict=False))
    if with_derived and (outlines := [outline for binding in parameters.bindings for outline in binding.outlines]):
        tied = dict(zip(parameters.tied, evaluate(list(parameters.tied.values()), named), strict=True))
        for outline in outlines:
            named |= outline.landmarks(named | tied)
    table = np.stack(evaluate(_formulas(parameters, with_derived), named | {"": p[:, 0]}), axis=1)
    table = table.reshape(len(p), -1, 1 + len(parameters.free))
    return table[:, :, 0], table[:, :, 1:]


def estimates_of(
    parameters: Parameters, found: Solutions, held: Any = None, with_covariance: bool = False
) -> Estimates:
    """What rests on a lost parameter has no error. One on a bound counts as fixed there, and has none itself.

    `held` marks the ties that are on a bound, by fit.
    """
    fits, n, size, n_names = len(found.table), found.n, len(parameters.vector), len(parameters.names)
    width = n_names + len(parameters.derived)
    if width == n and not len(found.doubts.nonzero()[0]):  # nothing follows, and nothing is doubtful
        return Estimates(found.p[:, :n], found.errors, found.covariance if with_covariance else None)
    values, errors, unknown = np.empty((fits, width)), np.zeros((fits, width)), np.zeros((fits, width), bool)
    values[:, :size], errors[:, :n], unknown[:, :n] = found.p[:, :size], found.errors, found.parameter_doubts != 0
    moved = np.zeros((fits, 0, n))
    if width > size:
        values[:, size:], slopes = followers_at(parameters, found.p)
        if unknown.any():
            lost = found.parameter_doubts.astype(int) & LOST != 0
            unknown[:, size:] = ((slopes != 0) & lost[:, None]).any(axis=2)
            slopes = np.where(unknown[:, None, :n], 0.0, slopes)
        moved = np.einsum("fkj,fjl->fkl", slopes, found.root)
        errors[:, size:] = np.sqrt(np.einsum("fkl,fkl->fk", moved, moved))
        if held is not None:
            unknown[:, size:n_names] |= held
    errors[unknown | ((errors == 0) & (found.variance != 0)[:, None]) | np.isinf(errors)] = np.nan
    errors[:, n:size] = np.nan
    order, covariance = _order(parameters), None
    if with_covariance:
        covariance, moved = np.zeros((fits, n_names, n_names)), moved[:, : n_names - size]
        covariance[:, :n, :n] = found.covariance
        covariance[:, size:, size:] = np.einsum("fkl,fjl->fkj", moved, moved)
        covariance[:, size:, :n] = np.einsum("fkl,fjl->fkj", moved, found.root)
        covariance[:, :n, size:] = covariance[:, size:, :n].swapaxes(1, 2)
        covariance[unknown[:, :n_names, None] | unknown[:, None, :n_names]] = np.nan
        covariance[:, n:size], covariance[:, :, n:size] = 0.0, 0.0
        covariance = covariance[:, order[:n_names]][:, :, order[:n_names]]
    if order != sorted(order):
        values, errors = values[:, order], errors[:, order]
    return Estimates(values, errors, covariance)
