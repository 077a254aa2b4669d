"""The numbers that a fit's picture shows: its data, and its model evaluated again at the result."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from fitd.display.plots.canvas import Note
from fitd.display.plots.scales import spans_decades
from fitd.errors import FitdError
from fitd.fitting.plan import Plan
from fitd.fitting.plan.measurement import SATURATION, SIGMA_X
from fitd.fitting.plan.rows import Rows
from fitd.fitting.plan.shapes import align, flat
from fitd.fitting.residuals.operands import marginal_sigmas, stacked, weighted
from fitd.fitting.residuals.probe import Probe
from fitd.fitting.result.curves import curves_of
from fitd.fitting.revisit import change_since, plan_at, scale_of, solution_at
from fitd.solver.solutions import Solutions, table_width
from fitd.values.record import Curve, FitRecord

_GRID = 800


@dataclass
class Series:
    """One data set. Arrays are flat and have every row that it came with; NaN where a row was not fitted."""

    number: int
    model: str
    shape: tuple[int, ...]
    variables: dict[str, np.ndarray]  # the real ones that vary
    y: np.ndarray | None  # None: the model returns residuals
    used: np.ndarray
    played_down: np.ndarray
    experiment: np.ndarray | None  # of each row, where several share x
    sigma: np.ndarray | None
    is_counts: bool
    fitted: np.ndarray | None = None
    residuals: np.ndarray | None = None  # data less fit, weighted
    sigma_x: np.ndarray | None = None
    window: tuple[float, float] | None = None  # of the abscissa: what `include` chose, as far as there are data

    def is_shown(self, x: np.ndarray) -> np.ndarray:
        """Whether these values of the abscissa lie in the window."""
        low, high = self.window or (-math.inf, math.inf)
        return (x >= low) & (x <= high)

    @property
    def is_complex(self) -> bool:
        return self.y is not None and self.y.dtype.kind == "c"

    @property
    def abscissa(self) -> tuple[str, np.ndarray]:
        if len(self.variables) == 1:
            return next(iter(self.variables.items()))
        return "row", np.arange(len(self.used), dtype=float)

    def spread(self, values: np.ndarray, rows: Rows) -> np.ndarray:
        """From the solver's real rows to this data set's."""
        if rows.is_complex:
            values = values[: rows.size] + 1j * values[rows.size :]
        whole = np.full(len(self.used), complex(np.nan, np.nan) if rows.is_complex else np.nan)
        whole[rows.places[0]] = values
        return whole


class Scene:
    """What is missing, the data or the model, is left out and explained in `notes`."""

    def __init__(self, result: FitRecord, level: float | None) -> None:
        self.result = result
        self.series: list[Series] = []
        self.notes: list[Note] = []
        self.residual_label = "data − fit"
        self.plan: Plan = None  # type: ignore[assignment]
        self.probe: Probe | None = None
        self._solution: Solutions | None = None
        if result.request is None:
            self.notes.append(("This result has no data at hand; for a stored job, use job.plot().", True))
            return
        try:
            self.plan = plan_at(result, None, level)
        except FitdError as error:
            self.notes.append((f"The data and the fit are not drawn: {error}.", True))
            return
        self.p = np.array([*self.plan.values.start[0], scale_of(result)])
        firsts = np.cumsum([0, *(math.prod(rows.shape) for rows in self.plan.rows)])
        down = np.array(result.downweighted_rows, int)
        self.series = [_series(self.plan, number, down - first) for number, first in enumerate(firsts[:-1])]
        self._evaluate()

    def _evaluate(self) -> None:
        plan, result = self.plan, self.result
        try:
            values = [Probe.of_model(plan, number).values(self.p) for number in range(len(plan.rows))]
        except FitdError as error:
            values = self._stored_values()
            if result.curves:
                self.notes.append(("The curve is the stored one, as the model cannot be run here.", False))
            else:
                self.notes.append((f"The fit is not drawn: {error}.", True))
        else:
            self.probe = Probe(plan, plan.cost_kind)
            if change := change_since(result, plan, self.probe):
                self.notes.append((change, True))
            if result.converged:
                with contextlib.suppress(FitdError):
                    self._solution = solution_at(plan, result)
        is_weighted = any(rows.has_sigma for rows in plan.rows) or len(plan.rows) > 1
        for series, rows, model in zip(self.series, plan.rows, values, strict=False):
            series.fitted = series.spread(model, rows)
            residuals = _residuals(series, rows, model, is_weighted)
            if (limit := rows.extras.get((SATURATION, ""))) is not None:
                residuals[((rows.y >= limit) & (model > limit))[0]] = 0.0
                self.notes.append((f"Points that are only lower limits: {np.count_nonzero(rows.y >= limit):,}.", False))
            if self.probe and any(field == SIGMA_X for field, _ in rows.extras):
                first = sum(each.n_residuals for each in plan.rows[: series.number])
                residuals = -Probe(plan).values(self.p)[first : first + rows.size]
                if len(series.variables) == 1 and (SIGMA_X, series.abscissa[0]) in rows.extras:
                    series.sigma_x = series.spread(rows.extras[SIGMA_X, series.abscissa[0]][0], rows)
            series.residuals = series.spread(residuals, rows)
        if plan.request.estimator == "poisson":
            self.residual_label = "deviance residual"
        elif any(data.sigma_x for data in plan.request.data):
            self.residual_label = "distance from the fit, in σ"
        elif any(rows.whitening is not None for rows in plan.rows):
            self.residual_label = "whitened residual"
        elif not all(rows.has_y for rows in plan.rows):
            self.residual_label = "residual"
        elif is_weighted and any(np.any(rows.root_weight != 1) or rows.has_sigma for rows in plan.rows):
            self.residual_label = "(data − fit)/σ"

    def _stored_values(self) -> list[np.ndarray]:
        if self.result.request.curve_x is not None:  # type: ignore[union-attr]
            return []
        return [
            stacked(curve.y.ravel()[rows.places], rows)[0]
            for curve, rows in zip(self.result.curves, self.plan.rows, strict=False)
        ]

    def curve(self, series: Series) -> tuple[np.ndarray, Curve] | None:
        """The fit over a rising abscissa, between the points too where it can be. None: it is no one line."""
        x, request = series.abscissa[1], self.result.request
        if self.probe is None and self.result.curves:
            stored, at = self.result.curves[series.number], request.curve_x  # type: ignore[union-attr]
            if at is not None:
                at, *others = at.values() if isinstance(at, dict) else [at]
                fits = not others and len(series.variables) == 1 and at.size == stored.y.size
                return _chosen(at.ravel(), stored, np.argsort(at.ravel())) if fits else None
            return _through_points(series, stored)
        if series.fitted is None:
            return None
        binding, rows = self.plan.bindings[series.number], self.plan.rows[series.number]
        if len(binding.variables) == len(series.variables) == 1 and list(rows.columns) == list(series.variables):
            known = x[series.used if binding.functions else np.isfinite(x) & series.is_shown(x)]
            grid = np.linspace(known.min(), known.max(), _GRID)
            if spans_decades(known):
                grid = np.append(grid, np.geomspace(known[known > 0].min(), known.max(), _GRID))
            grid = np.union1d(grid, known)
            curve = self._curve_at(series.number, grid)
            # A function may read all of x, as a running sum does; then other x give another curve.
            if curve and _agree(curve.y[np.searchsorted(grid, x[series.used])], series.fitted[series.used]):
                return grid, curve
        curve = self._curve_at(series.number, None)
        if not (curve and _agree(curve.y.ravel()[series.used], series.fitted[series.used])):
            curve = _bare(series.fitted)
        return _through_points(series, curve)

    def _curve_at(self, number: int, x: np.ndarray | None) -> Curve | None:
        plan, one = self.plan, slice(number, number + 1)
        request = dataclasses.replace(plan.request, data=plan.request.data[one], curve_x=x)
        alone = dataclasses.replace(plan, request=request, bindings=plan.bindings[one], rows=plan.rows[one])
        try:
            if self._solution is not None:
                return curves_of(alone, self._solution)[0]
            return _bare(curves_of(alone, _without_errors(self.p, len(plan.parameters.free)))[0].y)
        except FitdError:
            return None


def _without_errors(p: np.ndarray, n: int) -> Solutions:
    found = Solutions(np.zeros((1, table_width(n, len(p), True))), n, len(p))
    found.p[:] = p
    return found


def _bare(y: np.ndarray) -> Curve:
    return Curve(y, y * np.nan, y * np.nan, math.nan, math.nan)


def _agree(values: np.ndarray, fitted: np.ndarray) -> bool:
    return bool((abs(values - fitted) <= 1e-3 * abs(fitted - fitted[0]).max() + 1e-12 * abs(fitted)).all())


def _chosen(x: np.ndarray, curve: Curve, rows: np.ndarray) -> tuple[np.ndarray, Curve]:
    y, stderr, prediction_error = (part.ravel()[rows] for part in (curve.y, curve.stderr, curve.prediction_error))
    return x[rows], Curve(y, stderr, prediction_error, curve.level, curve.factor)


def _through_points(series: Series, curve: Curve) -> tuple[np.ndarray, Curve] | None:
    x, rows, y = series.abscissa[1], np.flatnonzero(series.used), curve.y.ravel()
    _, firsts, group = np.unique(x[rows], return_index=True, return_inverse=True)
    return _chosen(x, curve, rows[firsts]) if _agree(y[rows[firsts]][group], y[rows]) else None


def _residuals(series: Series, rows: Rows, model: np.ndarray, is_weighted: bool) -> np.ndarray:
    y = stacked(rows.y, rows)[0]
    if series.is_counts:
        deviance = 2 * (model - y + xlogy(y, y) - xlogy(y, model))
        return np.sign(y - model) * np.sqrt(np.maximum(deviance, 0))  # type: ignore[no-any-return]
    difference = model if series.y is None else y - model
    return weighted(difference[None], rows)[0] if is_weighted else difference


def _variables(plan: Plan, number: int) -> dict[str, np.ndarray]:
    """Each in a shape that broadcasts to y's. A function may take several as the rows of one array."""
    rows, found = plan.rows[number], dict[str, np.ndarray]()
    for name in plan.bindings[number].variables:
        values = rows.inputs[name]
        if values.ndim > 1 and values.shape[1:] == rows.shape:
            found |= {f"{name}[{place}]": row for place, row in enumerate(values)}
        else:
            with contextlib.suppress(FitdError):
                found[name] = align(values, rows.shape, name, False)
    return {name: values for name, values in found.items() if values.dtype.kind != "c"}


