"""Fits run as a worker runs them, but one iteration at a time."""

import pytest

from fitd.fitting import pipeline
from fitd.fitting.plan import make_plan
from fitd.fitting.runs import runner
from fitd.result import fit_result
from fitd.values.arguments import fit_request


def resumed(arguments, checkpoint=None, monitor=None):
    return fit_result(pipeline.run(make_plan(fit_request(**arguments)), monitor, checkpoint))


def watched(arguments):
    """The result, and a checkpoint from after each iteration."""
    saved = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "SLICE", 0.0)
        patch.setattr(runner, "MOST_ITERATIONS", 1)
        return resumed(arguments, None, lambda running: saved.append(running.checkpoint())), saved
