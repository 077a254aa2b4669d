"""Some of a data set's parts as a model of their own, on which the compiled loop tries and polishes starts."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from fitd.fitting.plan import Plan
from fitd.fitting.plan.binding import Binding
from fitd.fitting.plan.parameters import Parameters
from fitd.fitting.plan.values import Values, table_of
from fitd.fitting.residuals.problem import Problem
from fitd.fitting.runs.runner import Runner
from fitd.formulas.expression import Expr, symbols
from fitd.models.guessing.view import Family
from fitd.solver.presets import guessing_ladder
from fitd.values.codes import Doubt

Starts = dict[str, np.ndarray]  # each is fits by candidates


@functools.lru_cache(maxsize=256)
def _arranged(whole: Parameters, binding: Binding, expr: Expr, moved: frozenset[str]) -> Parameters:
    used = symbols(expr) | {binding.shift}
    names = tuple(name for name in whole.names if name in used)
    own = dataclasses.replace(binding, expr=expr, parts=(), parameters=names, derived={}, outlines=(), bounds={})
    free, fixed = (tuple(name for name in names if (name in moved) == is_free) for is_free in (True, False))
    return Parameters((own,), names, {name: (name,) for name in names}, names, free, fixed, {}, {}, {}, whole.limits)


class Partial:
    """`seen` is the plan of one data set, by least squares. Only the parameters in `moved` are free."""

    def __init__(
        self, runner: Runner, seen: Plan, expr: Expr, moved: frozenset[str], bounds: Mapping[str, Any]
    ) -> None:
        self._parameters = parameters = _arranged(seen.parameters, seen.bindings[0], expr, moved)
        self._lower, self._upper = (table_of([bounds[name][side] for name in parameters.vector]) for side in (0, 1))
        values = Values(self._lower, self._lower, self._upper, (), {}, None, [], ())
        plan = dataclasses.replace(seen, bindings=parameters.bindings, parameters=parameters, values=values)
        self._runner = runner.beside(Problem(plan))

    def close(self) -> None:
        self._runner.problem.workspace.give_back()

    def scanned(self, starts: Starts, family: Family) -> tuple[Starts, np.ndarray]:
        """Each start with the member of the family that suits it best, and its cost.

        The family has a row for each fit and candidate in turn.
        """
        problem, parameters = self._runner.problem, self._parameters
        fits, count = next(iter(starts.values())).shape
        members = max([np.shape(values)[1] for values in family.values() if np.ndim(values)], default=1)
        table = np.empty((fits, count, members, problem.workspace.shape.n_values))
        table[..., len(parameters.vector) :] = problem.vectors(self._lower)[:, None, None, len(parameters.vector) :]
        for place, name in enumerate(parameters.vector):
            if name in parameters.linear:
                table[..., place] = np.nan
                continue
            values = starts[name][:, :, None]
            if name in family:
                values = np.broadcast_to(family[name], (fits * count, members)).reshape(fits, count, members)
            low, high = self._lower[:, place, None, None], self._upper[:, place, None, None]
            table[..., place] = np.where(np.isfinite(values), values, float(name != parameters.bindings[0].shift)).clip(
                low, high
            )
        found = self._runner.scan(table.reshape(fits * count, -1), np.arange(fits).repeat(count) if count > 1 else None)
        own = {name: found.p[:, place].reshape(fits, count) for place, name in enumerate(parameters.vector)}
        return starts | own, found.cost.reshape(fits, count)

    def polish(self, starts: Starts, cost: np.ndarray, wanted: np.ndarray) -> None:
        """A short descent from each candidate that is wanted, in place."""
        problem, vector = self._runner.problem, self._parameters.vector
        fits, candidates = np.nonzero(wanted)
        if not len(fits) or (self._parameters.linear == self._parameters.free and not problem.workspace.shape.has_loss):
            return
        constants = problem.vectors(self._lower)[:, len(vector) :]
        constants = constants[fits] if len(constants) > 1 else constants.repeat(len(fits), axis=0)
        table = np.column_stack([*(starts[name][wanted] for name in vector), constants])
        found = self._runner.solve(guessing_ladder(), table, fits, brief=True)
        better = ~found.have(Doubt.NOT_FITTED) & (found.cost < cost[wanted])
        places = fits[better], candidates[better]
        cost[places] = found.cost[better]
        for place, name in enumerate(self._parameters.free):
            starts[name][places] = found.p[better, place]