def _series(plan: Plan, number: int, played_down: np.ndarray) -> Series:
    rows, data = plan.rows[number], plan.request.data[number]
    every = np.arange(math.prod(rows.shape))
    used = np.isin(every, rows.places)
    shaped = _variables(plan, number)
    variables = {name: flat(values, rows.shape) for name, values in shaped.items()}
    variables = {name: values for name, values in variables.items() if np.ptp(values[used]) > 0} or variables
    experiment = None
    if len(variables) == 1 and len(rows.shape) == 2 and (x := shaped[next(iter(variables))]).size < len(every):
        experiment = np.indices(rows.shape)[int(x.shape[-1] == 1)].ravel()
    y, is_counts = None if data.y is None else data.y.ravel(), plan.request.estimator == "poisson"
    down = np.isin(every, played_down)
    series = Series(
        number, plan.bindings[number].text, rows.shape, variables, y, used, down, experiment, None, is_counts
    )
    if len(variables) == 1 and (spans := [span[1:] for span in data.include if span[0] in ("", *variables)]):
        known = series.abscissa[1][np.isfinite(series.abscissa[1])]
        series.window = max(np.min(spans), known.min()), min(np.max(spans), known.max())
    if rows.has_sigma and plan.absolute_sigma and not is_counts:
        series.sigma = series.spread(marginal_sigmas(rows), rows)
    return series
