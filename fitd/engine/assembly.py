"""Residuals put together in Python: several data sets, functions, responses, covariances and priors."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from fitd.engine.evaluators import Evaluator, Points, evaluator_at
from fitd.engine.losses import OBSERVED, SCALE, WEIGHT, loss_rows
from fitd.engine.operands import stacked
from fitd.models.derivatives import gradient
from fitd.models.expression import Expr, symbol, symbols
from fitd.models.interpret import evaluate
from fitd.plan import Plan
from fitd.plan.rows import Rows


def evaluator_of(plan: Plan, number: int, every_point: bool = False, for_solver: bool = False) -> Evaluator:
    """A data set's model at the rows that are fitted, or at all that it came with."""
    binding, rows = plan.bindings[number], plan.rows[number]
    if every_point:
        points = Points.spanning(binding, rows.inputs, rows.shape, rows.is_complex)
    else:
        points = Points(rows.shape, rows.inputs, rows.columns, rows.index, rows.is_complex)
    data, make = plan.request.data[number], functools.partial(evaluator_at, plan, for_solver=for_solver)
    if data.response is None:
        return make(binding, points)
    from fitd.engine.convolution import Convolved  # SciPy takes a while to load

    return Convolved(plan.parameters, binding, points, data.response, make)


class Block:
    """One data set's weighted residuals."""

    def __init__(self, evaluator: Evaluator, rows: Rows, first: int) -> None:
        self.evaluator, self._rows = evaluator, rows
        self.span = slice(first, first + rows.n_residuals)
        self.observed = stacked(rows.y, len(rows.y), rows.is_complex)
        weight = rows.root_weight if rows.whitening is None else 1 / np.diag(rows.whitening)
        self.weight = np.broadcast_to(stacked(weight, len(rows.y), rows.is_complex), self.observed.shape)

    def weigh(self, values: np.ndarray) -> np.ndarray:
        factor = self._rows.whitening
        if factor is None:
            return values * self.weight  # type: ignore[no-any-return]
        from scipy.linalg import solve_triangular

        parts = values.reshape(-1, len(factor)).T  # the real and the imaginary parts share the covariance
        return solve_triangular(factor, parts, lower=True, check_finite=False).T.ravel()  # type: ignore[no-any-return]


class Assembly:
    """The rows of all data sets in turn, and then one for each prior."""

    def __init__(self, plan: Plan, kind: str = "linear", for_solver: bool = False) -> None:
        self._parameters = parameters = plan.parameters
        self.blocks: list[Block] = []
        for number, rows in enumerate(plan.rows):
            self.blocks.append(
                Block(
                    evaluator_of(plan, number, for_solver=for_solver), rows, self.blocks[-1].span.stop if number else 0
                )
            )
        self._n_data = self.blocks[-1].span.stop
        priors = plan.values.priors
        self._priors = [(parameters.tied.get(name, symbol(name)) - mean) / sigma for name, mean, sigma in priors]
        self._prior_slopes: dict[tuple[str, ...], tuple[Any, list[Expr]]] = {}
        self.observed = np.concatenate([*(block.observed for block in self.blocks), [mean for _, mean, _ in priors]])
        self.weight = np.concatenate([*(block.weight for block in self.blocks), [1 / sigma for *_, sigma in priors]])
        self._loss = loss_rows(kind, symbol("#raw"), symbol("#model"))[1:]
        self.n_loss_rows = 1 + len(self._loss)
        self.has_derivatives = all(block.evaluator.has_derivatives for block in self.blocks)

    @property
    def precision(self) -> float:
        return max([block.evaluator.precision for block in self.blocks])

    def fill(self, p: np.ndarray, names: tuple[str, ...], with_loss: bool, out: np.ndarray) -> None:
        """A row of `out` for the derivatives by each of `names`, and then the residuals' rows."""
        n = len(names)
        for block in self.blocks:
            if names:
                model, columns = block.evaluator.derivatives(p, names)
                for row, name in zip(out, names, strict=False):
                    row[block.span] = block.weigh(columns[name]) if name in columns else 0.0
            else:
                model = block.evaluator.values(p)
            out[n, block.span] = raw = block.weigh(model - block.observed)
            if with_loss and self._loss:
                scale = p[len(self._parameters.vector)]
                given = {"#raw": raw, "#model": model, OBSERVED: block.observed, WEIGHT: block.weight, SCALE: scale}
                for row, values in zip(out[n + 1 :], evaluate(self._loss, given), strict=True):
                    row[block.span] = values
        if self._priors:
            self._fill_priors(p, names, out[:, self._n_data : len(self.observed)])

    def _sparse_slopes(self, names: tuple[str, ...]) -> tuple[Any, list[Expr]]:
        """Each prior's residual and the slopes that are not 0, with their rows and columns."""
        entries = []
        for column, prior in enumerate(self._priors):
            own = sorted(symbols(prior).intersection(names))
            entries += [
                (names.index(name), column, slope) for name, slope in zip(own, gradient(prior, own), strict=True)
            ]
            entries.append((len(names), column, prior))
        rows, columns, exprs = zip(*entries, strict=True)
        return (np.array(rows), np.array(columns)), list(exprs)

    def _fill_priors(self, p: np.ndarray, names: tuple[str, ...], out: np.ndarray) -> None:
        if names not in self._prior_slopes:
            self._prior_slopes[names] = self._sparse_slopes(names)
        places, exprs = self._prior_slopes[names]
        n = len(names)
        out[:n] = 0.0
        out[places] = evaluate(exprs, dict(zip(self._parameters.vector, p, strict=False)))
        if len(out) > n + 1:  # a prior stays Gaussian under any loss
            out[n + 1], out[n + 2], out[n + 3] = out[n], 1.0, out[n] ** 2

    def cost(self, p: np.ndarray) -> float:
        """χ², the deviance or the summed loss. The last of `p` is a robust loss's scale."""
        rows = np.empty((self.n_loss_rows, len(self.observed)))
        self.fill(p, (), True, rows)
        return float(rows[0] @ rows[0] if len(rows) == 1 else rows[-1].sum())

    def residuals(self, p: np.ndarray) -> np.ndarray:
        """The data's weighted residuals, model less data."""
        out = np.empty((1, len(self.observed)))
        with np.errstate(all="ignore"):
            self.fill(p, (), False, out)
        return out[0, : self._n_data]
