"""The starts that a fit would choose from."""

import numpy as np

from fitd.fitting.plan.batch import make_batch_plan
from fitd.fitting.residuals.problem import Problem
from fitd.fitting.runs.runner import Runner
from fitd.fitting.start import guessing
from fitd.values.batch_arguments import batch_request


def candidates_of(plan):
    """By candidate, fit and parameter."""
    with np.errstate(all="ignore"):
        return guessing.candidates(Runner(Problem(plan), None)).swapaxes(0, 1)


def candidates(model, x, y, registry=None):
    request, rows = batch_request(model, x, y)
    ((_, plan),) = make_batch_plan(request, rows, registry).parts(rows)
    return candidates_of(plan)
