"""Fits run as a worker runs them, but one iteration at a time."""

import pytest

from fitd import engine
from fitd.arguments import fit_request
from fitd.engine import runner
from fitd.plan import make_plan


def resumed(arguments, checkpoint=None):
    return engine.run(make_plan(fit_request(**arguments)), None, checkpoint)


def watched(arguments):
    """The result, and a checkpoint from after each iteration."""
    saved = []

    def monitor(running):
        running._budget = 1
        saved.append(running.checkpoint())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "_SLICE", 0.0)
        start = runner.Runner.__init__
        patch.setattr(runner.Runner, "__init__", lambda self, *a: (start(self, *a), setattr(self, "_budget", 1))[0])
        return engine.run(make_plan(fit_request(**arguments)), monitor), saved
