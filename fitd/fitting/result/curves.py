"""The fitted curve with its standard error and prediction error; Gavin, eqs. 23 and 24."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fitd.fitting.estimates import special
from fitd.fitting.plan import Plan
from fitd.fitting.plan.layout import curve_inputs
from fitd.fitting.plan.measurement import BIN_WIDTH, Extras
from fitd.fitting.plan.rows import Rows
from fitd.fitting.residuals.operands import marginal_sigmas, stacked
from fitd.fitting.residuals.probe import Probe
from fitd.solver.solutions import Solutions
from fitd.values.record import Curve

ONE_SIGMA = math.erf(math.sqrt(0.5))


def level_of(plan: Plan) -> float:
    return plan.request.level or ONE_SIGMA


def coverage_factor(plan: Plan, found: Solutions) -> float:
    """Standard errors that cover the level: Student's t where the scatter was estimated, else the normal quantile."""
    upper = (1 + level_of(plan)) / 2
    return float(special().ndtri(upper) if plan.absolute_sigma else special().stdtrit(found.dof[0], upper))


def _standard_error(plan: Plan, found: Solutions, model: Probe) -> tuple[np.ndarray, np.ndarray]:
    n, root, point = found.n, found.root[0], found.p[0, : len(plan.parameters.vector)]
    if model.has_derivatives:
        values, slopes = model.derivatives(point)
        moves = root.any(axis=1)
        moved = root[moves].T @ slopes[moves]
        return values, np.sqrt((moved * moved).sum(axis=0))
    values = model.values(point)
    variance = np.zeros(len(values))
    for direction in root.T:  # the independent errors: one small step each way along each
        if not np.isfinite(direction).all():
            return values, variance + np.nan
        if direction.any():
            p, moves = point[:n], direction != 0
            room = np.minimum(plan.values.upper[0, :n] - p, p - plan.values.lower[0, :n])
            reach = np.minimum(room, np.maximum(1e-3 * abs(p), 1e-4 * abs(direction)))
            share = min(0.01, float((reach[moves] / abs(direction[moves])).min()))
            step = np.concatenate([share * direction, np.zeros(len(point) - n)])
            variance += ((model.values(point + step) - model.values(point - step)) / (2 * share)) ** 2
    return values, np.sqrt(variance)


def _scatter(plan: Plan, number: int, inputs: dict[str, np.ndarray], shape: tuple[int, ...]) -> Any:
    """A new measurement's σ before scaling. Between the fitted points it is interpolated."""
    rows, variables, size = plan.rows[number], plan.bindings[number].variables, math.prod(shape)
    sigmas = marginal_sigmas(rows).reshape(-1, rows.size)
    result = np.repeat(np.median(sigmas, axis=1)[:, None], size, axis=1)
    if (
        len(variables) == 1
        and variables[0] in rows.columns
        and not rows.complex_inputs
        and inputs[variables[0]].size == size
    ):
        order = np.argsort(rows.columns[variables[0]][0])
        for target, sigma in zip(result, sigmas, strict=True):
            target[:] = np.interp(inputs[variables[0]].ravel(), rows.columns[variables[0]][0][order], sigma[order])
    if inputs is rows.inputs:
        result[:, rows.places[0]] = sigmas
    return result.ravel()


def _widths(rows: Rows, every: Rows, is_own: bool) -> Extras:
    """Of the bins at every point. Between the fitted ones they are interpolated."""
    found = {}
    for (field, name), widths in rows.extras.items():
        if field == BIN_WIDTH and name in every.columns:
            x, order = rows.columns[name][0], np.argsort(rows.columns[name][0])
            widths = np.broadcast_to(widths, (1, rows.size))[0]
            found[field, name] = np.interp(every.columns[name], x[order], widths[order])
            if is_own:
                found[field, name][0, rows.places[0]] = widths
    return found


def curves_of(plan: Plan, found: Solutions) -> tuple[Curve, ...]:
    curves, request = [], plan.request
    for number, (binding, rows) in enumerate(zip(plan.bindings, plan.rows, strict=True)):
        if request.curve_x is None:
            inputs, shape = rows.inputs, rows.shape
        else:
            inputs, shape = curve_inputs(request.curve_x, request.data[number], binding, plan.limits)
        every = Rows.spanning(binding, inputs, shape, rows.y.dtype)
        every.extras = _widths(rows, every, inputs is rows.inputs)
        values, error = _standard_error(plan, found, Probe.of_model(plan, number, every, with_slopes=True))
        spread = np.maximum(values, 0) if request.estimator == "poisson" else _scatter(plan, number, inputs, shape) ** 2
        parts = [part.reshape(-1, *shape) for part in (values, error, np.sqrt(error**2 + found.variance[0] * spread))]
        whole = [part[0] + 1j * part[1] if rows.is_complex else part[0] for part in parts]
        curves.append(Curve(*whole, level_of(plan), coverage_factor(plan, found)))  # type: ignore[call-arg]
    return tuple(curves)


def squared_correlation(plan: Plan, found: Solutions) -> float:
    """Of the data and the fit: lm.m's R_sq."""
    y = np.concatenate([stacked(rows.y, rows)[0] for rows in plan.rows])
    fitted = np.concatenate([Probe.of_model(plan, number).values(found.p[0]) for number in range(len(plan.rows))])
    y, fitted = y - y.mean(), fitted - fitted.mean()
    return float((y @ fitted / np.linalg.norm(y) / np.linalg.norm(fitted)) ** 2)
