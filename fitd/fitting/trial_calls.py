"""Calls of a batch's Python model outside its fits: to see how it takes x, and to check its traced formula."""

from __future__ import annotations

import numpy as np

from fitd.errors import FitdError
from fitd.fitting.plan.batch import BatchPlan, make_batch_plan
from fitd.fitting.residuals.probe import Probe
from fitd.values.batch_record import BatchRecord
from fitd.values.request import BatchRows

_CHECKED_ROWS = 4  # at their starts and at their results; in the later chunks of a job, one
_AGREEMENT = 1e-10  # of the model's largest value


def settle_x(plan: BatchPlan, rows: BatchRows) -> BatchPlan:
    """A few fits' own axes look like the variables of a function `f(xy, ...)`. It gets them whole if it can."""
    template = plan.template
    if not (plan.variables and isinstance(plan.request.fit.data[0].x, np.ndarray)):
        return plan
    try:
        whole = make_batch_plan(plan.request, rows, template.registry, template.limits, x_is_shared=True)
        Probe.of_model(whole.template, 0).values(np.nan_to_num(whole.template.values.start[0], nan=1.0))
    except FitdError:
        return plan
    return whole


@np.errstate(all="ignore")
def agree(plan: BatchPlan, formula: BatchPlan, rows: BatchRows, record: BatchRecord, thoroughly: bool) -> bool:
    """On a few rows from all over these, and on some that did not converge."""
    spread = np.linspace(0, len(rows) - 1, _CHECKED_ROWS if thoroughly else 1).astype(int)
    for row in {*spread.tolist(), *np.flatnonzero(~record.converged)[: 1 + thoroughly].tolist()}:
        for (_, called), (_, compiled) in zip(
            *(each.parts(rows[row : row + 1]) for each in (plan, formula)), strict=False
        ):
            result = record.values[row, [record.names.index(name) for name in called.parameters.vector]]
            probes = Probe.of_model(called, 0), Probe.of_model(compiled, 0)
            for p in called.values.start[0], result:
                if np.isfinite(p).all() and not _agree_at(p, *probes):
                    return False
    return True


def _agree_at(p: np.ndarray, function: Probe, formula: Probe) -> bool:
    try:
        expected, found = function.values(p), formula.values(p)
    except FitdError:
        return False
    finite = np.isfinite(expected)
    margin = _AGREEMENT * abs(expected[finite]).max(initial=0.0)
    return bool((finite == np.isfinite(found)).all() and (abs(found - expected)[finite] <= margin).all())
