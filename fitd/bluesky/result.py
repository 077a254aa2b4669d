"""A fit under the names that lmfit's `ModelResult` has."""

from __future__ import annotations

import copy
import dataclasses
import math
from functools import cached_property
from typing import Any

import numpy as np

from fitd.bluesky.fitters import Points, fit_here
from fitd.bluesky.problem import Problem
from fitd.errors import ModelError
from fitd.result import FitResult
from fitd.values.options import Options


@dataclasses.dataclass
class Parameter:
    """What is read of lmfit's, for a model that is not lmfit's."""

    name: str
    value: Any
    stderr: Any
    vary: bool
    expr: str | None = None

    def __float__(self) -> float:
        return float(self.value)


class FittedModel:
    """Gives a model of fitd's the `eval` that lmfit's have."""

    def __init__(self, problem: Problem, points: Points, fit: FitResult) -> None:
        self._problem, self._points, self._best = problem, points, fit.params
        self.name, self.independent_vars, self.param_names = fit.model, list(points.x), list(fit.params)

    def eval(self, params: Any = None, **values: Any) -> np.ndarray:
        """At the variables and parameters given by name; the others are as fitted."""
        values = {name: getattr(each, "value", each) for name, each in (params or {}).items()} | values
        x = {name: values.get(name, own) for name, own in self._points.x.items()}
        still = {
            "start": {name: values.get(name, best) for name, best in self._best.items()},
            "curve_x": {name: np.atleast_1d(each) for name, each in x.items()},
            "options": Options(method="more", max_iterations=0, check=False),
            **dict.fromkeys(("opts", "profile", "bounds")),
        }
        problem = self._problem
        curve = fit_here(dataclasses.replace(problem, keywords=problem.keywords | still), self._points, True).curves[0]
        return curve.y.reshape(np.broadcast_shapes(*map(np.shape, x.values())))


def _error(stderr: Any) -> Any:
    return stderr if np.isfinite(stderr) else None


class LiveResult:
    """`fit` is fitd's own result, whose other attributes, such as `ok` and `warnings`, can be read here too."""

    def __init__(self, fit: FitResult, problem: Problem, points: Points) -> None:
        self.fit, self._problem = fit, problem
        self.data, self.userkws, self.best_fit = points.y, points.x, fit.curves[0].y
        self.weights = None if points.sigma is None else 1 / points.sigma
        self.model: Any = problem.lmfit_model or FittedModel(problem, points, fit)
        self.best_values = dict(fit.params)
        first = fit.history[0].params if len(fit.history) else {}
        self.init_values = {name: first.get(name, best) for name, best in fit.params.items()} | problem.keywords[
            "start"
        ]
        self.var_names = [name for name in fit.names if name not in (*fit.fixed, *problem.keywords["tied"])]
        places = [fit.names.index(name) for name in self.var_names]
        self.covar = fit.covariance[np.ix_(places, places)]
        self.errorbars = bool(np.isfinite(self.covar).all())
        self.success, self.chisqr, self.redchi, self.rsquared = fit.ok, fit.chi2, fit.reduced_chi2, fit.r_squared
        self.ndata, self.nfree, self.nvarys, self.nfev = fit.n_points, fit.dof, len(places), fit.n_evaluations
        if problem.lmfit_model and "bin_width" not in problem.keywords and "sigma_x" not in problem.keywords:
            self._check_translation()

    def __getattr__(self, name: str) -> Any:
        if name == "fit" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.fit, name)

    def _check_translation(self) -> None:
        """The formula stands in for lmfit's model, so they must agree where it counts."""
        with np.errstate(all="ignore"):
            theirs = self.model.eval(**self.userkws, **self.best_values)
        if np.any(abs(theirs - self.best_fit) > 1e-6 * abs(self.data).max()):
            raise ModelError(f"at {self.best_values}, lmfit's model differs from the formula {self._problem.model}")

    @cached_property
    def params(self) -> Any:
        """lmfit's `Parameters` for its models. A `stderr` is None where there is none."""
        if self._problem.lmfit_model:
            return self._lmfit_parameters()
        fit, keywords = self.fit, self._problem.keywords
        errors, formulas = fit.stderr | fit.derived_stderr, keywords["tied"] | dict(keywords.get("derived", {}))
        free = {name.partition(".")[0] for name in self.var_names}
        return {
            name: Parameter(name, value, _error(errors[name]), name in free, formulas.get(name))
            for name, value in (fit.params | fit.derived).items()
        }

    def _lmfit_parameters(self) -> Any:
        fit, found = self.fit, copy.deepcopy(self._problem.lmfit_parameters)
        for name in self.var_names:
            found[name].value = fit.params[name]
        found.update_constraints()
        others = [name for name in found if found[name].expr and name not in fit.params]
        slopes = np.zeros((len(others), self.nvarys))
        for place, name in enumerate(self.var_names if others and self.errorbars else ()):
            slopes[:, place] = _slopes(found, name, 1e-3 * fit.stderr[name], others)
        errors = fit.stderr | dict(zip(others, np.sqrt(((slopes @ self.covar) * slopes).sum(axis=1)), strict=True))
        for name, error in errors.items():
            found[name].stderr = 0.0 if name in fit.fixed else _error(float(error))
        for name in self.var_names:
            row = dict(zip(fit.names, fit.correlation[fit.names.index(name)].tolist(), strict=True))
            found[name].correl = {other: row[other] for other in self.var_names if other != name}
        return found

    @property
    def init_params(self) -> Any:
        return self._problem.lmfit_parameters or {
            name: Parameter(name, value, None, self.params[name].vary) for name, value in self.init_values.items()
        }

    @property
    def values(self) -> dict[str, Any]:
        return {name: each.value for name, each in self.params.items()}

    @property
    def init_fit(self) -> np.ndarray:
        return self.eval(**self.init_values)

    @property
    def residual(self) -> np.ndarray:
        return (self.data - self.best_fit) * (1 if self.weights is None else self.weights)

    def eval(self, params: Any = None, **values: Any) -> np.ndarray:
        return self.model.eval(params or self.params, **self.userkws | values)

    def eval_components(self, params: Any = None, **values: Any) -> dict[str, np.ndarray]:
        if not self._problem.lmfit_model:
            return {self.model.name: self.eval(params, **values)}
        return self.model.eval_components(params=params or self.params, **self.userkws | values)

    def fit_report(self, *_: Any, **__: Any) -> str:
        """fitd's report, with its warnings. lmfit's arguments for the layout have no effect."""
        others = [each for name, each in self.params.items() if name not in self.fit.params | self.fit.derived]
        lines = [
            f"{each.name} = {each.value:.6g} ± {math.nan if each.stderr is None else each.stderr:.2g}"
            for each in others
        ]
        return "\n".join([str(self.fit), *lines])

    def __repr__(self) -> str:
        return f"<LiveResult {self.best_values} of {self.ndata} points, ok={self.fit.ok}>"


def _slopes(parameters: Any, name: str, step: float, others: list[str]) -> np.ndarray:
    """How the `others`, which lmfit works out, change with one parameter."""
    parameter, ends = parameters[name], []
    best = parameter.value
    step = max(step, 1e-8 * abs(best))
    for value in best + step, best - step, best:
        parameter.value = value  # lmfit keeps it within its bounds
        parameters.update_constraints()
        ends.append([parameter.value, *(parameters[other].value for other in others)])
    run, *rises = np.subtract(ends[0], ends[1])
    return np.divide(rises, run) if run else np.zeros(len(others))
