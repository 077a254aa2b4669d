"""Checkpoints of earlier releases in today's form."""

from __future__ import annotations

import itertools

import numpy as np

from fitd.fitting.plan import Plan
from fitd.fitting.runs.checkpoint import parts_of
from fitd.solver.solutions import Solutions
from fitd.solver.structs import ROW_WEIGHT, SUMMARY
from fitd.solver.workspace import HISTORY_WIDTH
from fitd.values.record import History

Arrays = dict[str, np.ndarray]


def add_signs(runs: list[Solutions]) -> None:
    """To tables from before there were checks."""
    for run in runs:
        run.table = np.insert(run.table, SUMMARY.index("signs"), 0.0, axis=1)


def _runs(arrays: dict[str, np.ndarray], n: int, n_values: int) -> list[Solutions]:
    """0.1.0 kept each field apart, without the constants, and with the Jacobian's factor in place of the root."""
    names = "p", "errors", "parameter_doubts", "covariance", "upper", "pivots", "history"
    summaries = np.column_stack([arrays.get(f"done.{name}", 0 * arrays["done.dof"]) for name in SUMMARY])
    runs = []
    for summary, *fields in zip(summaries, *(parts_of(arrays, f"done.{name}") for name in names), strict=True):
        p, errors, doubts, covariance, upper, pivots, history = fields
        row = [summary, p, np.zeros(n_values - len(p)), errors, doubts]
        if history.shape[1]:
            with np.errstate(all="ignore"):
                sizes = np.where(pivots == 0, 0.0, np.sqrt(summary[SUMMARY.index("variance")] / pivots))
            row += [covariance.ravel(), (np.linalg.inv(np.triu(upper[:, :n], 1) + np.eye(n)) * sizes).ravel()]
        runs.append(run := Solutions(np.concatenate(row)[None], n, n_values))
        run.history = history if history.shape[1] else None
    return runs


def upgraded(saved: Arrays, state: Arrays, plan: Plan, n_values: int) -> tuple[list[Solutions], Arrays]:
    """The finished runs, and the current one's state."""
    done = _runs(saved, plan.n_parameters, n_values) if "done.p" in saved else []
    if plan.cost_kind != "linear" and "state.rows" in state:  # it kept the root of a loss's weights
        state["state.rows"][plan.n_parameters + ROW_WEIGHT] **= 2
    if plan.needs_guess:  # it recorded the brief descents from its guesses, which are no longer among the runs
        done = list(itertools.dropwhile(lambda run: run.history is None, done))
        if not done and History((), state["history"][:1, :HISTORY_WIDTH])[0].strategy == "geodesic":
            state = {}
    return done, state
