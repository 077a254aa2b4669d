"""Fits growing data again, from the last answer."""

from __future__ import annotations

import dataclasses
from contextlib import suppress

from fitd.errors import InvalidRequest, ModelError
from fitd.fitting.pipeline import run
from fitd.fitting.plan import Plan, make_plan
from fitd.fitting.runs.runner import Monitor
from fitd.values.record import FitRecord


def refit(plan: Plan, last: FitRecord | None, monitor: Monitor | None = None) -> FitRecord:
    """Only an answer that is ok is a start, and only if it leads to another. So a wrong one never sticks."""
    if last is not None and last.ok:
        request = plan.request
        kept = {*plan.parameters.tied, *(plan.parameters.fixed if isinstance(request.start, dict) else ())}
        start = {name: value for name, value in last.params.items() if name not in kept}
        start = request.start | start if isinstance(request.start, dict) else start
        with suppress(InvalidRequest, ModelError):  # the last answer may not hold at a new x
            warm = run(make_plan(dataclasses.replace(request, start=start), plan.registry, plan.limits), monitor)
            if warm.ok:
                return warm
    return run(plan, monitor)
